"""What a plugin fills in, what it may ask for, and how it is found."""
