"""How a result of the paper's search is presented."""

import dataclasses
import textwrap
from functools import partial
from typing import cast

import numpy as np

from gamejax.cli import report
from gamejax.cli.inputs import printable
from gamejax.cli.results import Bands, Drawing, Json, Results
from gamejax.cli.summary import number, overview, quoted_values, value_warnings
from gamejax.cosmology.joint import calibration
from gamejax.data.quantity import Kind
from gamejax.ensemble.diagnostics import dominance_warnings
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.results.curve import POINTS
from gamejax.symbolic.printing import formula_digits, to_latex, to_text

_HEADINGS = {
    "calibrated": "Calibrated result ({weighting} weights, resampled 68% band). Quote this one.",
    "paper": "The paper's result ({weighting} weights). Its band is not a 68% interval.",
}
_LONGEST_FORMULA = 400


class Searched(Results):
    """The calibrated result, then the paper's, each with all of the paper's priors."""

    lead: Reconstruction

    def summary(self) -> Json:
        lead = self.lead
        parts = {name: _result(bands, self.quoted_at) for name, bands in self.bands.items()}
        warnings = list(lead.diagnostics().warnings)
        if paper := self.bands.get("paper"):
            dominance = dominance_warnings(paper.fit.weights)
            warnings += [f"With the paper's weights: {t}" for t in dominance if t not in warnings]
        warnings += value_warnings(self, list(parts.values()))
        if not parts:
            warnings.append("This joint fit has no errors yet: save the result of its resample().")
        return overview(self) | {
            "setup": lead.setup and dataclasses.asdict(lead.setup),
            "calibrated": parts.get("calibrated"),
            "paper": parts.get("paper"),
            "calibration": calibration(lead)._asdict() if self.joint else None,
            "best_member": _best_member(lead),
            "warnings": warnings,
        }

    def as_text(self, summary: Json) -> str:
        lines = [f"{report.data_text(data)}, χ² = {data['chi2']:.2f}" for data in summary["data"]]
        lines.append("{members} members, seed {seed}, kind {kind}".format(**summary))
        if lcdm := summary["lcdm"]:
            lines.append("Best ΛCDM: Ωm = {omega_m:.3f}, χ² = {chi2:.2f}".format(**lcdm))
        if summary["calibration"]:
            lines.append(_calibration(summary["calibration"]))
        for name, heading in _HEADINGS.items():
            if result := summary[name]:
                values = report.value_lines(result, summary, self.quoted_priors)
                body = [*values, *_search_lines(result, Kind(summary["kind"]).symbol)]
                lines += ["", heading.format(**result), *(f"  {line}" for line in body)]
        best = summary["best_member"]
        lines += ["", f"Best member, rounded (χ² = {best['chi2']:.2f}):"]
        lines.append("  " + textwrap.shorten(printable(best["rounded"]), _LONGEST_FORMULA))
        return "\n".join(lines + report.warning_lines(summary))

    def formula(self) -> tuple[str, str]:
        formula = self.lead.expression
        return to_text(formula), to_latex(formula, "z" if self.cosmological else None, digits=15)

    def own_figures(self) -> list[Drawing]:
        from gamejax import plots

        figures = [partial(plots.l_curve, self.lead)]
        if self.lead.history.size:
            threshold = self.lcdm.chi2 if self.lcdm else None
            figures.append(partial(plots.convergence, self.lead, threshold))
        return figures


def _result(bands: Bands, at: float) -> Json:
    fit = cast(Reconstruction, bands.fit)
    found, x = fit.diagnostics(), fit.quantity.grid(POINTS)
    shares = [
        np.median(np.asarray(fit.sigma_ens(x, order)) / fit.band(x, order).sigma)
        for order in (0, 1)
    ]
    return {
        "weighting": fit.weighting,
        "lambda": float(fit.lambda_),
        "effective_members": found.effective_members,
        "chi2": found.chi2,
        "points": found.points,
        "converged": found.converged,
        "search_noise": dict(zip(("f", "slope"), map(number, shares), strict=True)),
    } | quoted_values(bands, at)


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


def _search_lines(result: Json, symbol: str) -> list[str]:
    runs = "" if result["converged"] is None else f"; {result['converged']:.0%} of runs converged"
    fitted = "χ² = {chi2:.2f} for {points} points; {effective_members:.0f} effective members"
    lines, noise = [fitted.format(**result) + runs], result["search_noise"]
    if None not in noise.values():
        lines.append(
            f"The search's own noise is {noise['f']:.0%} of the error on {symbol}, "
            f"{noise['slope']:.0%} on {symbol}′."
        )
    return lines


def _calibration(found: dict[str, float | None]) -> str:
    layouts = {
        "h0": "H₀ = {:.1f} km/s/Mpc",
        "r_d": "r_d = {:.1f} Mpc",
        "h0_r_d": "H₀ r_d = {:.0f} km/s",
        "supernova_zero_point": "supernova zero point = {:.3f} mag",
    }
    return "Marginalised: " + ", ".join(
        text.format(found[k]) for k, text in layouts.items() if found[k]
    )
