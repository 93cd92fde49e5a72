"""Which parameters a joint posterior has, their priors, and what its data cannot fix."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from gamejax.cosmology.background.distances import SPEED_OF_LIGHT
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.parametric import LCDM, W0WA, AnyCurve, Parametric, read_curve
from gamejax.cosmology.probes.base import BuiltIn, Probe, parameters_of, role_of, scales_of
from gamejax.cosmology.probes.cmb import compute_omega_bc, recombination
from gamejax.support import units
from gamejax.support.arrays import Scalar, real_array
from gamejax.support.errors import InputError
from gamejax.support.parameters import (
    FreeParameter,
    LogNormalPrior,
    Parameter,
    Prior,
    UniformPrior,
    central_value,
)

# The open interval in which each parameter must lie.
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
# The names that a probe's own parameter may not take.
NAMES = (*BOUNDS, "h0_r_d", "supernova_zero_point", "genes", "w0", "wa")
# Which probes a parameter acts on, where that is not all.
_ACTS_ON = {"sigma8": {"growth"}, "gamma": {"growth"}, "r_d": {"bao"}, "omega_b": {"bao", "cmb"}}


def latent_at_value(prior: FreeParameter, value: Scalar) -> np.ndarray:
    """The standard normal at which `prior` gives `value`. With no width, it is 0."""
    if isinstance(prior, LogNormalPrior):
        return np.asarray(np.log(value / prior.median) / prior.log_sigma)
    if isinstance(prior, UniformPrior):
        from scipy.special import ndtri

        quantile = (value - prior.low) / (prior.high - prior.low)
        # A draw can round onto a bound.
        return np.asarray(ndtri(np.clip(quantile, 1e-15, 1 - 1e-15)))
    assert isinstance(prior, Prior)
    width = np.inf if prior.sigma == 0 else prior.sigma
    return np.asarray((value - prior.mean) / width)


def check_parameters(given: Mapping[str, Parameter | None]) -> dict[str, Parameter]:
    """Those that are given, if each is a number or a prior that makes sense."""
    return {
        name: _check_parameter(name, parameter)
        for name, parameter in given.items()
        if parameter is not None
    }


def _check_parameter(name: str, parameter: Parameter) -> Parameter:
    """`parameter` in its standard unit. A prior with no width becomes a number."""
    unit = units.unit_of(parameter)
    if unit:
        factor = units.factor(name, unit, _UNITS.get(name, ""))
        # Indexing by () turns an array with no axes into a number.
        parameter = (real_array(name, parameter) * factor)[()]
    value = central_value(parameter)
    low, high = BOUNDS[name]
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        hint = "; it is ω_b = Ω_b h², about 0.022" if name == "omega_b" else ""
        raise InputError(
            f"{name} must be a plain number or a Prior between {low} and {high}, "
            f"not {value!r}{hint}"
        )
    if isinstance(parameter, Prior) and parameter.sigma != 0:
        return parameter
    return np.float64(value)


def choose_curve(
    curve: str | AnyCurve | None, probes: Sequence[Probe], given: Mapping[str, object]
) -> AnyCurve:
    """Choose the curve to fit, and refuse one that the data cannot fix.

    Args:
        curve: the user's choice, or `None` to choose from the data.
        probes: those of the fit.
        given: the parameters that the user gave. One that nothing would use is refused.

    Returns:
        The user's curve; by default, dark energy's where something fixes Ωm, and otherwise H's.
    """
    roles = _list_roles(probes)
    matter_sources = _list_matter_sources(probes, given)
    if curve is not None:
        kind = read_curve(curve)
    elif matter_sources:
        kind = CurveKind.DARK_ENERGY
    else:
        kind = CurveKind.HUBBLE

    if roles == {"cmb"}:
        raise InputError("the CMB is one distance, which cannot fix a curve; add bao or supernovae")
    if is_matter_lacking(kind, probes, given):
        raise InputError(
            "distances fix only the sum of matter and dark energy, and nothing here fixes Ωm; "
            "add cmb or growth, give omega_m, or use curve='hubble', 'lcdm' or 'w0wa'"
        )
    if isinstance(kind, Parametric):
        taken = kind.coefficients.keys() & {name for p in probes for name in parameters_of(p)}
        if taken:
            raise InputError(f"{min(taken)} names a parameter of this curve; rename your probe's")
    if matter_sources and not kind.has_matter:
        raise InputError(
            f"curve='hubble' knows nothing of matter, so it cannot use {matter_sources[0]}; "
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


def is_matter_lacking(kind: AnyCurve, probes: Sequence[Probe], given: Mapping[str, object]) -> bool:
    """Whether the curve needs something else to fix Ωm, and nothing does."""
    # The shape of w in these two tells dark energy from matter.
    needs_matter = kind.has_matter and kind not in (LCDM, W0WA)
    return needs_matter and not _list_matter_sources(probes, given)


def _list_matter_sources(probes: Sequence[Probe], given: Mapping[str, object]) -> list[str]:
    sources = [probe.role for probe in probes if isinstance(probe, BuiltIn) and probe.needs_matter]
    if "omega_m" in given:
        sources.append("omega_m")
    return sources


def list_scales(probes: Sequence[Probe]) -> set[str]:
    """The names of the scales that the user's probes read."""
    return {name for probe in probes for name in scales_of(probe)}


