"""The basis functions that a curve is built from, and their prior.

families.py           a family of genes, read from one line of text
pool.py               every gene of some families, standardised, with its probability
oscillations.py       further genes, placed where the periodogram points
breaks.py             genes for steps and kinks, placed where a scan points
gaussian_process.py   the Gaussian process term, in a Fourier basis
priors.py             the spike-and-slab prior on the coefficients
state.py              a chain's state, and its prior as tables
"""
