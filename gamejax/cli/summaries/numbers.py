"""The numbers and warnings of `summary.json` that every engine has."""

import math
import re

import numpy as np

from gamejax.cli.summaries.results import Bands, Json, Results
from gamejax.cosmology.background.contents import MATTER_PRIORS, SHARED_SAMPLES
from gamejax.cosmology.expansion.expansion import cautions_in
from gamejax.cosmology.probes import cmb
from gamejax.results.band import Band
from gamejax.support.arrays import Scalar
from gamejax.support.version import VERSION

_METHOD = "Peronaci, Martinelli and Nesseris (arXiv:2602.12870)"


def overview(results: Results) -> Json:
    """What was fitted, and how ΛCDM fits it."""
    lead, lcdm = results.lead, results.lcdm
    prior = next(iter(results.quoted_priors), None) if results.cosmological else None
    sources = dict.fromkeys(data.about.citation for data in lead.likelihood.datasets)
    return {
        "version": VERSION,
        "kind": lead.quantity.kind,
        "seed": lead.seed,
        "members": len(lead.members),
        "data": [
            {
                "name": name,
                "rows": len(part.data),
                "columns": part.data.about.columns,
                "covariance": "diagonal" if part.data.cov is None else "full",
                "citation": part.data.about.citation,
                "chi2": part.chi2,
            }
            for name, part in lead.residuals().items()
        ],
        "variable": results.variable,
        "x_range": list(map(float, lead.x_range)),
        "x_unit": lead.quantity.x_unit,
        "y_unit": lead.quantity.y_unit,
        "relative": lead.quantity.relative,
        "quoted_at": results.quoted_at,
        "priors_from_these_data": _overlapping_priors(results),
        "lcdm": lcdm and {"omega_m": lcdm.model.omega_m, "chi2": lcdm.chi2},
        "quoted_prior": prior and {"name": prior.name, "mean": prior.mean, "sigma": prior.sigma},
        "cite": [f"GAME: {_METHOD}", *filter(None, sources), *([prior.name] if prior else [])],
    }


def quoted_values(bands: Bands, at: float) -> Json:
    """The curve and its slope at one point; for H or μ, also H₀, w and their poles."""
    values: Json = {name: as_json(bands.at(name, at)) for name in ("f", "slope")}
    if (universe := bands.universe) is None:
        absent = (
            "h0",
            "h0_has_calibration_error",
            "w",
            "density_zeros",
            "w_unbounded_from",
            "hubble_unbounded_from",
        )
        return values | dict.fromkeys(absent)
    return values | {
        "h0": as_json(bands.at("hubble", 0.0)) if universe.calibrated else None,
        "h0_has_calibration_error": "zero_point" in universe.assumed,
        "w": {name: as_json(bands.at(name, at)) for name in bands.matter},
        "density_zeros": {
            name: universe.density_zeros(p).tolist() for name, p in bands.matter.items()
        },
        "w_unbounded_from": {name: _first_unbounded(bands, name) for name in bands.matter},
        "hubble_unbounded_from": _first_unbounded(bands, "hubble"),
    }


def value_warnings(results: Results, parts: list[Json]) -> list[str]:
    """What is amiss with `parts`, each of which holds `quoted_values`."""
    warnings, at = [], results.quoted_at
    quoted = results.quoted_matter
    datasets = results.lead.likelihood.datasets
    first = min(float(data.x.min()) for data in datasets if data.about.quantities != cmb.QUANTITIES)
    if results.cosmological and first > 0:
        what = f"H₀ and w({at:g}) are extrapolations" if at < first else "H₀ is an extrapolation"
        if results.lead.quantity.relative and at < first:
            what = f"w({at:g}) is an extrapolation"
        warnings.append(f"{what}: the data begin at z = {first:.3g}.")
    for bands in results.bands.values():
        if bands.universe is not None and cautions_in(bands.universe).is_too_narrow:
            warnings.append(cautions_in(bands.universe).narrowness_text())
    poles = [part["density_zeros"] for part in parts if part["density_zeros"]]
    if zeros := [z for each in poles for name in quoted for z in each[name]]:
        warnings.append(
            f"The dark energy density crosses zero at z = {min(zeros):.2f}, where w diverges."
        )
    if results.lcdm and not 0 <= (omega_m := results.lcdm.model.omega_m) <= 1:
        warnings.append(f"The best ΛCDM has Ωm = {omega_m:.3g}, so one density in it is negative.")
    if overlapping := _overlapping_priors(results):
        warnings.append(
            f"Ωm from {' or '.join(overlapping)} is not independent of these data, so the files' "
            "w with that prior counts them twice."
        )
    if any(
        band["value"] is None
        for part in parts
        for band in (part["f"], part["slope"], *(part["w"] or {}).values())
    ):
        warnings.append("A quoted value is not finite, since the formulas are not defined there.")
    return warnings


def as_json(band: Band) -> dict[str, float | None]:
    """The band of one number."""
    return {name: number(getattr(band, name)) for name in ("value", "sigma", "lower", "upper")}


def number(value: Scalar) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None


def _first_unbounded(bands: Bands, name: str) -> float | None:
    unbounded = bands.x[~np.isfinite(bands.along(name).sigma)]
    return float(unbounded[0]) if unbounded.size else None


def _overlapping_priors(results: Results) -> list[str]:
    """The priors on Ωm that were measured, in part, from the objects that the fit has."""
    names = " ".join(data.about.name for data in results.lead.likelihood.datasets).casefold()
    words = set(re.findall("[a-z]+", names))
    return [
        prior.name
        for prior in MATTER_PRIORS
        if results.cosmological
        and results.quoted_priors
        and words.intersection(SHARED_SAMPLES[prior.name])
    ]
