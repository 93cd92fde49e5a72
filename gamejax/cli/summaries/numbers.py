"""The entries of `summary.json` that every engine has."""

import math

from gamejax.cli.summaries.results import Json, Results
from gamejax.cosmology.analysis.bands import Bands
from gamejax.data.dataset import count_limits
from gamejax.results.band import Band
from gamejax.support.arrays import Scalar
from gamejax.support.version import VERSION

_COSMOLOGICAL_KEYS = (
    "h0",
    "h0_has_calibration_error",
    "w",
    "density_zeros",
    "w_unbounded_from",
    "hubble_unbounded_from",
)


def summarise_data(results: Results) -> Json:
    """What was fitted, how ΛCDM fits it, and what to cite."""
    fit = results.fit
    findings = results.findings

    lcdm = None
    if findings.lcdm is not None:
        lcdm = {"omega_m": findings.lcdm.model.omega_m, "chi2": findings.lcdm.chi2}

    citations = fit.citations
    quoted_prior = None
    if findings.is_cosmological and findings.quoted_priors:
        prior = findings.quoted_priors[0]
        quoted_prior = {"name": prior.name, "mean": prior.mean, "sigma": prior.sigma}
        citations.append(prior.name)

    return {
        "version": VERSION,
        "kind": fit.quantity.kind,
        "seed": fit.seed,
        "members": len(fit.members),
        "data": [
            {
                "name": name,
                "rows": len(part.data),
                "columns": part.data.about.columns,
                "covariance": "diagonal" if part.data.cov is None else "full",
                "citation": part.data.about.citation,
                "chi2": part.chi2,
                "has_x_errors": part.data.x_sigma is not None,
                "upper_limits": count_limits(part.data, 1),
                "lower_limits": count_limits(part.data, -1),
            }
            for name, part in fit.residuals().items()
        ],
        "variable": results.variable,
        "x_range": list(map(float, fit.x_range)),
        "x_unit": fit.quantity.x_unit,
        "y_unit": fit.quantity.y_unit,
        "relative": fit.quantity.relative,
        "quoted_at": findings.quoted_at,
        "priors_from_these_data": findings.find_overlapping_priors(),
        "lcdm": lcdm,
        "quoted_prior": quoted_prior,
        "cite": citations,
    }


def summarise_values(bands: Bands, x: float) -> Json:
    """The curve and its slope at `x`; for H or μ, also H₀, w and their poles."""
    values: Json = {name: encode_band(bands.evaluate_at(name, x)) for name in ("f", "slope")}
    universe = bands.universe
    if universe is None:
        return values | dict.fromkeys(_COSMOLOGICAL_KEYS)
    return values | {
        "h0": encode_band(bands.evaluate_at("hubble", 0.0)) if universe.calibrated else None,
        "h0_has_calibration_error": "zero_point" in universe.assumed,
        "w": {name: encode_band(bands.evaluate_at(name, x)) for name in bands.matter},
        "density_zeros": bands.density_zeros,
        "w_unbounded_from": {name: bands.find_first_unbounded(name) for name in bands.matter},
        "hubble_unbounded_from": bands.find_first_unbounded("hubble"),
    }


def encode_band(band: Band) -> dict[str, float | None]:
    """The band of one number, for JSON."""
    fields = ("value", "sigma", "lower", "upper")
    return {name: encode_number(getattr(band, name)) for name in fields}


def encode_symmetric_band(value: float, sigma: float) -> Json:
    """The same for value ± sigma."""
    return {"value": value, "sigma": sigma, "lower": value - sigma, "upper": value + sigma}


def encode_number(value: Scalar | None) -> float | None:
    """JSON has no NaN or infinity, so they become `None`."""
    if value is None or not math.isfinite(value):
        return None
    return float(value)
