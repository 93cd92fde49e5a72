"""A probe: data, and what an expansion history predicts for them.

The search and the posterior both get a probe's prediction from `predict_probe`.
"""

import abc
import copy
import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.background.distances import Background, Geometry, attach_scales
from gamejax.cosmology.background.tabulated import Tabulated
from gamejax.data.dataset import Dataset
from gamejax.data.kinds import GENERIC, Kind
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.errors import InputError
from gamejax.support.parameters import MappedPrior, Parameter, shift_by_sigmas


class Probe(eqx.Module):
    """Data for a joint fit. Subclass it and write `predict` with `jax.numpy`.

    Its likelihood is Gaussian with the data's errors, unless it overrides `predict_errors` or
    `log_likelihood`. Only `infer_jointly` takes one that does.

    Attributes:
        data: the measurements.
        offset: the probe's own nuisance constant: `"multiplicative"`, `"additive"` or `None`. A
            search marginalises it in closed form, and a joint posterior has it as a parameter.
        smooth: set it if `predict` is a smooth function of `background` that never looks at
            `data`. A large data set is then compressed onto nodes.
        parameter_names: the fields that are parameters. Each holds a number or a `Prior`, and
            its methods find a number there. For `infer_jointly`, `Prior.positive` and
            `Prior.between` serve too.
        scale_names: which of `"h0"`, `"r_d"` and `"h0_r_d"` `predict` reads from `background`.
            `infer_jointly` fits each that is not given, and shares it with the other probes.

    >>> import gamejax as gj
    >>> class AlcockPaczynski(gj.cosmology.Probe):
    ...     def predict(self, background):
    ...         return background.transverse_distance * background.expansion
    >>> probe = AlcockPaczynski(gj.Dataset([0.5, 1.0, 2.0], [0.58, 1.36, 3.6], sigma=0.05))
    """

    data: Dataset
    offset: ClassVar[str | None] = None
    smooth: ClassVar[bool] = False
    parameter_names: ClassVar[tuple[str, ...]] = ()
    scale_names: ClassVar[tuple[str, ...]] = ()

    @abc.abstractmethod
    def predict(self, background: Background) -> Array:
        """The measured quantity in each row of `data`, before the offset."""

    def background_redshifts(self) -> Numbers:
        """Where `predict` needs the background: `data.x`, unless the rows lie on no curve."""
        return self.data.x

    def predict_errors(self, predicted: Array) -> Array:
        """Each row's Gaussian σ. Override it where that depends on parameters or on `predicted`."""
        return jnp.asarray(self.data.sigma)

    def log_likelihood(self, predicted: Array) -> Array:
        """ln p of each row, given what is `predicted` with the offset. Rows are independent.

        Override it for errors that are not Gaussian. `data.y` is then each row's most likely
        value, and `data.sigma` the rough size of its error. The evidence needs every constant.
        """
        sigma = jnp.asarray(self.predict_errors(predicted))
        if sigma.shape not in ((), predicted.shape):
            raise InputError(
                f"predict_errors returns the shape {sigma.shape}, but must give one value, or one "
                f"for each row, of shape {predicted.shape}"
            )
        pulls = (self.data.y - predicted) / sigma
        return -(pulls**2 + math.log(2 * math.pi)) / 2 - jnp.log(sigma)


class BuiltIn(Probe):
    """A probe that gamejax ships, in a file of its own in this package.

    Attributes:
        role: its argument in a joint fit, and its name in a saved file.
        offset_name: the parameter that its offset measures.
        kind: what its y is.
        needs_matter: whether it needs the densities apart, and not only H(z).
    """

    role: ClassVar[str]
    offset_name: ClassVar[str] = ""
    kind: ClassVar[Kind] = GENERIC
    needs_matter: ClassVar[bool] = False

    def observe(self, universe: Tabulated, z: Array) -> Array:
        """`predict`, in a joint posterior.

        Override it in a probe that reads the parameters, or the history away from its own rows.
        """
        return self.predict(universe.background(z))

    def refuse_other_kinds(self) -> None:
        """Refuse data that say they are something else."""
        about = self.data.about
        if about.kind not in (self.kind, GENERIC) or about.quantities:
            raise InputError(
                f"{about.name} cannot serve as {self.role}; check the order of the arguments"
            )

    def refuse_today(self) -> None:
        """Refuse z = 0, where a distance vanishes."""
        z = self.data.x
        if z.min() <= 0:
            raise InputError(f"{self.role} need z > 0, but row {int(z.argmin())} has {z.min()}")


