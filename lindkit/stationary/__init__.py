"""Steady states, spectra, correlation functions and propagators."""
