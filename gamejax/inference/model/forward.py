"""A `Model` as the sampler sees it: three traced programs, and their numbers."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.model.model import Model, naming_observation
from gamejax.inference.model.noise.base import Likelihood, Observed, Predict
from gamejax.inference.model.tracing import Program, trace
from gamejax.inference.model.unknowns import Unknowns
from gamejax.inference.nonlinear.forward import Forward
from gamejax.support.arrays import Numbers
from gamejax.support.captured import widen_captured
from gamejax.support.compiling import quick_jit
from gamejax.support.errors import InputError
from gamejax.support.precision import in_float64


class Point(NamedTuple):
    """One value of all the unknowns: each g at its nodes, and the latents of the parameters."""

    curves: tuple[Numbers, ...]
    latents: Numbers


class Outcome(NamedTuple):
    """What one observation makes of a point. `predicted` and `errors` have the shape `(rows,)`."""

    predicted: np.ndarray
    features: np.ndarray
    log_likelihood: np.ndarray
    errors: np.ndarray
    parts: dict[str, np.ndarray]


class ModelForward(Forward):
    """The features of all the observations, one after another.

    Attributes:
        observe: from the curves, the latents and the windows of their `Watch` to each
            observation's predictions, features and parts of the noise.
        score: from those features to each one's log likelihood.
        weigh: from them to each one's information, and the errors of its rows.
        sizes: how many features each has.
    """

    observe: Program
    score: Program
    weigh: Program
    sizes: tuple[int, ...] = eqx.field(static=True)
    latent_count: int = eqx.field(static=True)

    @property
    def parameter_count(self) -> int:
        return self.latent_count

    @property
    def needs_reverse_mode(self) -> bool:
        return self.observe.code.needs_reverse_mode

    @property
    def programs(self) -> tuple[Program, ...]:
        return self.observe, self.score, self.weigh

    def features(self, curves: tuple[Array, ...], latents: Array) -> Array:
        _, features, _ = self.observe(curves, latents, open_windows(len(curves)))
        return jnp.concatenate(features)

    def log_likelihood(self, features: Array) -> Array:
        return jnp.sum(jnp.stack(self.score(self._split(features))))

    def information(self, features: Array) -> Array:
        information, _ = self.weigh(self._split(features))
        return jnp.concatenate(information)

    def evaluate(self, point: Point, windows: np.ndarray | None = None) -> list[Outcome]:
        """The outcome of each observation. All calls share one compilation."""
        if windows is None:
            windows = open_windows(len(point.curves))
        with in_float64():
            return list(jax.device_get(_evaluate(self, point, windows)))

    def _split(self, features: Array) -> list[Array]:
        return jnp.split(features, np.cumsum(self.sizes)[:-1])


@quick_jit
def _evaluate(forward: ModelForward, point: Point, windows: Array) -> list[Outcome]:
    predicted, features, parts = forward.observe(*point, windows)
    _, errors = forward.weigh(features)
    return list(map(Outcome, predicted, features, forward.score(features), errors, parts))


def open_windows(curve_count: int) -> np.ndarray:
    """Those with which no curve is nudged anywhere."""
    return np.tile([-np.inf, np.inf], (curve_count, 1))


def find_centre(model: Model) -> Point:
    """The centre of the prior, where each g is flat."""
    priors = [curve.prior() for curve in model.all_curves.values()]
    curves = tuple(np.full(len(prior.nodes), float(prior.level)) for prior in priors)
    return Point(curves, np.zeros(len(model.free_parameters)))


def build_forward(model: Model) -> ModelForward:
    """Trace the model's functions as they are now. Nothing is compiled."""

    def observe(curves: tuple[Array, ...], latents: Array, windows: Array) -> Any:
        m = model.read_unknowns(curves, latents, windows)
        observed = []
        for name, likelihood in model.likelihoods.items():
            with _explaining_failures(name):
                observed.append(_observe(likelihood, model.observations[name].predict, m))
        return tuple(map(list, zip(*observed, strict=True)))

    def apply(method: Callable[[Likelihood, Array], Array], features: list[Array]) -> list[Array]:
        results = []
        for (name, likelihood), own in zip(model.likelihoods.items(), features, strict=True):
            with _explaining_failures(name):
                results.append(method(likelihood, own))
        return results

    def score(features: list[Array]) -> list[Array]:
        return apply(lambda likelihood, own: likelihood.log_likelihood(own), features)

    def weigh(features: list[Array]) -> tuple[list[Array], list[Array]]:
        information = apply(lambda likelihood, own: likelihood.information(own), features)
        errors = apply(lambda likelihood, own: likelihood.row_errors(own), features)
        return information, errors

    centre = find_centre(model)
    with in_float64():
        observer, (_, features, _) = trace(observe, *centre, open_windows(len(centre.curves)))
        return ModelForward(
            observe=observer,
            score=trace(score, features)[0],
            weigh=trace(weigh, features)[0],
            sizes=tuple(own.size for own in features),
            latent_count=len(centre.latents),
        )


def _observe(likelihood: Likelihood, predict: Predict, m: Unknowns) -> Observed:
    try:
        return likelihood.observe(predict, m)
    except InputError:
        raise
    except (TypeError, ValueError):
        # This is how a loop refuses a start in float32. Any other fault only comes again.
        pass
    return likelihood.observe(widen_captured(predict), m)


@contextlib.contextmanager
def _explaining_failures(name: str) -> Iterator[None]:
    """Say what went wrong in a function of that observation, in its author's terms."""
    with naming_observation(name):
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            advice = _advise(error)
            if advice is None:
                error.add_note(f"This was raised by a function of the observation {name!r}.")
                raise
            raise InputError(advice) from error


def _advise(error: BaseException) -> str | None:
    errors = jax.errors
    untraceable = "JAX cannot trace a function of the model, because it"
    if isinstance(error, errors.TracerBoolConversionError):
        return f"{untraceable} has a Python if, while, min or max on an unknown; use jnp.where"
    if isinstance(error, errors.TracerArrayConversionError):
        return f"{untraceable} hands an unknown to numpy or scipy; use jax.numpy or jax.scipy"
    if isinstance(error, errors.NonConcreteBooleanIndexError):
        return f"{untraceable} selects entries by a condition on an unknown; use jnp.where"
    if isinstance(error, errors.ConcretizationTypeError | errors.TracerIntegerConversionError):
        return f"{untraceable} needs an unknown as a Python number, as math does; use jax.numpy"
    if isinstance(error, TypeError) and "SmoothFunction" in str(error):
        return "a curve is used as if it were a number; call it at some points, as m[name](x)"
    if isinstance(error, TypeError) and "Tracer' object is not callable" in str(error):
        return "a parameter is called as if it were a curve; m[name] is already its value"
    if isinstance(error, TypeError | ValueError) and "float32" in str(error):
        return (
            "a model runs in float64, but a float32 array meets one in float64; make that array "
            "with numpy, or inside predict, or call jax.config.update('jax_enable_x64', True) first"
        )
    return None if error.__cause__ is None else _advise(error.__cause__)
