"""Models that are not linear in the curve: linearise, sample, then correct.

linearisation.py           what a model must provide, its best fit, and its linear stand-in
sequential_monte_carlo.py  from draws of the linear stand-in to draws of the exact posterior
sampling.py                the curve's prior, and the entry point that joins those steps
"""
