"""A result from its header and arrays, trusting neither."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from gamejax.cosmology.joint_likelihood import JointLikelihood, Scale
from gamejax.cosmology.priors import Prior
from gamejax.cosmology.probes import BUILT_IN, Detached, Probe
from gamejax.data.dataset import About, Dataset
from gamejax.ensemble.curve import Members
from gamejax.ensemble.path_integral import PathIntegral
from gamejax.ensemble.reconstruction import Method, Reconstruction, fields_of
from gamejax.ensemble.resampled import Resampled
from gamejax.ensemble.weights import check_weighting
from gamejax.errors import InputError
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.gaussian import Gaussian
from gamejax.search.genes import Gene, Genomes, form_of
from gamejax.search.setup import Setup, checked_count, checked_range, checked_seed
from gamejax.symbolic import tree
from gamejax.symbolic.family import Family
from gamejax.symbolic.lower import Lowered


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
    header: dict[str, Any], found: dict[str, np.ndarray], probes: Sequence[type[Probe]]
) -> Reconstruction:
    arrays = _Arrays(found)
    setup = header["setup"] and Setup(**header["setup"])
    check_weighting(header["weighting"])
    degree = checked_count("band_degree", header["band_degree"], 0)
    likelihood, members = (
        _likelihood(header, arrays, probes),
        _members("members", header, setup, arrays),
    )
    count, path = len(members), None
    if isinstance(likelihood, Gaussian):
        path = PathIntegral(
            arrays.take("band.coefficients", degree + 1),
            arrays.take("band.half_widths", len(likelihood.data)),
        )
    fit = Reconstruction(
        members=members,
        weights=arrays.take("weights", count),
        x_range=np.array(likelihood.x_range, float),
        _meaning=likelihood.meaning,
        chi2=arrays.take("chi2", count, infinite=True),
        roughness=arrays.take("roughness", count, infinite=True),
        history=arrays.take("history", count, None, infinite=True),
        lambda_=arrays.take("lambda")[()],
        _path_integral=path,
        _likelihood=likelihood,
        _seed=np.array(checked_seed(header["seed"]), float),
        _method=Method(
            setup, header["weighting"], checked_range(header["roughness_range"]), degree
        ),
    )
    if "draws" not in header:
        return fit
    pool = _members("pool", header, setup, arrays)
    mixtures = arrays.take("draws.mixtures", None, len(pool))
    return Resampled(
        **fields_of(fit),
        _pool=pool,
        _mixtures=mixtures,
        _modes=arrays.take("draws.modes", None, len(pool)),
        _prior_draws=arrays.take("draws.prior", len(mixtures)) if likelihood.has_prior else None,
        _copies_seed=np.array(checked_seed(header["draws"]["seed"]), float),
    )


def _members(prefix: str, header: dict[str, Any], setup: Setup | None, arrays: _Arrays) -> Members:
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


def _formulas(formulas: dict[str, Any], count: int, arrays: _Arrays) -> Family:
    kinds = arrays.whole("members.kinds", 0, len(formulas["templates"]), count, None)
    constants = arrays.take("members.constants", *kinds.shape, None)
    templates = tuple(
        tree.checked_template(template, constants[kinds == kind])
        for kind, template in enumerate(formulas["templates"], start=1)
    )
    return Lowered(constants, kinds, templates, sympy.Symbol(formulas["symbol"]))


def _likelihood(header: dict[str, Any], arrays: _Arrays, own: Sequence[type[Probe]]) -> Likelihood:
    datasets = [
        Dataset(
            *(arrays.get(f"data{i}.{name}") for name in ("x", "y", "sigma", "cov")),
            about=_about(about),
        )
        for i, about in enumerate(header["data"])
    ]
    if "joint" not in header:
        (data,) = datasets
        return Gaussian(data, header["offset"])
    joint, kinds = header["joint"], BUILT_IN | {f"user:{kind.__name__}": kind for kind in own}
    probes = tuple(
        kinds[name](data) if name in kinds else Detached(data, str(name))
        for name, data in zip(joint["probes"], datasets, strict=True)
    )
    omega_k = joint["omega_k"]
    if isinstance(omega_k, dict):
        omega_k = Prior(
            np.float64(omega_k["mean"]), np.float64(omega_k["sigma"]), str(omega_k["name"])
        )
    scale = Scale(*(joint[name] and np.float64(joint[name]) for name in Scale._fields))
    return JointLikelihood(
        probes, omega_k if isinstance(omega_k, Prior) else np.float64(omega_k), scale
    )


def _about(fields: dict[str, Any]) -> About:
    texts: dict[str, Any] = {name: str(fields[name]) for name in ("name", "kind", "citation")}
    texts |= {k: tuple(map(str, fields[k])) for k in ("references", "quantities", "columns")}
    return About(**texts, arbitrary_zero=bool(fields["arbitrary_zero"]))
