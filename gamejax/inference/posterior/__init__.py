"""The result of `infer`: its members, its bands, and how it is saved.

posterior.py      `Posterior`, which a user holds
gene_sums.py      its members' curves, as numbers and as formulas
mixture.py        its bands, covariances and draws
quantiles.py      the quantiles of a mixture of Gaussians
fitted_errors.py  what it holds of the noise and the outliers
new_data.py       how it follows other data, with its genes held
derived.py        any function of its curves and parameters
draw_tables.py    single draws at traced points
records.py        how it is saved and loaded
stored_record.py  plain data that it carries for later
model/            the posterior of a `Model`, with several curves
"""
