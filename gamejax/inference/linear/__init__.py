"""From data that are linear in the curve to samples of its posterior."""
