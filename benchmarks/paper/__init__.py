"""The numerical experiments of Chen and Borzì, arXiv:2506.00346, with lindkit."""
