"""The look at the coefficients before a run: where they change, and the polynomials that fit them."""
