"""A result as a JSON header and named arrays."""

import dataclasses
from typing import Any

import numpy as np

from gamejax.cosmology.joint_likelihood import JointLikelihood
from gamejax.cosmology.priors import Prior
from gamejax.cosmology.probes import BUILT_IN, Detached, Probe
from gamejax.ensemble.curve import Members
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.ensemble.resampled import Resampled
from gamejax.search.genes import Genomes
from gamejax.symbolic.lower import Lowered


def describe(fit: Reconstruction) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    likelihood, shapes = fit._likelihood, fit.members.shapes
    header: dict[str, Any] = {
        **dataclasses.asdict(fit._method),
        "seed": fit.seed,
        "offset": likelihood.offset,
        "data": [dataclasses.asdict(data.about) for data in likelihood.datasets],
    }
    arrays = {name: getattr(fit, name) for name in ("weights", "chi2", "roughness", "history")}
    arrays |= {"lambda": fit.lambda_, **_members("members", fit.members)}
    for i, data in enumerate(likelihood.datasets):
        errors = {"sigma": data.sigma} if data.cov is None else {"cov": data.cov}
        arrays |= {
            f"data{i}.{name}": array for name, array in {"x": data.x, "y": data.y, **errors}.items()
        }
    if isinstance(shapes, Lowered):
        header["formulas"] = {"templates": shapes.templates, "symbol": shapes.symbol.name}
    if fit._path_integral is not None:
        arrays["band.coefficients"] = fit._path_integral.coefficients
        arrays["band.half_widths"] = fit._path_integral.half_widths
    if isinstance(likelihood, JointLikelihood):
        header["joint"] = _joint(likelihood)
    if isinstance(fit, Resampled):
        header["draws"] = {"seed": int(fit._copies_seed)}
        arrays |= {"draws.mixtures": fit._mixtures, "draws.modes": fit._modes}
        arrays |= _members("pool", fit._pool)
        if fit._prior_draws is not None:
            arrays["draws.prior"] = fit._prior_draws
    return header, {name: np.asarray(array, "<f8") for name, array in arrays.items()}


def _members(prefix: str, members: Members) -> dict[str, Any]:
    arrays = {"scale": members.scale, "shift": members.shift, "usable": members.usable}
    match members.shapes:
        case Genomes(genes=genes, origin=origin):
            arrays |= {**genes._asdict(), "origin": origin}
        case Lowered(constants=constants, kinds=kinds):
            arrays |= {"constants": constants, "kinds": kinds}
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _joint(likelihood: JointLikelihood) -> dict[str, Any]:
    omega_k = likelihood.omega_k
    if isinstance(omega_k, Prior):
        omega_k = {"mean": float(omega_k.mean), "sigma": float(omega_k.sigma), "name": omega_k.name}
    return {
        "probes": [_probe_name(probe) for probe in likelihood.probes],
        "omega_k": omega_k if isinstance(omega_k, dict) else float(omega_k),
        **{name: value and float(value) for name, value in likelihood.scale._asdict().items()},
    }


def _probe_name(probe: Probe) -> str:
    if isinstance(probe, Detached):
        return probe.saved_as
    roles = {kind: role for role, kind in BUILT_IN.items()}
    return roles.get(type(probe), f"user:{type(probe).__name__}")
