"""The asv suite. It runs over whatever components are installed."""
