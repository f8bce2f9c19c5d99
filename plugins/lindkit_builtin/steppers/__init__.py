"""Steppers."""
