"""Collapsed Gibbs sampling of the genes, with their coefficients integrated out."""
