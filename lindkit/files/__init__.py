"""Results, their layout on disk, checkpoints and plots."""