def _list_roles(probes: Sequence[Probe]) -> set[str]:
    """The probes' roles. One that reads the sound horizon needs all that BAO need."""
    roles = set(map(role_of, probes))
    if list_scales(probes) & {"r_d", "h0_r_d"}:
        roles.add("bao")
    return roles


def has_scale(probes: Sequence[Probe], given: Mapping[str, object]) -> bool:
    """Whether anything fixes H₀, or a user's probe is meant to."""
    sources = {*map(role_of, probes), *given, *list_scales(probes)}
    return not sources.isdisjoint({"chronometers", "slopes", "cmb", "h0", "r_d", "omega_b"})


def build_vague_prior(name: str) -> LogNormalPrior:
    """That of a cosmological parameter which the user left open."""
    return LogNormalPrior(float(_USUAL[name]), 1.0)


def choose_vague_priors(
    probes: Sequence[Probe], given: Mapping[str, object], kind: AnyCurve
) -> dict[str, LogNormalPrior]:
    """The cosmological parameters that the data need and the user left open."""
    roles = _list_roles(probes)
    is_scaled = has_scale(probes, given)
    # BAO measure only H₀ r_d, which is the parameter where nothing fixes H₀.
    ruler = "r_d" if is_scaled else "h0_r_d"
    needed = {
        "h0": is_scaled,
        "omega_m": kind.has_matter,
        "omega_b": "cmb" in roles,
        ruler: "bao" in roles and not _has_baryons(roles, given),
        "sigma8": "growth" in roles,
    }
    return {
        name: build_vague_prior(name)
        for name, is_needed in needed.items()
        if is_needed and name not in given
    }


def add_derived(values: Mapping[str, Scalar]) -> dict[str, Scalar]:
    """`values` with r_d and H₀ r_d, where they follow."""
    parameters = dict(values)
    if "omega_b" in parameters:
        omega_bc = compute_omega_bc(parameters["omega_m"], parameters["h0"])
        parameters["r_d"] = recombination(parameters["omega_b"], omega_bc).r_d
    if "r_d" in parameters:
        parameters["h0_r_d"] = parameters["h0"] * parameters["r_d"]
    return parameters


def compute_offset(name: str, values: Mapping[str, Scalar]) -> Scalar:
    """The probe's offset of that `name`, from the `values` of the parameters."""
    if name == "hubble_distance_over_r_d":
        return SPEED_OF_LIGHT / values["h0_r_d"]
    return values[name]


def _has_baryons(roles: set[str], given: Mapping[str, object]) -> bool:
    """Whether ω_b is a parameter, so that r_d follows from the densities."""
    return "cmb" in roles or "omega_b" in given
