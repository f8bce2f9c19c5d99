"""What the drivers return."""
