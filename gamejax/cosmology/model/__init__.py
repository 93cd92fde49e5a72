"""Several probes as one likelihood of a curve and of parameters."""
