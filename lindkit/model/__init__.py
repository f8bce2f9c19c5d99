"""The equation as the user states it: terms, coefficients and operators, checked."""
