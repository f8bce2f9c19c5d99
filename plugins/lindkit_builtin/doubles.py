"""Sizes and limits of double precision."""

REAL_BYTES, COMPLEX_BYTES = 8, 16
