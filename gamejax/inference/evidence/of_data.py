"""The evidence of data that measure a curve directly.

The chains give Z₀, that of a *reference*: the errors are fixed at their central values, and exp is
linearised if y is taken in logarithms. The posterior's own draws of the curve and of the errors θ
correct for both (Gelfand and Dey 1994):

    Z = Z₀ · E[L_exact(θ) / L_linear(θ)] / E[L_reference q(θ) / (L_linear(θ) p(θ))].

p is the prior of θ. q may be any density that the posterior covers: here it is uniform in the
logarithms of θ, over the middle of their draws.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.evidence.annealing import MOST_RUNGS, anneal
from gamejax.inference.evidence.estimate import (
    Evidence,
    add_estimates,
    derive_seed,
    open_block_runner,
)
from gamejax.inference.evidence.fitted_noise import FittedNoise
from gamejax.inference.genes.pool import pool_with_room_for_oscillations
from gamejax.inference.linear.readings import Reading, build_readings
from gamejax.inference.linear.target import SIZES, build_target
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.chains import Chains
from gamejax.support.errors import InputError

# How many draws are used: as many as have this many residuals, within bounds.
_MOST_RESIDUALS = 2**21
_FEWEST_DRAWS = 24
_MOST_DRAWS = 1024


class DirectFit(NamedTuple):
    """What the evidence needs of a posterior.

    Attributes:
        datasets: the values, with the errors of the reference, and then any slopes.
        transform: how f and t follow from g and x.
        genes: the gene families.
        slots: how many genes a member may hold.
        draw_g: from t of shape `(points,)` to the draws of g there, `(draws, points)`.
        noise: the draws of the errors that go with those, or `None` if they were not fitted.
        effective_size: how many independent draws they amount to.
        cuts: the t at which the curve may step or kink.
    """

    datasets: Sequence[Dataset]
    transform: Transform
    genes: tuple[str, ...]
    slots: int
    draw_g: Callable[[np.ndarray], np.ndarray]
    noise: FittedNoise | None
    effective_size: float
    cuts: np.ndarray | None = None


def estimate_evidence_of_data(fit: DirectFit, seed: int) -> Evidence:
    """ln p(data), for the transform and the size of model that the fit chose."""
    values = fit.datasets[0]
    pool = pool_with_room_for_oscillations(fit.genes)
    size = next((size for size in SIZES if size.slots >= fit.slots), SIZES[-1])
    with open_block_runner() as run_blocks:
        near = values.y
        correction = Evidence(0.0, 0.0)
        if fit.transform.log_y or fit.noise is not None:
            near, correction = _correct_reference(fit, np.random.default_rng((seed, 3)))
        target = build_target(fit.datasets, fit.transform, near, pool, size)
        chains = Chains(target.problem, size.slots, derive_seed(seed), run_blocks)
        annealed = anneal(chains, MOST_RUNGS // size.cost)
    constant = sum(map(_log_normalisation, fit.datasets)) - target.floor / 2
    return add_estimates(annealed, Evidence(constant, 0.0), correction)


def _log_normalisation(data: Dataset) -> float:
    """−ln det(2πC)/2."""
    if data.cov is None:
        log_det_whitener = np.log(data.whitener).sum()
    else:
        log_det_whitener = np.linalg.slogdet(data.whitener).logabsdet
    return float(log_det_whitener - len(data) * np.log(2 * np.pi) / 2)


def _correct_reference(
    fit: DirectFit, generator: np.random.Generator
) -> tuple[np.ndarray, Evidence]:
    """The curve at the values about which exp is expanded, `(rows,)`, and ln(Z/Z₀)."""
    values = fit.datasets[0]
    noise = fit.noise
    grid = _read_values(fit, values.y).grid
    all_g = fit.draw_g(np.asarray(grid.points))
    chosen = np.linspace(0, len(all_g), _count_draws(fit), endpoint=False).astype(int)
    g = np.asarray(grid.at_data(all_g[chosen]))
    near = np.exp(g.mean(axis=0)) if fit.transform.log_y else values.y
    reading = _read_values(fit, near)
    residuals = np.asarray(values.y - reading.base - reading.factor * g)

    def log_likelihood(residuals: np.ndarray) -> np.ndarray:
        if noise is None:
            return _log_gaussian(values, residuals)
        return noise.log_likelihood(residuals, chosen, generator)

    linear = log_likelihood(residuals)
    above = np.zeros(len(chosen))
    below = _log_gaussian(values, residuals) - linear
    if fit.transform.log_y:
        above = log_likelihood(values.y - np.exp(g)) - linear
    if noise is not None:
        is_in_range = np.broadcast_to(noise.in_range(), len(all_g))
        log_ratios = np.broadcast_to(noise.log_box_density() - noise.log_prior(), len(all_g))
        above = np.where(is_in_range[chosen], above, -np.inf)
        below += log_ratios[chosen]
    return near, _divide_means(above, below, min(len(chosen), fit.effective_size))


def _read_values(fit: DirectFit, near: np.ndarray) -> Reading:
    axis = fit.transform.axis(fit.datasets)
    return build_readings(fit.datasets, fit.transform, axis, near, fit.cuts)[0]


def _count_draws(fit: DirectFit) -> int:
    values = fit.datasets[0]
    work = len(values)
    if values.cov is not None and fit.noise is not None and fit.noise.shares is not None:
        # Each outlier then costs a product with the covariance.
        work *= max(len(values) // 32, 1)
    return int(np.clip(_MOST_RESIDUALS // work, _FEWEST_DRAWS, _MOST_DRAWS))


def _log_gaussian(data: Dataset, residuals: np.ndarray) -> np.ndarray:
    """ln N(residuals; 0, C), from shape `(draws, rows)` to `(draws,)`."""
    pulls = residuals * data.whitener if data.cov is None else residuals @ data.whitener.T
    return np.asarray(_log_normalisation(data) - np.sum(pulls**2, axis=1) / 2)


def _divide_means(above: np.ndarray, below: np.ndarray, effective_size: float) -> Evidence:
    """ln(mean exp `above` / mean exp `below`), with its error to first order."""
    from scipy.special import logsumexp, softmax

    if not (np.isfinite(above).any() and np.isfinite(below).any()):
        raise InputError(
            "these data do not tell the noise from the curve, so their evidence cannot be "
            "estimated; give the errors"
        )
    influences = len(above) * (softmax(above) - softmax(below))
    error = influences.std() / np.sqrt(effective_size)
    return Evidence(float(logsumexp(above) - logsumexp(below)), float(error))
