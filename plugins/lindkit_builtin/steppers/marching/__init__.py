"""Steppers that take a whole run in a few array calls, or in one compiled call."""
