"""What an input can reach, found from the operators' patterns alone."""
