"""What a function of time does, recorded once, and what can be read from that record."""
