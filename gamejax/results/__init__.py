"""Curves, bands and uncertainties. They know of no engine and of no cosmology."""
