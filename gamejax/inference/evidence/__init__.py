"""The evidence of a whole posterior, ln p(data), computed after the fit and only when asked for.

estimate.py      a value with its error, and how it is run and remembered
annealing.py     the evidence of what some chains sample, by thermodynamic integration
of_data.py       from that to the evidence of data that measure a curve directly
fitted_noise.py  the likelihood and the prior of errors that were fitted
of_models.py     the evidence of a model, from what its sampler recorded
of_parameters.py the evidence of a few parameters, by importance sampling
prior_bank.py    the Bayes factor of any residuals, from members of a curve's prior
tail.py          how often the null gives as large a factor
"""
