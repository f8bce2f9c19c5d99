"""Dense and factored states."""
