"""A result from its header and arrays, trusting neither."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from gamejax.arguments import checked_count, checked_seed
from gamejax.cosmology.joint_likelihood import SCALES, JointLikelihood
from gamejax.cosmology.probes import BUILT_IN
from gamejax.cosmology.probes.base import Detached, Probe, user_role
from gamejax.data.dataset import About, Dataset
from gamejax.ensemble.method import SearchMethod
from gamejax.ensemble.paper_band import NO_PAPER_BAND, PaperBand
from gamejax.ensemble.path_integral import PathIntegral
from gamejax.ensemble.reconstruction import Reconstruction, with_scatter
from gamejax.ensemble.weights import weighting_named
from gamejax.errors import InputError
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.gaussian import Gaussian
from gamejax.parameters import Parameter, Prior, with_priors
from gamejax.results.draws import Scatter
from gamejax.results.members import Members
from gamejax.results.uncertainty import Uncertainty
from gamejax.search.genes import Gene, Genomes, form_of
from gamejax.search.setup import Setup, checked_range
from gamejax.symbolic import tree
from gamejax.symbolic.family import Family
from gamejax.symbolic.lower import Lowered

Json = dict[str, Any]


class _Arrays(dict[str, np.ndarray]):
    def take(self, name: str, *shape: int | None, infinite: bool = False) -> np.ndarray:
        """The array `name`, if it has that shape; `None` stands for any length."""
        array = self[name]
        fits = array.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        if not fits or array.dtype.kind != "f":
            raise InputError(f"it is corrupt: {name} has the wrong shape or type")
        if (np.isnan(array) if infinite else ~np.isfinite(array)).any():
            raise InputError(f"it is corrupt: {name} is not finite")
        return array.astype(float)

    def whole(self, name: str, low: int, high: int, *shape: int | None) -> np.ndarray:
        array = self.take(name, *shape)
        if not np.isin(array, np.arange(low, high + 1)).all():
            raise InputError(f"it is corrupt: {name} is out of range")
        return array


def rebuild(
    header: Json, found: dict[str, np.ndarray], probes: Sequence[type[Probe]]
) -> Reconstruction:
    arrays = _Arrays(found)
    setup = header["setup"] and Setup(**header["setup"])
    method = SearchMethod(
        np.array(checked_seed(header["seed"]), float),
        setup,
        weighting_named(header["weighting"]),
        checked_range(header["roughness_range"]),
        checked_count("band_degree", header["band_degree"], 0),
    )
    likelihood = _likelihood(header, arrays, probes)
    members = _members("members", header, setup, arrays)
    count = len(members)
    fit = Reconstruction(
        members=members,
        weights=arrays.take("weights", count),
        quantity=likelihood.quantity,
        uncertainty=_paper_band(likelihood, method.band_degree, arrays),
        likelihood=likelihood,
        method=method,
        chi2=arrays.take("chi2", count, infinite=True),
        roughness=arrays.take("roughness", count, infinite=True),
        history=arrays.take("history", count, None, infinite=True),
        lambda_=np.float64(arrays.take("lambda")),
    )
    if "draws" not in header:
        return fit
    pool = _members("pool", header, setup, arrays)
    if "draws.mixtures" in arrays:
        centre = np.pad(fit.weights, (0, len(pool) - count))
        arrays["draws.deviations"] = arrays.take("draws.mixtures", None, len(pool)) - centre
        arrays["draws.prior.omega_k"] = arrays.get("draws.prior", np.zeros(0))
    deviations = arrays.take("draws.deviations", None, len(pool))
    drawn_with = {
        name: arrays.take(f"draws.prior.{name}", len(deviations))
        for name in with_priors(fit.quantity.assumed)
    }
    seed = np.array(checked_seed(header["draws"]["seed"]), float)
    modes = arrays.take("draws.modes", None, len(pool))
    return with_scatter(fit, Scatter(pool, deviations, modes, dict(drawn_with), seed))


def _paper_band(likelihood: Likelihood, degree: int, arrays: _Arrays) -> Uncertainty:
    if not isinstance(likelihood, Gaussian):
        return NO_PAPER_BAND
    coefficients = arrays.take("band.coefficients", degree + 1)
    half_widths = arrays.take("band.half_widths", len(likelihood.data))
    return PaperBand(PathIntegral(coefficients, half_widths, likelihood.quantity.x_range))


def _members(prefix: str, header: Json, setup: Setup | None, arrays: _Arrays) -> Members:
    scale = arrays.take(f"{prefix}.scale", None)
    count = checked_count("the number of members", len(scale), 1)
    shapes = (
        _genomes(prefix, setup, count, arrays)
        if setup
        else _formulas(header["formulas"], count, arrays)
    )
    usable = arrays.whole(f"{prefix}.usable", 0, 1, count)
    return Members(shapes, scale, arrays.take(f"{prefix}.shift", count), usable)


def _genomes(prefix: str, setup: Setup, count: int, arrays: _Arrays) -> Family:
    form, shape = form_of(setup), (count, setup.genes)
    genes = Gene(
        coefficient=arrays.take(f"{prefix}.coefficient", *shape),
        basis=arrays.whole(f"{prefix}.basis", 0, len(form.bases) - 1, *shape),
        argument=arrays.take(f"{prefix}.argument", *shape),
        power=arrays.whole(f"{prefix}.power", *setup.power_range, *shape),
    )
    return Genomes(genes, arrays.take(f"{prefix}.origin", count), form)


def _formulas(formulas: Json, count: int, arrays: _Arrays) -> Family:
    kinds = arrays.whole("members.kinds", 0, len(formulas["templates"]), count, None)
    constants = arrays.take("members.constants", *kinds.shape, None)
    templates = tuple(
        tree.checked_template(template, constants[kinds == kind])
        for kind, template in enumerate(formulas["templates"], start=1)
    )
    return Lowered(constants, kinds, templates, sympy.Symbol(formulas["symbol"]))


def _likelihood(header: Json, arrays: _Arrays, users: Sequence[type[Probe]]) -> Likelihood:
    datasets = [
        Dataset(
            arrays[f"data{i}.x"],
            arrays[f"data{i}.y"],
            arrays.get(f"data{i}.sigma"),
            arrays.get(f"data{i}.cov"),
            about=_about(about),
        )
        for i, about in enumerate(header["data"])
    ]
    if "joint" not in header:
        (data,) = datasets
        return Gaussian(data, header["offset"])
    joint, kinds = header["joint"], BUILT_IN | {user_role(kind): kind for kind in users}
    probes = tuple(
        kinds[name](data) if name in kinds else Detached(data, str(name))
        for name, data in zip(joint["probes"], datasets, strict=True)
    )
    given = [name for name in ("omega_k", *SCALES) if joint[name] is not None]
    return JointLikelihood(probes, {name: _parameter(joint[name]) for name in given})


def _parameter(saved: float | Json) -> Parameter:
    if isinstance(saved, dict):
        return Prior(np.float64(saved["mean"]), np.float64(saved["sigma"]), str(saved["name"]))
    return np.float64(saved)


def _about(fields: Json) -> About:
    texts: Json = {name: str(fields[name]) for name in ("name", "kind", "citation")}
    texts |= {k: tuple(map(str, fields[k])) for k in ("references", "quantities", "columns")}
    return About(**texts, arbitrary_zero=bool(fields["arbitrary_zero"]))
