"""Marginalised χ², whitening, and compression onto nodes."""
