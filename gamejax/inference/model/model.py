"""The description of a model: what is unknown, and what was observed of it."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset
from gamejax.inference.model.curves import UnknownCurve, Watch
from gamejax.inference.model.noise.base import Likelihood, Noise, Predict
from gamejax.inference.model.noise.names import find_noise
from gamejax.inference.model.unknowns import Unknowns
from gamejax.support.arrays import Numbers, Scalar, real_array
from gamejax.support.errors import InputError
from gamejax.support.parameters import FreeParameter, MappedPrior, Prior, value_at_latent

T = TypeVar("T")


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Observation:
    """A data set, and what a `Model` predicts for its rows.

    Args:
        data: the measurements.
        predict: a JAX function of `m`, which gives one value for each row. `m[name]` is a number,
            or a curve that is called as `f(x, order=0)`.
        noise: an object of `gamejax.noise`, or its name as in `infer`. By default it is the data's
            own errors, or one fitted level if they have none.
    """

    data: Dataset
    predict: Predict
    noise: Noise

    def __init__(self, data: Dataset, predict: Predict, noise: Noise | str | None = None) -> None:
        if not isinstance(data, Dataset):
            raise InputError(f"data must be a Dataset, not {type(data).__name__}")
        if not callable(predict):
            raise InputError(f"predict must be a function of m, not {type(predict).__name__}")
        object.__setattr__(self, "data", data)
        object.__setattr__(self, "predict", predict)
        object.__setattr__(self, "noise", find_noise("given" if noise is None else noise))


class Model:
    """Unknown curves and parameters, and the observations that depend on them. `infer` fits it.

    Args:
        curves: a `Smooth` for each name.
        parameters: a `Prior` for each name, or a number to keep it fixed.
        observations: an `Observation` for each name. They are independent of one another.

    Attributes:
        likelihoods: that of each observation.
        all_curves: `curves`, then any that the noise adds.
        free_parameters: those that have a prior, then any that the noise adds, then the constants
            of the curves. The latents are in this order.
        hidden_names: the names of those constants, which neither `m` nor a result shows.
        fixed_parameters: the others.

    >>> import gamejax as gj
    >>> data = gj.Dataset([1.0, 2.0, 3.0], [0.9, 2.1, 2.9], sigma=0.1)
    >>> gj.Model(
    ...     curves={"position": gj.Smooth(x=(0, 3), y=(0, 5))},
    ...     observations={"speed": gj.Observation(data, lambda m: m["position"](data.x, 1))},
    ... )
    <Model of position, observed as speed>
    """

    def __init__(
        self,
        curves: Mapping[str, UnknownCurve] | None = None,
        parameters: Mapping[str, Scalar | FreeParameter] | None = None,
        observations: Mapping[str, Observation] | None = None,
    ) -> None:
        self.curves = _check_entries("curves", curves, UnknownCurve, "a Smooth")
        self.parameters = _check_entries("parameters", parameters, object, "a Prior")
        self.observations = _check_entries(
            "observations", observations, Observation, "an Observation"
        )
        if not self.observations:
            raise InputError("a model needs at least one observation")

        self.all_curves: dict[str, UnknownCurve] = dict(self.curves)
        self.free_parameters: dict[str, FreeParameter] = {}
        self.fixed_parameters: dict[str, float] = {}
        for name, parameter in self.parameters.items():
            if name in self.curves:
                raise InputError(f"{name!r} names both a curve and a parameter; rename one")
            if isinstance(parameter, Prior):
                _check_number(name, parameter.mean)
                _check_number(name, parameter.sigma)
            if isinstance(parameter, Prior | MappedPrior):
                self.free_parameters[name] = parameter
            else:
                self.fixed_parameters[name] = _check_number(name, parameter)

        self.likelihoods = {name: self._add_likelihood(name) for name in self.observations}
        self.hidden_names = [
            f"constant {index} of {name!r}"
            for name, curve in self.all_curves.items()
            for index in range(curve.constant_count)
        ]
        self.free_parameters.update(dict.fromkeys(self.hidden_names, Prior(0.0, 1.0)))
        if not self.all_curves and not self.free_parameters:
            raise InputError("nothing in the model is unknown; give it a curve, or a Prior")

    def __repr__(self) -> str:
        names = [*self.all_curves, *self.free_parameters]
        unknowns = ", ".join(name for name in names if name not in self.hidden_names)
        return f"<Model of {unknowns}, observed as {', '.join(self.observations)}>"

    def read_parameters(self, latents: Numbers) -> dict[str, Any]:
        """Every parameter's value, from `latents` of shape `(..., free parameters)`."""
        values: dict[str, Any] = {
            name: value_at_latent(prior, latents[..., i])
            for i, (name, prior) in enumerate(self.free_parameters.items())
            if name not in self.hidden_names
        }
        for name, value in self.fixed_parameters.items():
            values[name] = jnp.full(latents.shape[:-1], value)
        return values

    def append_constants(self, curves: Sequence[Numbers], latents: Numbers) -> list[Any]:
        """Each g of `all_curves` at its nodes, followed on the last axis by its constants."""
        first = len(self.free_parameters) - len(self.hidden_names)
        joined = []
        for curve, g in zip(self.all_curves.values(), curves, strict=True):
            constants = latents[..., first : first + curve.constant_count]
            first += curve.constant_count
            joined.append(jnp.concatenate([g, constants], axis=-1) if curve.constant_count else g)
        return joined

    def read_unknowns(
        self, curves: Sequence[Array], latents: Array, windows: Array | None = None
    ) -> Unknowns:
        """The `m` of one draw.

        Args:
            curves: each g of `all_curves` at its nodes.
            latents: shape `(free parameters,)`.
            windows: that of each curve's `Watch`, shape `(curves, 2)`.
        """
        curves = self.append_constants(curves, latents)
        values = {}
        for i, (name, curve) in enumerate(self.all_curves.items()):
            if windows is None:
                values[name] = curve.read(curves[i])
            else:
                values[name] = curve.read_watched(curves[i], Watch(name, windows[i]))
        return Unknowns(values | self.read_parameters(latents))

    def _add_likelihood(self, name: str) -> Likelihood:
        """The likelihood of that observation, whose own unknowns join the model's."""
        observation = self.observations[name]
        prefix = f"{name}_" if len(self.observations) > 1 else ""
        with naming_observation(name):
            likelihood = observation.noise.bind(observation.data, prefix)
            taken = {*self.all_curves, *self.free_parameters, *self.fixed_parameters}
            for added in [*likelihood.curves, *likelihood.parameters, *likelihood.derived]:
                if added in taken:
                    raise InputError(
                        f"its noise adds {added!r} to the model, which has that name already; "
                        f"rename yours, or make it the error by Gaussian(lambda m: m[{added!r}])"
                    )
        self.all_curves.update(likelihood.curves)
        self.free_parameters.update(likelihood.parameters)
        return likelihood


@contextlib.contextmanager
def naming_observation(name: str) -> Iterator[None]:
    """Start the message of any `InputError` with the observation that it is about."""
    try:
        yield
    except InputError as error:
        named = InputError(f"in the observation {name!r}, {error}")
        raise named.with_traceback(error.__traceback__) from error.__cause__


def _check_entries(
    argument: str, entries: Mapping[str, T] | None, kind: type, description: str
) -> dict[str, T]:
    if entries is None:
        return {}
    if not isinstance(entries, Mapping):
        raise InputError(
            f"{argument} must be a dict that has {description} for each name, "
            f"not {type(entries).__name__}"
        )
    for name, entry in entries.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"the names of {argument} must be text, not {name!r}")
        if not isinstance(entry, kind):
            raise InputError(
                f"{argument}[{name!r}] must be {description}, not {type(entry).__name__}"
            )
    return dict(entries)


def _check_number(name: str, value: object) -> float:
    try:
        number = real_array(name, value)
    except InputError:
        number = np.array(math.nan)
    if number.ndim or not np.isfinite(number):
        raise InputError(
            f"parameters[{name!r}] must be one finite number, or a Prior on one, not {value!r:.80}"
        )
    return float(number)
