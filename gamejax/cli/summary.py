"""The numbers of `summary.json`."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

import gamejax
from gamejax.cosmology.comparison import best_fit
from gamejax.cosmology.expansion import Expansion
from gamejax.cosmology.joint import calibration
from gamejax.cosmology.priors import MATTER_PRIORS
from gamejax.ensemble.band import Band
from gamejax.ensemble.curve import POINTS
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.ensemble.resampled import Resampled
from gamejax.symbolic.printing import to_text

# The paper quotes w from supernovae here, just below their first redshift.
_SUPERNOVA_Z = 0.02


class Results(NamedTuple):
    """A fit with each kind of error that it has. `paper` has a band only if it is not joint."""

    calibrated: Resampled | None
    paper: Reconstruction

    @classmethod
    def of(cls, fit: Reconstruction) -> "Results":
        if isinstance(fit, Resampled):
            return cls(fit, fit.fit if fit.weighting == "elbow" else fit.reweight("elbow"))
        return cls(None, fit)

    @property
    def joint(self) -> bool:
        return self.paper._path_integral is None

    @property
    def lead(self) -> Reconstruction:
        return self.paper if self.calibrated is None else self.calibrated

    @property
    def with_errors(self) -> dict[str, Reconstruction]:
        found = {"calibrated": self.calibrated, "paper": None if self.joint else self.paper}
        return {name: fit for name, fit in found.items() if fit is not None}


def universe_of(fit: Reconstruction) -> Expansion | None:
    if fit._kind == "generic":
        return None
    return (Expansion.from_hubble if fit._kind == "hubble" else Expansion.from_distance_modulus)(
        fit
    )


def summarise(results: Results) -> dict[str, Any]:
    lead, best = results.lead, results.paper.best
    low, high = map(float, lead.x_range)
    quoted = {"hubble": 0.0, "distance-modulus": _SUPERNOVA_Z}.get(lead._kind, (low + high) / 2)
    parts = {name: _result(fit, quoted) for name, fit in results.with_errors.items()}
    summary: dict[str, Any] = {
        "version": gamejax.__version__,
        "kind": lead._kind,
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
        "quoted_at": quoted,
        "calibrated": parts.get("calibrated"),
        "paper": parts.get("paper"),
        "calibration": calibration(lead)._asdict() if results.joint else None,
        "lcdm": None,
        "best_member": {"chi2": float(best.chi2[0]), "formula": to_text(best.expression)},
        "warnings": _warnings(results, parts, quoted),
    }
    if lead._kind != "generic":
        model, chi2 = best_fit(lead)
        summary["lcdm"] = {"omega_m": model.omega_m, "chi2": chi2}
    return summary


def _result(fit: Reconstruction, at: float) -> dict[str, Any]:
    found, universe = fit.diagnostics(), universe_of(fit)
    # One point, repeated to the shape of the table's grid, needs no compilation of its own.
    x, point, today = fit._grid(POINTS), np.full(POINTS, at), np.zeros(POINTS)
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
    }
    if universe is not None:
        result["h0"] = _band(universe.hubble(today)) if universe.calibrated else None
        result["w"] = {prior.name: _band(universe.w(point, prior)) for prior in MATTER_PRIORS}
        result["density_zeros"] = {
            p.name: universe.density_zeros(p).tolist() for p in MATTER_PRIORS
        }
    return result


def _warnings(results: Results, parts: dict[str, dict[str, Any]], quoted: float) -> list[str]:
    warnings = list(results.lead.diagnostics().warnings)
    warnings += [
        f"With the paper's weights: {text}"
        for text in results.paper.diagnostics().warnings
        if text.startswith("One member") and text not in warnings and not results.joint
    ]
    first = min(float(data.x.min()) for data in results.lead._likelihood.datasets)
    if results.lead._kind != "generic" and first > 0:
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
    if not parts:
        warnings.append("This joint fit has no errors yet: save the result of its resample().")
    if any(
        None in band.values()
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


def _number(value: Any) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
