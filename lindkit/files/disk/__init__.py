"""Writing and reading files so that nothing is lost. It knows nothing of what a result means."""
