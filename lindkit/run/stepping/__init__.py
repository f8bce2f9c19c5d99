"""Taking steps, and choosing their length."""
