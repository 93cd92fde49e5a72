"""What is done with a fit: best parametric models, calibrations, p-values and what to quote."""
