"""The data files that a problem names: pulse tables and arrays."""
