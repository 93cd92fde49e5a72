"""What is done with a fit: best parametric models, calibrations and p-values."""
