"""Noise whose size varies along x, or with the height of the curve. Its *profile* is

    ln σ = a(x) + b(f),

where a and b are straight between knots, and σ is the error or a factor on the given one. The prior
of the values v at the knots is a mixture of Gaussians. a is a constant, a Matérn process or a step;
b is 0, or linear in f and in ln f, which makes σ a power of the curve.

About any v the likelihood is nearly a Gaussian with a fixed information, as in Fisher scoring. That
gives a mixture close to the posterior, from which to propose (Gamerman 1997, Statistics and
Computing 7, 57).
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gamejax.support.arrays import Numbers, Scalar, library_for

X_KNOTS = 24
F_KNOTS = 12
# The values at the knots that make ln σ = 1 everywhere.
CONSTANT = np.r_[np.ones(X_KNOTS), np.zeros(F_KNOTS)]
# The σ of the constant, about the guess that the profile is given.
SIGMA_OF_LEVEL = 4.0
# The chance of each kind of a(x), and of each RMS and each length of a process.
_CHANCE_OF_CONSTANT = 0.2
_CHANCE_OF_STEP = 0.15
_AMPLITUDES = {0.25: 0.35, 0.5: 0.35, 1.0: 0.2, 2.0: 0.1}
_LENGTHS = {1.0: 0.5, 0.35: 0.3, 0.12: 0.2}
# The σ of a step's height, and the RMS of the slow process that goes with it.
_SIGMA_OF_STEP = 1.5
_AMPLITUDE_BESIDE_STEP = 0.25
# The σ of the power of f, and that of b's change over one standard deviation of f.
_SIGMA_OF_POWER = 0.7
_SIGMA_OF_SLOPE = 0.35
_MOST_SCORING_STEPS = 60

# From ln σ, of shape `(count, rows)`, to each row's log likelihood and its derivative in ln σ.
RowLikelihood = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Knots(NamedTuple):
    """Where a and b bend. Each is ascending, and the profile is level beyond its ends."""

    x: Numbers
    f: Numbers

    def weigh(self, x: Numbers, f: Numbers) -> Numbers:
        """The weight of each knot at some points, of shape `(X_KNOTS + F_KNOTS, points)`."""
        xp = library_for((self, x, f))
        of_x = [xp.interp(x, self.x, unit) for unit in np.eye(X_KNOTS)]
        of_f = [xp.interp(f, self.f, unit) for unit in np.eye(F_KNOTS)]
        return xp.stack(of_x + of_f)


class _Expansion(NamedTuple):
    """The likelihood about some v, on the first axis, times the prior.

    Attributes:
        at: v, shape `(count, knots)`.
        log_likelihood: there, shape `(count,)`.
        gradient: its gradient there, shape `(count, knots)`.
        whitened_means: each component's posterior mean, `(count, components, width)`.
        log_evidences: each one's prior × evidence, over the likelihood at v; `(count, components)`.
    """

    at: np.ndarray
    log_likelihood: np.ndarray
    gradient: np.ndarray
    whitened_means: np.ndarray
    log_evidences: np.ndarray


class ProfilePrior:
    """The prior of the profile of some rows, and what follows from it given their residuals.

    Args:
        x: shape `(rows,)`.
        y: the measurements. If none is negative, σ may be a power of the curve.
        f: the curve at the rows.
        level: a guess at σ.
        follows_x: whether a may be more than a constant.

    Attributes:
        basis: the weights of the knots at the rows, `(knots, rows)`.
        centre: the prior's mean, shape `(knots,)`.
        chances: those of its components, shape `(components,)`.
        prior_roots: a root of each one's covariance, shape `(components, knots, width)`.
    """

    def __init__(
        self, x: np.ndarray, y: np.ndarray, f: np.ndarray, level: float, follows_x: bool = True
    ) -> None:
        is_positive = y.min() >= 0 and y.max() > 0
        if is_positive:
            f = np.maximum(f, y[y > 0].min() / 2)
        self.knots = Knots(_place_knots(x, X_KNOTS), _place_knots(f, F_KNOTS))
        self.basis = np.asarray(self.knots.weigh(x, f))
        self.centre = np.log(level) * CONSTANT
        self.information = 2 * self.basis @ self.basis.T

        self.chances, roots = _list_components(
            _model_height(self.knots.f, f, level, is_positive), follows_x
        )
        # Only the first column changes the typical size.
        roots[:, :X_KNOTS, 1:] -= (self.basis.mean(axis=1) @ roots[..., 1:])[:, None]
        self.prior_roots = roots
        precisions = np.eye(roots.shape[2]) + roots.mT @ self.information @ roots
        factors = np.linalg.cholesky(precisions)
        # Of the posterior's covariance in each component, shape `(components, knots, width)`.
        self.roots = np.linalg.solve(factors, roots.mT).mT
        log_occam_factors = -np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        self.log_weights = np.log(self.chances) + log_occam_factors

    def find_mode(self, likelihood: RowLikelihood) -> np.ndarray:
        """Where the mean of the mixture stops moving, of shape `(knots,)`."""
        from scipy.special import softmax

        values = self.centre
        for _ in range(_MOST_SCORING_STEPS):
            expansion = self._expand(values[None], likelihood)
            means = (self.roots @ expansion.whitened_means[0, ..., None])[..., 0]
            step = self.centre + softmax(expansion.log_evidences[0]) @ means - values
            largest_change = np.abs(step @ self.basis).max()
            # Scoring overshoots where σ is far too small.
            values = values + step / max(1.5, largest_change)
            if largest_change < 0.01:
                break
        return values

    def step(
        self, values: np.ndarray, likelihood: RowLikelihood, generator: np.random.Generator
    ) -> np.ndarray:
        """One Metropolis–Hastings step from each row of `values`, `(chains, knots)`."""
        here = self._expand(values, likelihood)
        there = self._expand(self._propose(here, generator), likelihood)
        log_ratio = self._weigh_proposal(here, there) - self._weigh_proposal(there, here)
        is_accepted = -generator.exponential(size=len(values)) < log_ratio
        return np.where(is_accepted[:, None], there.at, values)

    def estimate_log_evidence(
        self, values: np.ndarray, likelihood: RowLikelihood, generator: np.random.Generator
    ) -> np.ndarray:
        """ln of an unbiased estimate of the evidence, from one proposal about each of `values`."""
        here = self._expand(values, likelihood)
        return self._weigh_proposal(here, self._expand(self._propose(here, generator), likelihood))

    def approximate_log_evidence(self, likelihood: RowLikelihood) -> float:
        """By Laplace's method, about the mode."""
        from scipy.special import logsumexp

        expansion = self._expand(self.find_mode(likelihood)[None], likelihood)
        return float(expansion.log_likelihood[0] + logsumexp(expansion.log_evidences))

    def _expand(self, values: np.ndarray, likelihood: RowLikelihood) -> _Expansion:
        log_likelihoods, scores = likelihood(values @ self.basis)
        gradient = scores @ self.basis.T
        offsets = values - self.centre
        gradient_at_centre = gradient + offsets @ self.information
        at_centre = -np.sum((gradient + gradient_at_centre) * offsets, axis=1) / 2
        whitened_means = (gradient_at_centre @ self.roots).swapaxes(0, 1)
        gains = np.sum(whitened_means**2, axis=2) / 2
        log_evidences = self.log_weights + gains + at_centre[:, None]
        return _Expansion(
            values, log_likelihoods.sum(axis=1), gradient, whitened_means, log_evidences
        )

    def _propose(self, expansion: _Expansion, generator: np.random.Generator) -> np.ndarray:
        scores = expansion.log_evidences
        components = np.argmax(scores + generator.gumbel(size=scores.shape), axis=1)
        means = expansion.whitened_means[np.arange(len(components)), components]
        whitened = generator.normal(means)
        return np.asarray(self.centre + (self.roots[components] @ whitened[..., None])[..., 0])

    def _weigh_proposal(self, origin: _Expansion, proposal: _Expansion) -> np.ndarray:
        """ln(prior × likelihood / the density of proposing it from `origin`), `(count,)`."""
        from scipy.special import logsumexp

        step = proposal.at - origin.at
        expected_gain = np.sum((origin.gradient - step @ self.information / 2) * step, axis=1)
        total = logsumexp(origin.log_evidences, axis=1)
        return np.asarray(proposal.log_likelihood - expected_gain + total)


