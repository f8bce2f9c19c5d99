"""Solutions of (z − 𝓛) y = b."""
