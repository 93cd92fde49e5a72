"""Trying a model at a few points, to tell its author of a mistake before any long work."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from gamejax.inference.model.curves import Smooth
from gamejax.inference.model.forward import (
    ModelForward,
    Outcome,
    Point,
    find_centre,
    open_windows,
)
from gamejax.inference.model.model import Model, naming_observation
from gamejax.support.arrays import first_place
from gamejax.support.errors import InputError, warn
from gamejax.support.precision import in_float64

# How far past an end a solver may step, as a share of the curve's range.
_OVERSHOOT = 0.02
# A reading outside the range counts if it has this share of the effect of all the readings. The
# trial step with which a solver chooses its first step has less.
_LEAST_EFFECT = 1e-3
_FARTHEST = 1e12
_BISECTIONS = 24


def check_model(model: Model, forward: ModelForward) -> None:
    """Raise an `InputError` if the model cannot be fitted, and warn of unknowns that it ignores."""
    centre = find_centre(model)
    for name, outcome in zip(model.observations, forward.evaluate(centre), strict=True):
        with naming_observation(name):
            _check_finite(model, name, outcome)
    overreach = find_overreach(model, forward, [centre])
    if overreach:
        raise InputError(overreach)
    _warn_of_unused(model, forward, centre)


def _check_finite(model: Model, name: str, outcome: Outcome) -> None:
    predicted = outcome.predicted
    is_bad = ~np.isfinite(predicted)
    if is_bad.any():
        raise InputError(
            f"predict gives {predicted[is_bad][0]} at {first_place(is_bad)} "
            f"{_describe_centre(model)}; change the priors so that the model has a value there"
        )
    if not np.isfinite(outcome.log_likelihood):
        raise InputError(
            f"the data have no finite likelihood {_describe_centre(model)}. There predict gives "
            f"{predicted.min():.4g} to {predicted.max():.4g}, and "
            f"{model.likelihoods[name].requirement}"
        )


def _describe_centre(model: Model) -> str:
    with in_float64():
        m = model.read_unknowns(*jax.tree.map(jnp.asarray, find_centre(model)))
        parts = [
            f"{name}(x) = {float(m[name](curve.x[0])):.4g}"
            for name, curve in model.curves.items()
            if isinstance(curve, Smooth)
        ]
        parts += [f"{name} = {float(m[name]):.4g}" for name in model.free_parameters if name in m]
    return f"at the centre of the prior, where {', '.join(parts)}"


def find_overreach(model: Model, forward: ModelForward, points: Sequence[Point]) -> str | None:
    """What to say, if at any of `points` a prediction rests on a curve outside its range.

    Traced x cannot be looked at. So the curve is nudged wherever it is read outside a window, and
    the window is widened until the predictions no longer move.
    """
    for index, (curve_name, curve) in enumerate(model.all_curves.items()):
        if not isinstance(curve, Smooth):
            continue
        for point in points:
            probe = _RangeProbe(forward, point, index)
            for observation, name in enumerate(model.observations):
                t = probe.find_farthest(observation)
                if t is not None:
                    x = float(f"{curve.x_at(t):.3g}")
                    return f"in the observation {name!r}, {curve.describe_overreach(curve_name, x)}"
    return None


class _RangeProbe:
    """Finds how far outside its range the curve of that `index` is read, at one point."""

    def __init__(self, forward: ModelForward, point: Point, index: int) -> None:
        self.forward = forward
        self.point = point
        self.index = index
        self.plain = forward.evaluate(point)
        self.measure_effects = functools.cache(self._measure_effects)

    def find_farthest(self, observation: int) -> float | None:
        """The farthest t at which that observation reads it, or `None` if it keeps to the range."""
        everywhere = self.measure_effects(np.inf, np.inf)[observation]
        for is_above in (True, False):
            effect = self._measure_beyond(is_above, _OVERSHOOT)[observation]
            if effect > _LEAST_EFFECT * everywhere:
                reach = self._bisect(is_above, observation)
                return 1 + reach if is_above else -reach
        return None

    def _bisect(self, is_above: bool, observation: int) -> float:
        near = _OVERSHOOT
        far = _FARTHEST
        for _ in range(_BISECTIONS):
            middle = float(np.sqrt(near * far))
            if self._measure_beyond(is_above, middle)[observation] > 0:
                near = middle
            else:
                far = middle
        return near

    def _measure_beyond(self, is_above: bool, reach: float) -> list[float]:
        if is_above:
            return self.measure_effects(-np.inf, 1 + reach)
        return self.measure_effects(-reach, np.inf)

    def _measure_effects(self, low: float, high: float) -> list[float]:
        """How far each observation's features move, with a nudge outside of that window."""
        windows = open_windows(len(self.point.curves))
        windows[self.index] = (low, high)
        nudged = self.forward.evaluate(self.point, windows)
        return [
            float(np.abs(after.features - before.features).max())
            for before, after in zip(self.plain, nudged, strict=True)
        ]


def _warn_of_unused(model: Model, forward: ModelForward, centre: Point) -> None:
    """Move each unknown in turn, away from the centre, where a factor of 0 might hide another."""
    priors = [curve.prior() for curve in model.all_curves.values()]
    steps = [0.01 * prior.spread * np.exp(prior.nodes) for prior in priors]
    curves = tuple(values + step for values, step in zip(centre.curves, steps, strict=True))
    latents = centre.latents + 0.01 * np.sqrt(2 + np.arange(len(centre.latents)))

    moves = {}
    for i, name in enumerate(model.all_curves):
        moved = (*curves[:i], curves[i] + steps[i], *curves[i + 1 :])
        moves[f"curve {name!r}"] = Point(moved, latents)
    for i, name in enumerate(model.free_parameters):
        if name in model.hidden_names:
            continue
        moves[f"parameter {name!r}"] = Point(curves, latents + 0.1 * (np.arange(len(latents)) == i))

    def gather_features(point: Point) -> np.ndarray:
        return np.concatenate([outcome.features for outcome in forward.evaluate(point)])

    before = gather_features(Point(curves, latents))
    for unknown, point in moves.items():
        if np.array_equal(gather_features(point), before):
            warn(f"no observation responds to the {unknown}, so its posterior will be its prior")


def check_derivatives(model: Model, forward: ModelForward) -> None:
    """Raise an `InputError` if a derivative is not finite at the centre. This one compiles."""
    centre = find_centre(model)
    differentiate = jax.jacrev if forward.needs_reverse_mode else jax.jacfwd
    with in_float64():
        jacobians = jax.jit(differentiate(lambda point: forward.features(*point)))(centre)
    is_bad = ~np.isfinite(np.hstack(jax.tree.leaves(jacobians))).all(axis=1)
    parts = np.split(is_bad, np.cumsum(forward.sizes)[:-1])
    for name, is_bad_here in zip(model.observations, parts, strict=True):
        if is_bad_here.any():
            raise InputError(
                f"in the observation {name!r}, the prediction has no finite derivative "
                f"{_describe_centre(model)}. The usual causes are a root or a power of 0, and a "
                "NaN in the branch that jnp.where does not take"
            )
