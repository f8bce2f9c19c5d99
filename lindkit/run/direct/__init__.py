"""The short way for a small constant model: a whole run in a few array calls."""
