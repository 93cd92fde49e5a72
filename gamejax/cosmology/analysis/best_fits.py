"""A reconstruction beside ΛCDM: the parametric best fit."""

import dataclasses
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from jax import Array

from gamejax.cosmology.analysis.parametric import Parametric, best_parametric
from gamejax.cosmology.background.units import to_standard
from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.data.dataset import Dataset, with_about
from gamejax.data.kinds import GENERIC, Kind, find_kind
from gamejax.data.quantity import Quantity
from gamejax.likelihood.base import Likelihood, Residuals
from gamejax.likelihood.parametric import least_chi2
from gamejax.likelihood.slopes import direct_likelihood
from gamejax.results.diagnostics import totals
from gamejax.results.fit import Fit
from gamejax.support.compiling import cache_results
from gamejax.support.errors import InputError
from gamejax.support.parameters import central_value
from gamejax.support.precision import in_float64

# What H₀ is to each kind of data.
_FREE_OFFSET: dict[Kind, str] = {HUBBLE: "multiplicative", DISTANCE_MODULUS: "additive"}


class _ModelAndChi2(NamedTuple):
    model: W0WaCDM
    chi2: float


class BestFit(_ModelAndChi2):
    """A parametric fit: its `model` and its `chi2`. Where the curve is H/H₀, `model.h0` is 1.

    Attributes:
        residuals: how it meets each data set, by name, each with its own `chi2`.
        parameters: all that was fitted or fixed, by name, with `w0` and `wa`.
        errors: for the w0waCDM of `infer_jointly`, half the width of each of `intervals`.
        intervals: the lower and upper ends of the 68% intervals of `w0` and `wa`, with all else
            free. They are Gaussian where χ² is near a parabola, and otherwise where its profile
            has risen by 1. An end that the data do not set is infinite.
        prior_chi2: what each prior given to `infer_jointly` adds to `chi2`, by parameter.
    """

    residuals: Mapping[str, Residuals] = MappingProxyType({})
    parameters: Mapping[str, float] = MappingProxyType({})
    errors: Mapping[str, float] = MappingProxyType({})
    intervals: Mapping[str, tuple[float, float]] = MappingProxyType({})
    prior_chi2: Mapping[str, float] = MappingProxyType({})


def _described(found: Parametric) -> BestFit:
    best = BestFit(found.model, totals(found.residuals)[0] + sum(found.prior_chi2.values()))
    best.prior_chi2 = found.prior_chi2
    best.intervals = found.intervals
    best.residuals, best.parameters, best.errors = found.residuals, found.parameters, found.errors
    return best


def best_fit(data: Dataset | Fit, evolving: bool = False, kind: str | None = None) -> BestFit:
    """The ΛCDM that fits best, or with `evolving` the w0waCDM, with each probe's scale free.

    For the result of `infer_jointly` it has the same parameters, priors and radiation. Each prior
    that was given counts in `chi2`, as one more measurement.

    Args:
        data: a data set of H, μ or fσ8; or a fit or a posterior, whose data to use.
        evolving: free w0 and wa too.
        kind: `"hubble"` or `"distance-modulus"`, where the data do not say.

    >>> import gamejax as gj
    >>> round(gj.cosmology.best_fit(gj.datasets.cosmic_chronometers()).chi2, 2)
    11.67
    """
    return _best(data, evolving=evolving, kind=kind)


@cache_results
def _best(data: Dataset | Fit, *, evolving: bool, kind: str | None) -> BestFit:
    if isinstance(data, JointPosterior):
        return _described(best_parametric(data.joint, evolving, data.quantity.open_ended))
    if isinstance(data, Dataset) and set(data.about.quantities) == {"fsigma8"}:
        alone = JointLikelihood(
            gather_probes([("growth", data)], (), ()), {"omega_k": np.float64(0)}
        )
        return _described(best_parametric(alone, evolving, radiation=False))
    return _best_fit(_cosmological(data, kind), evolving)


def _cosmological(data: Dataset | Fit, kind: str | None) -> Likelihood:
    """The likelihood with the scale free."""
    if isinstance(data, Fit) and isinstance(data.likelihood, JointLikelihood):
        return data.likelihood
    data, *slopes = data.likelihood.datasets if isinstance(data, Fit) else [data]
    about = data.about
    if set(about.quantities) - {"H", "mu"}:
        raise InputError(
            f"{about.name} holds {', '.join(dict.fromkeys(about.quantities))}, which is neither H "
            "nor μ; give best_fit the result of reconstruct_jointly(bao=...)"
        )
    found = find_kind(kind or about.kind)
    if found is GENERIC:
        raise InputError("say what the data are: kind='hubble' or kind='distance-modulus'")
    if about.kind not in (found, GENERIC):
        raise InputError(f"{about.name} is of kind {about.kind}, not {found}; leave kind out")
    return direct_likelihood([with_about(data, kind=found), *slopes], _FREE_OFFSET[found])


def model_curve(model: W0WaCDM, quantity: Quantity) -> Callable[..., Array]:
    """The model's μ(z) or H(z), whichever `quantity` is, in its units."""
    kind = HUBBLE if quantity.kind is GENERIC else quantity.kind
    function = model.hubble if kind is HUBBLE else model.distance_modulus
    factor = to_standard(quantity, kind)
    return lambda z, order=0: function(z, order) / factor


def _best_fit(likelihood: Likelihood, evolving: bool) -> BestFit:
    quantity, fitness = likelihood.quantity, likelihood.fitness()
    omega_k = float(central_value(quantity.assumed.get("omega_k", 0.0)))

    def model(*parameters: float) -> W0WaCDM:
        return dataclasses.replace(W0WaCDM(70.0, *map(float, parameters)), omega_k=omega_k)

    start = (0.3, -1.0, 0.0) if evolving else (0.3,)
    best, offset = least_chi2(fitness, lambda z, *p: model_curve(model(*p), quantity)(z), start)
    h0 = model().h0 * float(
        offset.scale * 10 ** (-offset.shift * to_standard(quantity, quantity.kind) / 5)
    )
    found = dataclasses.replace(model(*best), h0=h0)
    with in_float64():
        residuals = likelihood.residuals(model_curve(found, quantity))
    return _described(Parametric(found, dataclasses.asdict(found), residuals))
