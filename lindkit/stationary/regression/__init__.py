"""The two ways to a correlation function: by runs, and entry by entry."""
