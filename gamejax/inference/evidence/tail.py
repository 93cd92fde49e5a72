"""How often the null gives as large a Bayes factor, by directional importance sampling.

Write standard normal residuals as y = r u, with |u| = 1. Along each u the Bayes factor rises with
r, and passes the observed one at some r(u). In d dimensions, then (Bjerager 1988, J. Eng. Mech.
114, 1285),

    p = E_u[P(χ²_d > r(u)²)].

The directions are those of Gaussians with the precisions 1 − t_m G_m, in the terms of `prior_bank`.
The tilt t_m gives member m the observed evidence on average. Since the radius is integrated
exactly, a tiny p takes hardly more draws than a large one.
"""

import math
from typing import NamedTuple

import numpy as np

from gamejax.inference.evidence.prior_bank import PriorBank

_DRAWS_AT_ONCE = 256
_MOST_ROUNDS = 32
# The relative error of p at which the draws stop. It is well within 10%, since it is itself noisy.
_WANTED_ERROR = 0.05
# The share of directions that are uniform, which bounds every weight.
_UNIFORM_SHARE = 0.1
_KNOT_QUANTILES = (0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.998, 1)
_BISECTIONS = 32
_MOST_NEWTON_STEPS = 50
# In ln(Bayes factor). The error after such a step is about its square.
_LAST_NEWTON_STEP = 0.02


class Tail(NamedTuple):
    """A probability p as ln p, which cannot underflow, and the standard error of that."""

    log_p: float
    relative_error: float

    @property
    def sigma(self) -> float:
        """The number of σ outside which a Gaussian has that probability, on both sides together."""
        from scipy.special import ndtri_exp

        return float(abs(ndtri_exp(self.log_p - math.log(2))))


def estimate_tail(bank: PriorBank, threshold: float, generator: np.random.Generator) -> Tail:
    """The probability that standard normal residuals have ln(Bayes factor) ≥ `threshold`."""
    (least,) = bank.compute_log_bayes_factors(np.zeros((1, bank.dimension)))
    if threshold <= least:
        return Tail(0.0, 0.0)
    proposal = _Directions(bank, threshold)
    log_terms = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        forms = bank.compute_quadratic_forms(proposal.draw(_DRAWS_AT_ONCE, generator))
        squared_radii = _solve_squared_radii(bank, forms, threshold)
        log_tails = _compute_log_chi2_tail(squared_radii, bank.dimension)
        log_terms = np.append(log_terms, log_tails - proposal.compute_log_density(forms))
        terms = np.exp(log_terms - log_terms.max())
        relative_error = terms.std(ddof=1) / terms.mean() / math.sqrt(len(terms))
        if relative_error <= _WANTED_ERROR:
            break
    log_p = log_terms.max() + math.log(terms.mean())
    return Tail(min(float(log_p), 0.0), float(relative_error))


def draw_significances(
    bank: PriorBank, signal: np.ndarray, count: int, generator: np.random.Generator
) -> np.ndarray:
    """The `Tail.sigma` of `count` residuals, each `signal`, of shape `(dimension,)`, plus noise.

    σ rises smoothly with the Bayes factor, so it is interpolated between a few tails.
    """
    ys = signal + generator.standard_normal((count, bank.dimension))
    chunks = np.split(ys, range(_DRAWS_AT_ONCE, count, _DRAWS_AT_ONCE))
    statistics = np.concatenate([bank.compute_log_bayes_factors(chunk) for chunk in chunks])
    knots = np.quantile(statistics, _KNOT_QUANTILES)
    sigmas = np.array([estimate_tail(bank, knot, generator).sigma for knot in knots])
    # σ² is nearly linear in ln(Bayes factor).
    return np.asarray(np.sqrt(np.interp(statistics, knots, sigmas**2)))


class _Directions:
    """The mixture above. A member's share is Chernoff's bound on its reaching the threshold."""

    def __init__(self, bank: PriorBank, threshold: float) -> None:
        from scipy.special import softmax

        self.bank = bank
        needed_forms = 2 * (threshold - bank.log_occam)
        self.tilts = _solve_tilts(bank.gains, needed_forms)
        self.precisions = 1 - self.tilts[:, None] * bank.gains
        self.log_root_dets = np.log(self.precisions).sum(axis=1) / 2
        log_bounds = -self.tilts * needed_forms / 2 - self.log_root_dets
        self.shares = softmax(log_bounds)

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Unit vectors, of shape `(count, dimension)`."""
        members = generator.choice(len(self.bank), count, p=self.shares)
        is_uniform = generator.uniform(size=(count, 1)) < _UNIFORM_SHARE
        precisions = np.where(is_uniform, 1, self.precisions[members])
        normals = generator.standard_normal(precisions.shape) / np.sqrt(precisions)
        y = np.einsum("nij,nj->ni", self.bank.axes[members], normals)
        return np.asarray(y / np.linalg.norm(y, axis=1, keepdims=True))

    def compute_log_density(self, forms: np.ndarray) -> np.ndarray:
        """Over the uniform one, from the directions' uᵀ G_m u of shape `(n, members)`.

        A Gaussian of precision P gives its direction the density √det P (uᵀ P u)^(−d/2).
        """
        log_densities = self.log_root_dets - self.bank.dimension / 2 * np.log1p(-self.tilts * forms)
        largest = log_densities.max(axis=1)
        tilted = np.exp(log_densities - largest[:, None]) @ self.shares
        with np.errstate(divide="ignore"):
            log_tilted = largest + np.log((1 - _UNIFORM_SHARE) * tilted)
        return np.asarray(np.logaddexp(log_tilted, math.log(_UNIFORM_SHARE)))


def _solve_tilts(gains: np.ndarray, needed_forms: np.ndarray) -> np.ndarray:
    """Each member's t ≥ 0 at which the mean of yᵀ G y, Σ gain/(1 − t gain), is the one needed."""
    low = np.zeros(len(gains))
    # A member that adds nothing has no gain, and no tilt would help it.
    high = 1 / np.maximum(gains.max(axis=1), 1e-12)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_short = np.sum(gains / (1 - middle[:, None] * gains), axis=1) < needed_forms
        low = np.where(is_short, middle, low)
        high = np.where(is_short, high, middle)
    return low


def _solve_squared_radii(bank: PriorBank, forms: np.ndarray, threshold: float) -> np.ndarray:
    """r(u)², from uᵀ G_m u of shape `(n, members)`.

    ln(Bayes factor) is convex in r², so Newton's steps fall steadily to the root from above. They
    start where the first member reaches the threshold alone.
    """
    needed_forms = 2 * (threshold + math.log(len(bank)) - bank.log_occam)
    squared_radii = 1 / np.max(forms / needed_forms, axis=1)
    for _ in range(_MOST_NEWTON_STEPS):
        log_factors, weights = bank.weigh_members(squared_radii[:, None] * forms)
        excess = log_factors - threshold
        squared_radii -= 2 * excess / np.einsum("nm,nm->n", weights, forms)
        if excess.max() < _LAST_NEWTON_STEP:
            break
    return np.asarray(np.maximum(squared_radii, 0))


def _compute_log_chi2_tail(chi2: np.ndarray, degrees: int) -> np.ndarray:
    """ln P(χ² > `chi2`). Where that underflows, it is the first term of its continued fraction."""
    from scipy.special import gammaincc, gammaln

    a = degrees / 2
    x = chi2 / 2
    tail = gammaincc(a, x)
    with np.errstate(divide="ignore", invalid="ignore"):
        far = a * np.log(x) - x - np.log(x + 1 - a) - gammaln(a)
        return np.where(tail > 1e-300, np.log(tail), far)
