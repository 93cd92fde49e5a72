"""The numbers of `summary.json`."""

import dataclasses
import math
import re
from typing import Any, NamedTuple

import numpy as np

from gamejax.arrays import Scalar
from gamejax.cosmology.comparison import best_fit
from gamejax.cosmology.expansion import Expansion, expansion_of
from gamejax.cosmology.joint import calibration
from gamejax.cosmology.joint_likelihood import JointLikelihood
from gamejax.cosmology.priors import MATTER_PRIORS, SHARED_SAMPLES
from gamejax.data.quantity import Kind
from gamejax.ensemble.diagnostics import dominance_warnings
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.results.band import Band
from gamejax.results.curve import POINTS, Curve
from gamejax.symbolic.printing import formula_digits, to_text
from gamejax.version import VERSION

# The paper quotes w from supernovae here, just below their first redshift.
_SUPERNOVA_Z = 0.02


Json = dict[str, Any]


class Results(NamedTuple):
    """A fit, and the same under each uncertainty that gives a band, the one to quote first."""

    lead: Reconstruction
    with_errors: dict[str, Reconstruction]

    @classmethod
    def of(cls, fit: Reconstruction) -> "Results":
        readings = fit.readings().items()
        return cls(fit, {name: each for name, each in readings if each.uncertainty.has_band})

    @property
    def joint(self) -> bool:
        return isinstance(self.lead.likelihood, JointLikelihood)


def universe_of(fit: Curve) -> Expansion | None:
    return None if fit.quantity.kind is Kind.GENERIC else expansion_of(fit)


def summarise(results: Results) -> Json:
    lead = results.lead
    low, high = map(float, lead.x_range)
    quoted = {"hubble": 0.0, "distance-modulus": _SUPERNOVA_Z}.get(
        lead.quantity.kind, (low + high) / 2
    )
    parts = {name: _result(fit, quoted) for name, fit in results.with_errors.items()}
    summary: Json = {
        "version": VERSION,
        "kind": lead.quantity.kind,
        "seed": lead.seed,
        "members": len(lead.members),
        "setup": lead.setup and dataclasses.asdict(lead.setup),
        "data": [
            {
                "name": name,
                "rows": len(part.data),
                "columns": part.data.about.columns,
                "citation": part.data.about.citation,
                "chi2": part.chi2,
            }
            for name, part in lead.residuals().items()
        ],
        "x_range": [low, high],
        "x_unit": lead.quantity.x_unit,
        "y_unit": lead.quantity.y_unit,
        "relative": lead.quantity.relative,
        "quoted_at": quoted,
        "priors_from_these_data": _overlapping_priors(lead),
        "calibrated": parts.get("calibrated"),
        "paper": parts.get("paper"),
        "calibration": calibration(lead)._asdict() if results.joint else None,
        "lcdm": None,
        "best_member": _best_member(lead),
        "warnings": _warnings(results, parts, quoted),
    }
    if lead.quantity.kind is not Kind.GENERIC:
        model, chi2 = best_fit(lead)
        summary["lcdm"] = {"omega_m": model.omega_m, "chi2": chi2}
    return summary


def _result(fit: Reconstruction, at: float) -> Json:
    found, universe = fit.diagnostics(), universe_of(fit)
    # One point, repeated to the shape of the table's grid, needs no compilation of its own.
    x, point, today = fit.quantity.grid(POINTS), np.full(POINTS, at), np.zeros(POINTS)
    shares = [
        np.median(np.asarray(fit.sigma_ens(x, order)) / fit.band(x, order).sigma)
        for order in (0, 1)
    ]
    result = {
        "weighting": fit.weighting,
        "lambda": float(fit.lambda_),
        "effective_members": found.effective_members,
        "chi2": found.chi2,
        "points": found.points,
        "converged": found.converged,
        "search_noise": dict(zip(("f", "slope"), map(_number, shares), strict=True)),
        "f": _band(fit.band(point)),
        "slope": _band(fit.band(point, order=1)),
        "h0": None,
        "w": None,
        "density_zeros": None,
        "w_unbounded_from": None,
        "hubble_unbounded_from": None,
    }
    if universe is not None:
        result["h0"] = _band(universe.hubble(today)) if universe.calibrated else None
        result["w"] = {prior.name: _band(universe.w(point, prior)) for prior in MATTER_PRIORS}
        result["density_zeros"] = {
            p.name: universe.density_zeros(p).tolist() for p in MATTER_PRIORS
        }
        z = table_points(fit)
        result["hubble_unbounded_from"] = _first_unbounded(z, universe.hubble(z))
        result["w_unbounded_from"] = {
            prior.name: _first_unbounded(z, universe.w(z, prior)) for prior in MATTER_PRIORS
        }
    return result


