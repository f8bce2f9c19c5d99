"""A grid of parameters, solved point by point."""
