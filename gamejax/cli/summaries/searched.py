"""How a result of the paper's search is presented."""

import dataclasses
import textwrap
from functools import partial
from typing import cast

import numpy as np

from gamejax.cli.inputs import printable
from gamejax.cli.summaries import text as report
from gamejax.cli.summaries.numbers import number, overview, quoted_values, value_warnings
from gamejax.cli.summaries.results import Bands, Drawing, Json, Results
from gamejax.cosmology.analysis.calibration import calibration, calibration_errors
from gamejax.data.kinds import find_kind
from gamejax.ensemble.diagnostics import dominance_warnings
from gamejax.ensemble.reconstruction import Reconstruction, Resampled
from gamejax.results.curve import POINTS
from gamejax.results.fit import variable_of
from gamejax.symbolic.printing import formula_digits, to_latex, to_text

_LONGEST_FORMULA = 400


class Searched(Results):
    """The calibrated result. The files hold the paper's too."""

    lead: Reconstruction

    def summary(self) -> Json:
        lead = self.lead
        parts = {name: _result(bands, self.quoted_at) for name, bands in self.bands.items()}
        warnings = list(lead.diagnostics().warnings)
        if paper := self.bands.get("paper"):
            dominance = dominance_warnings(paper.fit.weights)
            warnings += [f"With the paper's weights: {t}" for t in dominance if t not in warnings]
        warnings += value_warnings(self, list(parts.values()))
        if paper and len(parts) == 1:
            warnings.append("The paper's band is not a 68% interval; resample() gives one.")
        if not parts:
            warnings.append("This joint fit has no errors yet: save the result of its resample().")
        return overview(self) | {
            "setup": lead.setup and dataclasses.asdict(lead.setup),
            "calibrated": parts.get("calibrated"),
            "paper": parts.get("paper"),
            "calibration": calibration(lead)._asdict() if self.joint else None,
            "calibration_errors": self._calibration_errors(),
            "best_member": _best_member(lead),
            "warnings": warnings,
        }

    def as_text(self, summary: Json) -> str:
        data = [f"{report.data_text(each)}, χ² = {each['chi2']:.2f}" for each in summary["data"]]
        heading, body = f"The average of {summary['members']} members", []
        if result := summary["calibrated"] or summary["paper"]:
            heading += f" under the {result['weighting']} weights"
            errors = summary["calibration_errors"] or {}
            marginalised = {
                name: report.symmetric(summary["calibration"][name], sigma)
                for name, sigma in errors.items()
                if sigma and name != "h0"
            }
            body = [
                *report.value_lines(result, summary, self.quoted_priors),
                *report.parameter_lines(marginalised),
                *report.chi2_lines(result, summary["lcdm"], "infer --mocks N"),
                *_search_lines(result, find_kind(summary["kind"]).symbol),
            ]
        if summary["calibrated"] and summary["paper"]:
            body.append("The paper's own weights and band are in the files, under `paper`.")
        errors = "resampled 68% intervals" if summary["calibrated"] else "the paper's band"
        heading += f", with {errors}" * bool(result)
        best, unit = summary["best_member"], report.curve_unit(summary)
        formula = textwrap.shorten(printable(best["rounded"]), _LONGEST_FORMULA)
        name = report.curve_name(summary) + f" in {unit}" * bool(unit)
        if axis := self.lead.quantity.time_axis:
            name += f", for {self.variable} in {axis.meaning}"
        caption = f"Best member's {name}, rounded (χ² = {best['chi2']:.2f}):"
        return report.screen(summary, data, heading, body, caption, formula)

    def formula(self) -> tuple[str, str]:
        formula = self.lead.expression
        return to_text(formula, symbol=self.variable), to_latex(formula, self.variable, digits=15)

    def _calibration_errors(self) -> Json | None:
        if self.joint and isinstance(self.lead, Resampled):
            return calibration_errors(self.lead)._asdict()
        return None

    def own_figures(self) -> list[Drawing]:
        from gamejax import plots
        from gamejax.plots.style import LCDM

        figures = [partial(plots.l_curve, self.lead)]
        if self.lead.history.size:
            threshold = self.lcdm.chi2 if self.lcdm else None
            figures.append(partial(plots.convergence, self.lead, threshold, model=f"best {LCDM}"))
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
        "formula": to_text(formula, symbol=variable_of(fit)),
        "rounded": to_text(formula, digits, variable_of(fit)),
    }


def _search_lines(result: Json, symbol: str) -> list[str]:
    runs = "" if result["converged"] is None else f"; {result['converged']:.0%} of runs converged"
    lines = [f"{result['effective_members']:.0f} effective members{runs}"]
    noise = result["search_noise"]
    if None not in noise.values():
        lines.append(
            f"The search's own noise is {noise['f']:.0%} of the error on {symbol}, "
            f"{noise['slope']:.0%} on {symbol}′."
        )
    return lines
