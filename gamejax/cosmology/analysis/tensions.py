"""How far each probe, or each prior that was given, disagrees with all the rest.

The statistic is what it costs in χ² to make the two sides share their parameters:

    Δχ² = χ²(together) − χ²(alone) − χ²(the rest),

each at its own least value. The model is linearised about its best fit to all the data, so Δχ²
needs no further fit. If one set of parameters holds for both sides, Δχ² has a χ²
distribution, with a degree of freedom for each combination of parameters that both sides measure.

Reference: Raveri and Hu (2019), arXiv:1806.04649, where it is Q_DMAP.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np

from gamejax.cosmology.analysis.best_fits import ForwardSolution, solve_forward_model
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.fits.second_posterior import SecondPosterior
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.likelihood.profile import minimise_chi2
from gamejax.results.band import Band
from gamejax.support.arrays import is_traced, move_to_host
from gamejax.support.errors import InputError
from gamejax.support.parameters import FreeParameter, LogNormalPrior, Prior
from gamejax.support.precision import in_float64

CITATION = "Raveri and Hu (arXiv:1806.04649)"
# Sides that differ by fewer σ than this are not worth a word.
NOTABLE_SIGMA = 3.0
_MODEL_NAMES = {False: "ΛCDM", True: "w0waCDM"}

# A side measures what it fixes to better than a *span*: a factor e in a positive parameter, or 1
# in w0. A parameter with a given prior spans its mean, or this many of the prior's σ if more.
_SIGMAS_IN_A_SPAN = 30
# A side's own fit is held within so many spans, and its values are quoted if good to so many.
_WIDEST_FIT = 5.0
_LARGEST_ERROR = 0.5
# A combination of parameters that moves all the data by fewer σ than this in a span is left out.
_LEAST_SIGNAL = 1e-6


@dataclasses.dataclass(frozen=True)
class Tension:
    """How far one data set, or one prior, disagrees with all the rest.

    Attributes:
        name: the data's name, or such as `"prior on h0"`.
        model: `"ΛCDM"` or `"w0waCDM"`, under which all this holds.
        chi2: the rise of the least χ² when the two sides must share their parameters.
        degrees_of_freedom: how many combinations of parameters both sides measure.
        p_value: how often sides that agree give as large a rise.
        sigma: the same as a two-sided Gaussian σ.
        alone: the parameters that this side measures by itself, by name.
        rest: those that the others measure without it.
    """

    name: str
    model: str
    chi2: float
    degrees_of_freedom: int
    p_value: float
    sigma: float
    alone: Mapping[str, Band] = dataclasses.field(repr=False)
    rest: Mapping[str, Band] = dataclasses.field(repr=False)

    @property
    def parameter(self) -> str | None:
        """The parameter on which the sides differ by most σ; `None` if they measure none alike."""

        def count_sigmas(name: str) -> float:
            alone = self.alone[name]
            rest = self.rest[name]
            return abs(float(alone.value - rest.value)) / math.hypot(alone.sigma, rest.sigma)

        shared = [name for name in self.alone if name in self.rest]
        return max(shared, key=count_sigmas, default=None)


def tensions(post: JointPosterior, evolving: bool = False) -> dict[str, Tension]:
    """Test each data set of a joint posterior, and each prior that it was given, against the rest.

    The test holds under ΛCDM, whatever the posterior's curve. A second curve that was free has its
    form with one parameter, and errors that were fitted are held at their central values.

    Args:
        post: the result of `infer_jointly`.
        evolving: test under w0waCDM instead.

    Returns:
        Each one's `Tension` by its name, the largest first. One that measures nothing in common
        with the rest is left out.
    """
    if isinstance(post, SecondPosterior):
        return tensions(cast(JointPosterior, post.whole), evolving)
    if not isinstance(post, JointPosterior):
        raise InputError(f"tensions needs the result of infer_jointly, not a {type(post).__name__}")
    if is_traced(post):
        raise InputError("tensions fits other models, so jit and grad cannot follow it")
    return measure_tensions(move_to_host(post.joint), bool(evolving), post.quantity.open_ended)


def measure_tensions(
    likelihood: JointLikelihood, evolving: bool, radiation: bool
) -> dict[str, Tension]:
    """`tensions`, which needs the probes and the priors, but no draws."""
    with in_float64():
        linear = LinearFit(solve_forward_model(likelihood, evolving=evolving, radiation=radiation))

    found = []
    for name, is_own in linear.list_sides().items():
        chi2, degrees = compare_sides(linear.design, linear.residuals, is_own)
        if degrees:
            p_value, sigma = _convert_chi2(chi2, degrees)
            # Sides that disagree lie far from the best fit, and are the ones that get quoted.
            sides = [linear.fit_side(rows, sigma >= NOTABLE_SIGMA) for rows in (is_own, ~is_own)]
            model = _MODEL_NAMES[evolving]
            found.append(Tension(name, model, chi2, degrees, p_value, sigma, *sides))
    # Two sides have one tension, and rounding should not choose which is named first.
    found.sort(key=lambda tension: -round(tension.sigma, 4))
    return {tension.name: tension for tension in found}


class Discord(NamedTuple):
    """What to say of data that disagree.

    Attributes:
        worst: the largest tension under ΛCDM, or under w0waCDM if only that has a notable one.
        in_other_model: the same side's under the other model, if it has one there.
        others: the other notable ones under the model of `worst`.
    """

    worst: Tension
    in_other_model: Tension | None
    others: list[Tension]

    @property
    def is_eased(self) -> bool:
        """Whether the worst tension is notable under ΛCDM alone."""
        remains = self.in_other_model is not None and self.in_other_model.sigma >= NOTABLE_SIGMA
        return self.worst.model == _MODEL_NAMES[False] and not remains


def find_discord(
    in_lcdm: Mapping[str, Tension], in_w0wacdm: Mapping[str, Tension]
) -> Discord | None:
    """From the `tensions` under both models; `None` if no tension is notable."""
    for chosen, other in ((in_lcdm, in_w0wacdm), (in_w0wacdm, in_lcdm)):
        notable = [tension for tension in chosen.values() if tension.sigma >= NOTABLE_SIGMA]
        if notable:
            worst, *others = notable
            # Where there are only two sides, each has the same tension with the other.
            others = [each for each in others if not math.isclose(each.chi2, worst.chi2)]
            return Discord(worst, other.get(worst.name), others)
    return None


def compare_sides(
    design: np.ndarray, residuals: np.ndarray, is_own: np.ndarray
) -> tuple[float, int]:
    """Δχ² of the linear model χ² = |residuals − design @ x|², and its degrees of freedom.

    In the right basis of x, both sides measure each direction independently of the others, with
    precisions s and c that have s² + c² = 1: the cosine–sine decomposition. Their estimates then
    differ with a variance of 1/(s c)².

    Args:
        design: of shape `(rows, parameters)`, for an x in spans.
        residuals: of shape `(rows,)`.
        is_own: which rows are one side's, of shape `(rows,)`.
    """
    effects, signals, _ = np.linalg.svd(design, full_matrices=False)
    is_seen = signals > _LEAST_SIGNAL
    effects = effects[:, is_seen]
    _, rotation = np.linalg.eigh(effects[is_own].T @ effects[is_own])
    effects = effects @ rotation
    # Each direction's error in spans, from all the data.
    errors = np.linalg.norm(rotation / signals[is_seen, None], axis=0)

    estimates = []
    precisions = []
    for rows in (is_own, ~is_own):
        precisions.append(np.linalg.norm(effects[rows], axis=0))
        estimates.append(residuals[rows] @ effects[rows])
    is_shared = np.minimum(*precisions) > errors
    s, c = np.array(precisions)[:, is_shared]
    own, rest = np.array(estimates)[:, is_shared] / np.array([s, c]) ** 2
    return float(np.sum(((own - rest) * s * c) ** 2)), int(is_shared.sum())


def _convert_chi2(chi2: float, degrees: int) -> tuple[float, float]:
    """Its p-value and its two-sided σ."""
    from scipy.special import chdtrc, ndtri

    p_value = float(chdtrc(degrees, chi2))
    # Where p underflows, the degrees of freedom hardly count.
    return p_value, float(abs(ndtri(p_value / 2))) if p_value > 1e-300 else math.sqrt(chi2)


class LinearFit:
    """The model about its best fit, with each parameter counted in spans. It needs float64.

    Attributes:
        residuals: the data and the priors' means less the best fit, whitened, of shape `(rows,)`.
        design: how the fit moves with the parameters, of shape `(rows, parameters)`.
    """

    def __init__(self, solution: ForwardSolution) -> None:
        self._solution = solution
        self._priors = solution.model.free_parameters
        self._names = [*self._priors, *solution.names]
        self._spans = np.ones(len(self._names))
        for index in np.flatnonzero(solution.problem.held):
            prior = self._priors[self._names[index]]
            size = abs(float(prior.mean / prior.sigma)) if isinstance(prior, Prior) else 0.0
            self._spans[index] = max(size, _SIGMAS_IN_A_SPAN)
        misses, jacobian = solution.problem.differentiate(solution.best)
        self.residuals = -misses
        self.design = jacobian * self._spans

    def list_sides(self) -> dict[str, np.ndarray]:
        """Which rows are each data set's, and each given prior's."""
        owners = []
        for name, observation in self._solution.model.observations.items():
            owners += [name] * len(observation.data)
        for name, is_held in zip(self._names, self._solution.problem.held, strict=True):
            owners.append(f"prior on {name}" if is_held else "")
        return {name: np.array(owners) == name for name in dict.fromkeys(owners) if name}

    def fit_side(self, rows: np.ndarray, exactly: bool) -> dict[str, Band]:
        """The parameters that those rows measure by themselves, in this model or the full one."""
        held = np.eye(len(self._names)) / _WIDEST_FIT

        def differentiate(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x = self._solution.best + step * self._spans
            with in_float64():
                misses, jacobian = self._solution.problem.differentiate(x)
            design = np.vstack([jacobian[rows] * self._spans, held])
            return np.r_[misses[rows], held @ step], design

        if exactly:
            step, _ = minimise_chi2(differentiate, np.zeros(len(held)), ftol=1e-6)
            inverse = np.linalg.pinv(differentiate(step)[1])
        else:
            inverse = np.linalg.pinv(np.vstack([self.design[rows], held]))
            step = inverse[:, : -len(held)] @ self.residuals[rows]
        errors = np.linalg.norm(inverse, axis=1)
        best = self._solution.best + step * self._spans
        bands = {}
        for index in np.flatnonzero(errors < _LARGEST_ERROR):
            name = self._names[index]
            x = best[index] + errors[index] * self._spans[index] * np.array([0, -1, 1])
            value, lower, upper = _read_values(name, self._priors.get(name), x)
            bands[name] = Band(value, lower, upper, (upper - lower) / 2)
        return bands


def _read_values(name: str, prior: FreeParameter | None, x: np.ndarray) -> np.ndarray:
    """A parameter at its latents `x`; or, with no prior, at those coefficients."""
    if prior is None:
        return x - 1 if name == "w0" else x
    if isinstance(prior, LogNormalPrior):
        return np.asarray(prior.median * np.exp(prior.log_sigma * x))
    assert isinstance(prior, Prior)
    return np.asarray(prior.mean + prior.sigma * x)