@dataclasses.dataclass(frozen=True, eq=False)
class SavedFields:
    """A probe's fields by name, in a box that JAX does not open."""

    values: Mapping[str, Any]


class Detached(Probe):
    """A user's probe as a saved file holds it: its data and its fields, but not its code."""

    fields: SavedFields = eqx.field(static=True)
    redshifts: Numbers
    saved_as: str = eqx.field(static=True)
    saved_parameters: tuple[str, ...] = eqx.field(static=True)
    saved_scales: tuple[str, ...] = eqx.field(static=True, default=())

    def background_redshifts(self) -> Numbers:
        return self.redshifts

    def predict(self, background: Background) -> Array:
        raise InputError(
            f"a file holds no code, so the probe {self.data.about.name!r} cannot predict; "
            "give its class again: load(path, probes=[YourProbe])"
        )


def is_gaussian(probe: Probe) -> bool:
    """Whether the probe's errors are Gaussian, whatever their size depends on."""
    return type(probe).log_likelihood is Probe.log_likelihood


def has_own_likelihood(probe: Probe) -> bool:
    """Whether the probe's likelihood is other than the χ² of its data's errors."""
    return not is_gaussian(probe) or type(probe).predict_errors is not Probe.predict_errors


def role_of(probe: Probe) -> str:
    """The name under which `probe` is saved."""
    if isinstance(probe, Detached):
        return probe.saved_as
    if isinstance(probe, BuiltIn):
        return probe.role
    return user_role(type(probe))


def user_role(kind: type[Probe]) -> str:
    """The name under which a user's class of probe is saved."""
    return f"user:{kind.__name__}"


def fields_of(probe: Probe) -> dict[str, Any]:
    """All that the probe holds besides its data, by name."""
    if isinstance(probe, Detached):
        return dict(probe.fields.values)
    names = (field.name for field in dataclasses.fields(probe))
    return {name: getattr(probe, name) for name in names if name != "data"}


def parameters_of(probe: Probe) -> dict[str, Parameter]:
    """The probe's own parameters, by name."""
    fields = fields_of(probe)
    names = probe.saved_parameters if isinstance(probe, Detached) else probe.parameter_names
    return {name: fields[name] for name in names}


def scales_of(probe: Probe) -> tuple[str, ...]:
    """The names of the scales that the probe reads from its background."""
    return probe.saved_scales if isinstance(probe, Detached) else probe.scale_names


def draw_parameters(probe: Probe, normals: Mapping[str, Numbers]) -> dict[str, Scalar]:
    """A number for each of the probe's parameters: its prior's median, moved by `normals` σ."""
    values: dict[str, Scalar] = {}
    for name, parameter in parameters_of(probe).items():
        if isinstance(parameter, MappedPrior):
            values[name] = parameter.value_at(normals.get(name, 0.0))
        else:
            values[name] = shift_by_sigmas(parameter, normals.get(name))
    return values


def with_parameters(probe: Probe, values: Mapping[str, Parameter]) -> Probe:
    """`probe` with its parameters taken from `values`."""
    changed = copy.copy(probe)
    for name in probe.parameter_names:
        object.__setattr__(changed, name, values[name])
    return changed


def drop_unread_data(probe: Probe) -> Probe:
    """`probe`, without its data if it is smooth and so never reads them.

    No covariance then travels with it into compiled code or to other processes.
    """
    if not probe.smooth:
        return probe
    return eqx.tree_at(lambda probe: probe.data, probe, None)


def predict_probe(
    probe: Probe, universe: Geometry, z: Array, parameters: Mapping[str, Scalar]
) -> Array:
    """Predict what `probe` would measure, before its offset.

    Args:
        probe: any probe, built in or a user's.
        universe: a history in units of H₀.
        z: where the probe reads it, of shape `(n,)`.
        parameters: a number for each of the probe's own parameters and of its scales, by name.

    Returns:
        One value for each row of its data, or for a smooth probe one for each `z`.
    """
    probe = with_parameters(probe, parameters)
    # The search's histories hold no parameters and can be read only at `z`.
    if isinstance(probe, BuiltIn) and isinstance(universe, Tabulated):
        return probe.observe(universe, z)
    scales = {name: parameters[name] for name in probe.scale_names}
    return probe.predict(attach_scales(universe.background(z), scales))
