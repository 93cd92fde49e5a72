"""A reconstruction beside ΛCDM: the parametric best fit, and the significance of the gap."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from gamejax.cosmology.fiducial import W0WaCDM
from gamejax.cosmology.joint_likelihood import JointLikelihood
from gamejax.cosmology.priors import central
from gamejax.data.dataset import Dataset
from gamejax.data.mocks import noise
from gamejax.ensemble.fitting import fit_each
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.errors import InputError
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.gaussian import Gaussian
from gamejax.likelihood.parametric import least_chi2
from gamejax.search.scheduling import Resources
from gamejax.search.setup import checked_count, checked_seed


class BestFit(NamedTuple):
    """A parametric fit: its `model` and its `chi2`. Where the curve is H/H₀, `model.h0` is 1."""

    model: W0WaCDM
    chi2: float


def best_fit(
    data: Dataset | Reconstruction, evolving: bool = False, kind: str | None = None
) -> BestFit:
    """The ΛCDM that fits best, or with `evolving` the w0waCDM, with each probe's scale free.

    Args:
        data: a data set, or a fit (single or joint) whose data to use.
        evolving: free w0 and wa too.
        kind: `"hubble"` or `"distance-modulus"`, where the data do not say.

    >>> import gamejax as gj
    >>> round(gj.cosmology.best_fit(gj.datasets.cosmic_chronometers()).chi2, 2)
    11.67
    """
    return _best_fit(*_cosmological(data, kind), evolving)


def _cosmological(data: Dataset | Reconstruction, kind: str | None) -> tuple[Likelihood, bool]:
    """The likelihood with the scale free, and whether the curve is μ."""
    if isinstance(data, Reconstruction):
        if isinstance(data._likelihood, JointLikelihood):
            return data._likelihood, False
        data = data.data
    kind = kind or data.about.kind
    if kind not in ("hubble", "distance-modulus"):
        raise InputError("say what the data are: kind='hubble' or kind='distance-modulus'")
    return Gaussian(data, "multiplicative" if kind == "hubble" else "additive"), kind != "hubble"


def _curve(model: W0WaCDM, modulus: bool) -> Callable[[Any], Array]:
    return model.distance_modulus if modulus else model.hubble


def _best_fit(likelihood: Likelihood, modulus: bool, evolving: bool) -> BestFit:
    omega_k = float(central(getattr(likelihood, "omega_k", 0.0)))
    fitness = likelihood.fitness()

    def model(*parameters: float) -> W0WaCDM:
        return dataclasses.replace(W0WaCDM(70.0, *map(float, parameters)), omega_k=omega_k)

    start = (0.3, -1.0, 0.0) if evolving else (0.3,)
    best, match = least_chi2(fitness, lambda z, *p: _curve(model(*p), modulus)(z), start)
    h0 = model().h0 * float(match.scale * 10 ** (-match.shift / 5))
    return BestFit(dataclasses.replace(model(*best), h0=h0), float(np.sum(match.residuals**2)))


class Significance(NamedTuple):
    """How unusual a fit would be if ΛCDM were true.

    Attributes:
        p_value: the share of mocks, with the data counted among them, that gain as much.
        error: its sampling error. It cannot fall below `1 / (mocks + 1)`.
        gain: the best ΛCDM's χ² less the reconstruction's, on the data.
        mock_gains: the same on each mock, shape `(mocks,)`.
    """

    p_value: float
    error: float
    gain: float
    mock_gains: np.ndarray


def lcdm_p_value(
    fit: Reconstruction,
    mocks: int = 100,
    seed: int = 0,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
) -> Significance:
    """Repeat the whole of `fit` on mocks of its data, drawn from their best-fitting ΛCDM.

    It costs `mocks` fits. `seed` fixes their noise; the other arguments are those of
    `reconstruct` and `best_fit`.
    """
    if not isinstance(fit, Reconstruction) or fit.setup is None:
        raise InputError("a p-value repeats the search, so it needs a result of reconstruct")
    count, generator = checked_count("mocks", mocks, 1), np.random.default_rng(checked_seed(seed))
    likelihood, modulus = _cosmological(fit, kind)
    with jax.enable_x64(True):
        parts = likelihood.residuals(_curve(_best_fit(likelihood, modulus, False).model, modulus))
    truths = [(part.data, part.data.y - part.residuals) for part in parts.values()]

    def mock_likelihoods() -> Iterator[Likelihood]:
        for _ in range(count):
            y = np.concatenate([truth + noise(data, generator) for data, truth in truths])
            yield fit._likelihood.with_values(y)

    def gain(result: Reconstruction) -> float:
        return best_fit(result, kind=kind).chi2 - result.diagnostics().chi2

    resources = Resources(progress, workers, executor, checkpoint)
    fits = fit_each(mock_likelihoods(), count, fit.setup, fit.seed, fit.weighting, resources)
    gains, observed = np.array([gain(result) for result in fits]), gain(fit)
    p_value = float(1 + np.sum(gains >= observed)) / (count + 1)
    return Significance(p_value, math.sqrt(p_value * (1 - p_value) / count), observed, gains)
