"""`infer`: the posterior of a smooth curve, by Bayesian model averaging over basis functions.

The curve is a constant, plus a few basis functions (the genes), plus a Gaussian process:

    g(t) = c_0 + Σ_k c_k φ_k(t) + h(t),    0 ≤ t ≤ 1.

Each φ_k comes from a large pool of steps, bumps, sines and power laws. Each c_k has a
spike-and-slab prior: it is 0, or Gaussian with an unknown scale (George and McCulloch 1993). The
process h has a squared-exponential kernel (Rasmussen and Williams 2006). The coefficients and h
are integrated out, and collapsed Gibbs steps (Liu 1994) draw the genes and the hyperparameters.
Each kept draw is a member, and the posterior is the mixture of the members' Gaussians.

    fitting.py        `infer` itself; start here
    model/            what a user writes: `Model`, `Smooth` and the noise objects; and its checks
    extension.py      all that a field such as cosmology uses to build a fit of its own
    dispatch.py       where a sampler runs: on threads or an executor, with checkpoints
    genes/            the basis functions, the Gaussian process term, and their prior
    mcmc/             the evidence of a set of genes, the Gibbs steps, the chains and their mixing
    linear/           from data that are linear in the curve to samples of its posterior
    noise/            errors that are fitted with such a curve: their size, a scatter, and outliers
    nonlinear/        any other model: linearise, sample, then correct
    posterior/        the result: its members, its bands, and how it is saved
    evidence/         ln p(data) of a whole posterior, by annealing
    formulas/         short formulas that stay close to a posterior's curve

These are shared by the samplers and the results:

    noise_prior.py    the prior of fitted errors
    noise_profile.py  that of noise whose size varies
    shape.py          the signs that a curve and its derivatives may be held to
    splines.py        the splines that keep those signs
"""
