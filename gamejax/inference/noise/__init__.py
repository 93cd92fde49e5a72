"""Errors that are fitted with the curve: a scale, a scatter, and outliers.

    models.py       the kinds of noise: their parameters, and the covariance that those give
    first_guess.py  the errors to start from, before any curve is fitted
    gibbs_steps.py  the priors of the parameters, and how they are drawn given the residuals
    reweighting.py  from draws of a curve under fixed errors to draws of curve and errors together
    end_rows.py     references under which an end row may be either wild or on a bend
    varying.py      whether the size of the noise varies, and a first estimate of how
    sampling.py     joins these to the sampler of one curve
    choice.py       the entry point of `infer`, which chooses between constant and varying noise

To add a kind of Gaussian noise that has one parameter, its *level*:

1. In models.py, add its name to `NoiseKind`. That is the word that `infer(noise=...)` accepts.
2. In `ErrorModel`, give its variance in `_variances_at_level`, and the name under which its level
   is reported in `parameters`. Check that `least_level` and `dataset` hold for it.
3. In gibbs_steps.py, give the prior of its level in `ErrorChains._log_level_density`.
4. Name it in the docstring of `infer`. If its level has the unit of y, say so to the command line,
   in cli/summaries/text.py.

The other files see only residuals and variances, and need no change. The variances must be
independent along `ErrorModel.axes` at every level. Noise with more parameters also needs fields in
`ErrorState` and `Estimate`, and a step in `ErrorChains.step`.
"""
