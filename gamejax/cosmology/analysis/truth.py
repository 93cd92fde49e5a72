"""What the probes of a survey would measure, without noise, in a universe that is known."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jax.typing import ArrayLike

from gamejax.cosmology.background.tabulated import node_redshifts
from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.model.curves import CurveKind, contents_of
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.observers import name_offset
from gamejax.cosmology.model.predictions import predict_probes
from gamejax.cosmology.model.unknowns import (
    BOUNDS,
    NAMES,
    add_derived,
    check_parameters,
    choose_curve,
)
from gamejax.cosmology.probes.base import Probe, role_of
from gamejax.data.dataset import require_errors, with_values
from gamejax.likelihood.offsets import Offset
from gamejax.support.errors import InputError
from gamejax.support.parameters import central_value
from gamejax.support.precision import in_float64

# The arguments of `infer_jointly` that hold data, in the order of its probes.
ROLES = ("chronometers", "supernovae", "bao", "cmb", "growth", "slopes")
# Planck 2018's, for what a `W0WaCDM` does not say.
_OMEGA_B = 0.02236
_R_D = 147.09
_SIGMA8 = 0.811
_INTEGRATION_POINTS = 20_001


class Truth(NamedTuple):
    """A `model`, whose dark energy has the equation of state `w` if that is given."""

    model: W0WaCDM
    w: Callable[[np.ndarray], ArrayLike] | None = None

    def evaluate_w(self, z: np.ndarray) -> np.ndarray:
        with in_float64():
            values = np.asarray((self.w or self.model.w)(z), float)
        if values.shape not in (z.shape, ()) or not np.isfinite(values).all():
            raise InputError(f"the true w must give a finite number for each z up to {z.max():g}")
        return np.broadcast_to(values, z.shape)

    def compute_rise(self, z: np.ndarray) -> np.ndarray:
        """ln(ρ_de/ρ_de,0) = 3 ∫ (1 + w) d ln(1 + z)."""
        from scipy.integrate import cumulative_trapezoid

        grid = np.linspace(0, np.log1p(z.max()), _INTEGRATION_POINTS)
        rise = 3 * cumulative_trapezoid(1 + self.evaluate_w(np.expm1(grid)), grid, initial=0)
        return np.asarray(np.interp(np.log1p(z), grid, rise))


def predict_survey(truth: Truth, survey: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments `survey` of `infer_jointly`, with the predictions of `truth` for their values.

    The truth holds radiation and a neutrino where the fit will.
    """
    by_role = [(role, data) for role in ROLES for data in _list_sets(role, survey.get(role))]
    probes = gather_probes(by_role, survey.get("probes", ()), NAMES)
    for probe in probes:
        require_errors(probe.data)
    given = check_parameters({name: survey.get(name) for name in BOUNDS})
    likelihood = JointLikelihood(probes, given | {"omega_k": np.float64(truth.model.omega_k)})
    parameters = _choose_parameters(truth.model, likelihood)
    has_radiation = choose_curve(survey.get("curve"), probes, given).has_matter

    z = np.asarray(node_redshifts(float(likelihood.x_range[1]), early=has_radiation))
    with in_float64():
        contents = contents_of(parameters, has_radiation)
        expansion = CurveKind.DARK_ENERGY.expansion(z, truth.compute_rise(z), contents)
        predictions = [np.asarray(y) for y in predict_probes(likelihood, z, expansion, parameters)]
    if not all(np.isfinite(y).all() for y in predictions):
        raise InputError("the true model has no finite H(z) over the range of this survey")

    noiseless = [
        eqx.tree_at(lambda probe: probe.data, probe, with_values(probe.data, y))
        for probe, y in zip(probes, predictions, strict=True)
    ]
    arguments = dict(survey) | {"growth": [], "probes": noiseless[len(by_role) :]}
    for (role, _), probe in zip(by_role, noiseless, strict=False):
        if role == "growth":
            arguments[role].append(probe.data)
        else:
            arguments[role] = probe.data
    return arguments


def _list_sets(role: str, data: Any) -> list[Any]:
    if role == "growth" and isinstance(data, list | tuple):
        return list(data)
    return [] if data is None else [data]


def _choose_parameters(model: W0WaCDM, likelihood: JointLikelihood) -> dict[str, Any]:
    """The true value of all that the probes may read."""
    given = {name: central_value(value) for name, value in likelihood.given_parameters.items()}
    has_cmb = "cmb" in map(role_of, likelihood.probes)
    usual = {"sigma8": _SIGMA8} | ({"omega_b": _OMEGA_B} if has_cmb else {"r_d": _R_D})
    offsets = {name_offset(probe): _find_no_offset(probe) for probe in likelihood.probes}
    densities = {"h0": model.h0, "omega_m": model.omega_m}
    with in_float64():
        values = add_derived(offsets | usual | given | densities)
        return {name: np.float64(value) for name, value in values.items()}


def _find_no_offset(probe: Probe) -> float:
    return 0.0 if Offset.named(probe.offset) is Offset.ADDITIVE else 1.0
