"""The expression language: its syntax, its values and their evaluation."""
