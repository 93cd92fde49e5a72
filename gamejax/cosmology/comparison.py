"""A reconstruction beside ΛCDM: the parametric best fit, and the significance of the gap."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from gamejax.arguments import checked_count, checked_seed
from gamejax.cosmology.fiducial import W0WaCDM
from gamejax.cosmology.joint_likelihood import JointLikelihood
from gamejax.cosmology.units import to_standard
from gamejax.data.dataset import Dataset, described
from gamejax.data.mocks import noise
from gamejax.data.quantity import Kind, Quantity
from gamejax.ensemble.fitting import fit_likelihood
from gamejax.ensemble.reconstruction import Reconstruction, with_steps
from gamejax.errors import InputError
from gamejax.execution.resources import Executor, Resources, run_batch
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.gaussian import Gaussian
from gamejax.likelihood.parametric import least_chi2
from gamejax.parameters import central
from gamejax.results.fit import Fit

# What H₀ is to each kind of data.
_FREE_OFFSET: dict[Kind, str] = {Kind.HUBBLE: "multiplicative", Kind.DISTANCE_MODULUS: "additive"}


class BestFit(NamedTuple):
    """A parametric fit: its `model` and its `chi2`. Where the curve is H/H₀, `model.h0` is 1."""

    model: W0WaCDM
    chi2: float


def best_fit(data: Dataset | Fit, evolving: bool = False, kind: str | None = None) -> BestFit:
    """The ΛCDM that fits best, or with `evolving` the w0waCDM, with each probe's scale free.

    Args:
        data: a data set, or a fit (single or joint) whose data to use.
        evolving: free w0 and wa too.
        kind: `"hubble"` or `"distance-modulus"`, where the data do not say.

    >>> import gamejax as gj
    >>> round(gj.cosmology.best_fit(gj.datasets.cosmic_chronometers()).chi2, 2)
    11.67
    """
    return _best_fit(_cosmological(data, kind), evolving)


def _cosmological(data: Dataset | Fit, kind: str | None) -> Likelihood:
    """The likelihood with the scale free."""
    if isinstance(data, Fit):
        if isinstance(data.likelihood, JointLikelihood):
            return data.likelihood
        data = data.data
    about = data.about
    if set(about.quantities) - {"H", "mu"}:
        raise InputError(
            f"{about.name} holds {', '.join(dict.fromkeys(about.quantities))}, which is neither H "
            "nor μ; give best_fit the result of reconstruct_jointly(bao=...)"
        )
    found = Kind.named(kind or about.kind)
    if found is Kind.GENERIC:
        raise InputError("say what the data are: kind='hubble' or kind='distance-modulus'")
    if about.kind not in (found, Kind.GENERIC):
        raise InputError(f"{about.name} is of kind {about.kind}, not {found}; leave kind out")
    return Gaussian(described(data, kind=found), _FREE_OFFSET[found])


def model_curve(model: W0WaCDM, quantity: Quantity) -> Callable[..., Array]:
    """The model's μ(z) or H(z), whichever `quantity` is, in its units."""
    kind = Kind.HUBBLE if quantity.kind is Kind.GENERIC else quantity.kind
    function = model.hubble if kind is Kind.HUBBLE else model.distance_modulus
    factor = to_standard(quantity, kind)
    return lambda z, order=0: function(z, order) / factor


def _best_fit(likelihood: Likelihood, evolving: bool) -> BestFit:
    quantity, fitness = likelihood.quantity, likelihood.fitness()
    omega_k = float(central(quantity.assumed.get("omega_k", 0.0)))

    def model(*parameters: float) -> W0WaCDM:
        return dataclasses.replace(W0WaCDM(70.0, *map(float, parameters)), omega_k=omega_k)

    start = (0.3, -1.0, 0.0) if evolving else (0.3,)
    best, offset = least_chi2(fitness, lambda z, *p: model_curve(model(*p), quantity)(z), start)
    h0 = model().h0 * float(
        offset.scale * 10 ** (-offset.shift * to_standard(quantity, quantity.kind) / 5)
    )
    return BestFit(dataclasses.replace(model(*best), h0=h0), float(np.sum(offset.residuals**2)))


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
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
) -> Significance:
    """Repeat the whole of `fit` on mocks of its data, drawn from their best-fitting ΛCDM.

    Each mock gets the fit's search, and its `refine` or `best` if it had them. With k mocks that
    gain as much χ² on ΛCDM as the data, p = (k + 1)/(mocks + 1).

    It costs `mocks` fits. `seed` fixes their noise; the other arguments are those of
    `reconstruct` and `best_fit`.
    """
    if not isinstance(fit, Reconstruction) or fit.setup is None:
        raise InputError("a p-value repeats the search, so it needs a result of reconstruct")
    if not fit.method.repeatable:
        raise InputError(
            "this fit has other data than its search had, or its file does not say how it was "
            "refined, so no mock can be treated alike; fit those data with reconstruct"
        )
    count, generator = checked_count("mocks", mocks, 1), np.random.default_rng(checked_seed(seed))
    setup, likelihood = fit.setup, _cosmological(fit, kind)
    with jax.enable_x64(True):
        lcdm = _best_fit(likelihood, evolving=False).model
        parts = likelihood.residuals(model_curve(lcdm, likelihood.quantity))
    truths = [(part.data, part.data.y - part.residuals) for part in parts.values()]

    def mock_likelihoods() -> Iterator[Likelihood]:
        for _ in range(count):
            y = np.concatenate([truth + noise(data, generator) for data, truth in truths])
            yield fit.likelihood.with_values(y)

    def repeat(mock: Likelihood, resources: Resources) -> Reconstruction:
        searched = fit_likelihood(mock, setup, fit.seed, fit.weighting, resources)
        return with_steps(searched, fit.method.steps)

    def gain(result: Reconstruction) -> float:
        return best_fit(result, kind=kind).chi2 - result.diagnostics().chi2

    resources = Resources(progress, workers, executor, checkpoint)
    fits = run_batch(repeat, mock_likelihoods(), count, resources)
    gains, observed = np.array([gain(result) for result in fits]), gain(fit)
    p_value = float(1 + np.sum(gains >= observed)) / (count + 1)
    return Significance(p_value, math.sqrt(p_value * (1 - p_value) / count), observed, gains)
