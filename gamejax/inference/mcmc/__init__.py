"""Collapsed Gibbs sampling of the genes, with their coefficients integrated out.

evidence.py      the marginal likelihood of a state, and the Gaussian of its coefficients
gibbs_steps.py   the steps of one chain
sweeps.py        one sweep of all the steps, compiled for a block of chains
chains.py        starting, warming up and running all the blocks
coupled.py       the same for several curves, which the data may see together
exchange.py      a step in which two such curves trade genes
convergence.py   R-hat and the effective sample size
resampling.py    from weighted draws to equally likely ones
"""
