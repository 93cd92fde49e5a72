"""ΛCDM and w0waCDM in the likelihood of a joint posterior."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from jax import Array

from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.forward_model import (
    JointModel,
    build_joint_model,
    predict_probes,
    residuals_of,
)
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.inference.nonlinear.linearisation import find_best_point, intervals_at
from gamejax.likelihood.base import Residuals
from gamejax.support.arrays import Scalar
from gamejax.support.compiling import quick_jit
from gamejax.support.precision import in_float64


class Parametric(NamedTuple):
    """The best model, all its parameters by name, how it meets data and priors, and errors."""

    model: W0WaCDM
    parameters: dict[str, float]
    residuals: dict[str, Residuals]
    errors: Mapping[str, float] = MappingProxyType({})
    prior_chi2: Mapping[str, float] = MappingProxyType({})
    intervals: Mapping[str, tuple[float, float]] = MappingProxyType({})


def best_parametric(likelihood: JointLikelihood, evolving: bool, radiation: bool) -> Parametric:
    """The least χ², plus that of the priors that the user gave.

    ln(ρ_de/ρ_de,0) = 3 (1 + w0 + wa) ln(1 + z) − 3 wa z/(1 + z), which is linear in w0 and wa.
    """
    with in_float64():
        model = build_joint_model(likelihood, CurveKind.DARK_ENERGY, radiation)
        z, count = np.asarray(model.z), 2 * evolving
        shapes = 3 * np.array([np.log1p(z), np.log1p(z) - z / (1 + z)])[:count]
        held = np.r_[[not model.unknowns[n].vague for n in sorted(model.unknowns)], np.zeros(count)]
        point, found = find_best_point(model, shapes, held)
        ranges = intervals_at(model, point.latents, found, shapes, held) if evolving else []
        expansion, values = _history(model, *point)
        residuals = residuals_of(
            likelihood, predict_probes(likelihood, z, expansion, values), values
        )
    w0, wa = map(float, np.pad(found, (0, 2 - count)) - (1, 0))
    own = {name: float(value) for name, value in values.items()} | {"w0": w0, "wa": wa}
    best = W0WaCDM(own.get("h0", 1.0), own["omega_m"], w0, wa, own.get("omega_k", 0.0))
    errors = {}
    intervals = {}
    for name, (below, above) in zip(("w0", "wa"), ranges, strict=False):
        errors[name] = (below + above) / 2
        intervals[name] = (own[name] - below, own[name] + above)
    return Parametric(best, own, residuals, errors, likelihood.prior_chi2(own), intervals)


@quick_jit
def _history(model: JointModel, g: Array, latents: Array) -> tuple[Array, Mapping[str, Scalar]]:
    universe = model.universe(g, latents)
    return universe.expansion, universe.parameters
