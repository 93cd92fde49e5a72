"""GAME: roughness, the L-curve, weights, bands and resampling."""
