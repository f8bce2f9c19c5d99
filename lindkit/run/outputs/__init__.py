"""Values and states at the output times."""