def build_row_likelihood(squares: np.ndarray, extra_variance: Scalar = 0.0) -> RowLikelihood:
    """That of Gaussian residuals with these `squares` and the variance σ² + `extra_variance`.

    Both are in units of any given errors, and broadcast against `(count, rows)`.
    """

    def evaluate(log_sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ordinary = np.exp(2 * np.clip(log_sigma, -300, 300))
        variance = ordinary + extra_variance
        log_densities = -(squares / variance + np.log(2 * np.pi * variance)) / 2
        return log_densities, ordinary / variance * (squares / variance - 1)

    return evaluate


def _place_knots(values: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced in the mean of rank and value, so that neither a crowd nor a gap is missed."""
    distinct, repeats = np.unique(values, return_counts=True)
    if len(distinct) == 1:
        return np.asarray(distinct + np.arange(count) * max(abs(distinct[0]), 1))
    ranks = np.cumsum(repeats) - repeats / 2
    places = sum((each - each[0]) / np.ptp(each) for each in (ranks, distinct))
    return np.asarray(np.interp(np.linspace(0, 2, count), places, distinct))


def _model_height(knots: Numbers, f: np.ndarray, level: float, is_positive: bool) -> np.ndarray:
    """A root of the covariance of b at its `knots`, of shape `(F_KNOTS, 2)`."""
    root = np.zeros((F_KNOTS, 2))
    if np.ptp(f) == 0:
        return root
    # The wiggles of a curve that is flat within the noise say nothing of σ.
    root[:, 0] = _SIGMA_OF_SLOPE * (knots - f.mean()) / max(f.std(), level)
    if is_positive:
        root[:, 1] = _SIGMA_OF_POWER * np.log(knots / np.median(f))
    return root


def _list_components(of_height: np.ndarray, follows_x: bool) -> tuple[np.ndarray, np.ndarray]:
    """The chance of each, and a root of its covariance, `(components, knots, width)`."""
    from scipy.linalg import block_diag

    constant = np.full((X_KNOTS, 1), SIGMA_OF_LEVEL)

    shapes = _list_shapes_along_x()[: None if follows_x else 1]
    chances = []
    roots = []
    for (chance, along_x), uses_height in itertools.product(shapes, (False, True)):
        if uses_height or along_x.any():
            chances.append(chance)
            roots.append(block_diag(np.hstack([constant, along_x]), uses_height * of_height))
    return np.array(chances) / np.sum(chances), np.array(roots)


def _list_shapes_along_x() -> list[tuple[float, np.ndarray]]:
    """The chance of each kind of a, and a root of its covariance, `(X_KNOTS, X_KNOTS)`."""
    shapes = [(_CHANCE_OF_CONSTANT, np.zeros((X_KNOTS, X_KNOTS)))]
    chance_of_process = 1 - _CHANCE_OF_CONSTANT - _CHANCE_OF_STEP
    for length, amplitude in itertools.product(_LENGTHS, _AMPLITUDES):
        chance = chance_of_process * _LENGTHS[length] * _AMPLITUDES[amplitude]
        shapes.append((chance, amplitude * _factor_matern(length)))
    for first_above in range(1, X_KNOTS):
        root = _AMPLITUDE_BESIDE_STEP * _factor_matern(max(_LENGTHS))
        # The first column is the least of the modes.
        root[:, 0] = _SIGMA_OF_STEP * (np.arange(X_KNOTS) >= first_above)
        shapes.append((_CHANCE_OF_STEP / (X_KNOTS - 1), root))
    return shapes


def _factor_matern(length: float) -> np.ndarray:
    """The modes of a Matérn 3/2 process about its mean, least first, with an RMS of 1."""
    places = np.linspace(0, 1, X_KNOTS)
    distances = np.sqrt(3) * np.abs(places[:, None] - places) / length
    centring = np.eye(X_KNOTS) - 1 / X_KNOTS
    variances, modes = np.linalg.eigh(centring @ ((1 + distances) * np.exp(-distances)) @ centring)
    variances = np.maximum(variances, 0)
    return np.asarray(modes * np.sqrt(variances / variances.mean()))
