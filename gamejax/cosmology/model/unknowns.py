"""Which parameters a joint posterior has, their priors, and what its data cannot fix."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.distances import SPEED_OF_LIGHT
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.probes.base import BuiltIn, Probe, role_of
from gamejax.cosmology.probes.cmb import baryons_and_cold_matter, recombination
from gamejax.support import units
from gamejax.support.arrays import Numbers, Scalar, real_array
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter, Prior, central_value

# Each parameter's lowest value, and the value that it must stay below.
BOUNDS = {
    "omega_k": (-1, 1),
    "omega_m": (0, 1),
    "sigma8": (0, math.inf),
    "h0": (0, math.inf),
    "r_d": (0, math.inf),
    "omega_b": (0.01, 0.04),
    "gamma": (0, math.inf),
}
# Unless told otherwise, each is log-normal about these, with σ = 1 in its logarithm.
_USUAL = {"h0": 70, "omega_m": 0.3, "omega_b": 0.022, "r_d": 147, "h0_r_d": 1e4, "sigma8": 0.8}
_UNITS = {"h0": "km / (Mpc s)", "r_d": "Mpc"}
NAMES = (*BOUNDS, "h0_r_d", "supernova_zero_point", "genes", "w0", "wa")
# Which probes a parameter acts on, where that is not all.
_ACTS_ON = {"sigma8": {"growth"}, "gamma": {"growth"}, "r_d": {"bao"}, "omega_b": {"bao", "cmb"}}


class Unknown(eqx.Module):
    """A parameter as a function of a standard normal: centre + width · u, or centre · e^(width u).

    A `vague` prior is one that the user did not give.
    """

    centre: Scalar
    width: Scalar
    logarithmic: bool = eqx.field(static=True, default=False)
    vague: bool = eqx.field(static=True, default=True)

    def value(self, latent: Array) -> Scalar:
        move = self.width * latent
        return self.centre * jnp.exp(move) if self.logarithmic else self.centre + move

    def latent(self, value: Numbers) -> np.ndarray:
        """The inverse of `value`. With no width, it is 0."""
        move = np.log(value / self.centre) if self.logarithmic else value - self.centre
        return np.asarray(move / (self.width or np.inf))


def check_parameters(given: Mapping[str, Parameter | None]) -> dict[str, Parameter]:
    """Those that are given, if each is a number or a prior that makes sense."""
    checked: dict[str, Parameter] = {}
    for name in (name for name, value in given.items() if value is not None):
        parameter = cast(Parameter, given[name])
        if unit := units.unit_of(parameter):
            factor = units.factor(name, unit, _UNITS.get(name, ""))
            parameter = (real_array(name, parameter) * factor)[()]
        value, (low, high) = central_value(parameter), BOUNDS[name]
        if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
            hint = "; it is ω_b = Ω_b h², about 0.022" if name == "omega_b" else ""
            raise InputError(
                f"{name} must be a plain number or a Prior between {low} and {high}, "
                f"not {value!r}{hint}"
            )
        checked[name] = parameter
        if not isinstance(parameter, Prior) or parameter.sigma == 0:
            checked[name] = np.float64(value)
    return checked


def choose_curve(
    curve: str | None, probes: Sequence[Probe], given: Mapping[str, object]
) -> CurveKind:
    """The curve to fit, if these data can fix it and every parameter that was `given`."""
    roles = set(map(role_of, probes))
    of_matter = [p.role for p in probes if isinstance(p, BuiltIn) and p.needs_matter]
    of_matter += ["omega_m"] * ("omega_m" in given)
    usual = CurveKind.DARK_ENERGY if of_matter else CurveKind.HUBBLE
    kind = usual if curve is None else CurveKind.named("curve", curve)
    if roles == {"cmb"}:
        raise InputError("the CMB is one distance, which cannot fix a curve; add bao or supernovae")
    if kind.has_matter and not of_matter:
        raise InputError(
            "distances fix only the sum of matter and dark energy, and nothing here fixes Ωm; "
            "add cmb or growth, give omega_m, or use curve='hubble'"
        )
    if of_matter and not kind.has_matter:
        raise InputError(
            f"curve='hubble' knows nothing of matter, so it cannot use {of_matter[0]}; "
            "use curve='dark-energy'"
        )
    for name, needed in _ACTS_ON.items():
        if name in given and not roles & needed:
            raise InputError(f"{name} acts only on {' or '.join(sorted(needed))} data; add them")
    if "omega_b" in given and not kind.has_matter:
        raise InputError("omega_b gives r_d only with Ωm; give omega_m too, or give r_d instead")
    if "r_d" in given and _has_baryons(roles, given):
        raise InputError("with cmb or omega_b, r_d follows from the densities; leave r_d out")
    return kind


def has_scale(probes: Sequence[Probe], given: Mapping[str, object]) -> bool:
    """Whether anything fixes H₀."""
    sources = {*map(role_of, probes), *given}
    return not sources.isdisjoint({"chronometers", "slopes", "cmb", "h0", "r_d", "omega_b"})


def vague_unknowns(
    probes: Sequence[Probe], given: Mapping[str, object], kind: CurveKind
) -> dict[str, Unknown]:
    """The cosmological parameters that the data need and the user left open."""
    roles, scaled = set(map(role_of, probes)), has_scale(probes, given)
    needed = {
        "h0": scaled,
        "omega_m": kind.has_matter,
        "omega_b": "cmb" in roles,
        "r_d" if scaled else "h0_r_d": "bao" in roles and not _has_baryons(roles, given),
        "sigma8": "growth" in roles,
    }
    return {
        name: Unknown(np.float64(_USUAL[name]), np.float64(1), logarithmic=True)
        for name, is_needed in needed.items()
        if is_needed and name not in given
    }


def with_derived(values: Mapping[str, Scalar]) -> dict[str, Scalar]:
    """`values` with r_d and H₀ r_d, where they follow."""
    found = dict(values)
    if "omega_b" in found:
        omega_bc = baryons_and_cold_matter(found["omega_m"], found["h0"])
        found["r_d"] = recombination(found["omega_b"], omega_bc).r_d
    if "r_d" in found:
        found["h0_r_d"] = found["h0"] * found["r_d"]
    return found


def offset_value(name: str, values: Mapping[str, Scalar]) -> Scalar:
    """A probe's offset, by its name."""
    return SPEED_OF_LIGHT / values["h0_r_d"] if name == "hubble_distance_over_r_d" else values[name]


def _has_baryons(roles: set[str], given: Mapping[str, object]) -> bool:
    return "cmb" in roles or "omega_b" in given
