"""Exponential actions."""
