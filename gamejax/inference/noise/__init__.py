"""Errors that are fitted with the curve: a scale, a scatter, and outliers."""