def table_points(fit: Curve) -> np.ndarray:
    """Evenly spaced over the data, and for H(z) from today."""
    low, high = fit.x_range
    return np.linspace(min(low, 0) if fit.quantity.kind is Kind.HUBBLE else low, high, POINTS)


def _first_unbounded(z: np.ndarray, band: Band) -> float | None:
    unbounded = z[~np.isfinite(band.sigma)]
    return float(unbounded[0]) if unbounded.size else None


def _best_member(fit: Reconstruction) -> Json:
    index = fit.best_index
    formula = fit.members.expression(index)
    error = min(np.median(data.sigma) for data in fit.likelihood.datasets)
    spread = np.ptp(fit(fit.quantity.grid(POINTS)))
    digits = formula_digits(formula, fit.quantity.grid(3), min(error / 20, spread / 1000))
    return {
        "chi2": float(fit.chi2[index]),
        "formula": to_text(formula),
        "rounded": to_text(formula, digits),
    }


def _overlapping_priors(fit: Reconstruction) -> list[str]:
    """The priors on Ωm that were measured, in part, from the objects that `fit` has."""
    names = " ".join(data.about.name for data in fit.likelihood.datasets).casefold()
    words = set(re.findall("[a-z]+", names))
    cosmological = fit.quantity.kind is not Kind.GENERIC
    return [
        prior.name
        for prior in MATTER_PRIORS
        if cosmological and words.intersection(SHARED_SAMPLES[prior.name])
    ]


def _warnings(results: Results, parts: dict[str, Json], quoted: float) -> list[str]:
    warnings = list(results.lead.diagnostics().warnings)
    if paper := results.with_errors.get("paper"):
        dominance = dominance_warnings(paper.weights)
        warnings += [f"With the paper's weights: {t}" for t in dominance if t not in warnings]
    first = min(float(data.x.min()) for data in results.lead.likelihood.datasets)
    if results.lead.quantity.kind is not Kind.GENERIC and first > 0:
        what = (
            f"H₀ and w({quoted:g}) are extrapolations"
            if quoted < first
            else "H₀ is an extrapolation"
        )
        warnings.append(f"{what}: the data begin at z = {first:.3g}.")
    zeros = [
        z
        for part in parts.values()
        for each in (part["density_zeros"] or {}).values()
        for z in each
    ]
    if zeros:
        warnings.append(
            "The dark energy density crosses zero, for some prior as early as z = "
            f"{min(zeros):.2f}. "
            "w diverges there; use the density instead."
        )
    if overlapping := _overlapping_priors(results.lead):
        warnings.append(
            f"Ωm from {' or '.join(overlapping)} is not independent of these data: w with that "
            "prior counts them twice, and its error is not to be trusted."
        )
    if not parts:
        warnings.append("This joint fit has no errors yet: save the result of its resample().")
    if any(
        band["value"] is None
        for part in parts.values()
        for band in (part["f"], part["slope"], *(part["w"] or {}).values())
    ):
        warnings.append("A quoted value is not finite, since the formulas are not defined there.")
    return warnings


def _band(band: Band) -> dict[str, float | None]:
    return {
        name: _number(np.asarray(getattr(band, name))[0])
        for name in ("value", "sigma", "lower", "upper")
    }


def _number(value: Scalar) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
