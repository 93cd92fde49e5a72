"""How a result of the paper's search is presented."""

import dataclasses
import textwrap
from functools import partial
from typing import cast

import numpy as np

from gamejax.cli.inputs import make_printable
from gamejax.cli.summaries import text
from gamejax.cli.summaries.numbers import (
    encode_number,
    encode_symmetric_band,
    summarise_data,
    summarise_values,
)
from gamejax.cli.summaries.results import Drawing, Json, Results
from gamejax.cosmology.analysis.bands import Bands
from gamejax.cosmology.analysis.calibration import calibration, calibration_errors
from gamejax.cosmology.analysis.findings import measure_search_noise
from gamejax.data.kinds import find_kind
from gamejax.ensemble.reconstruction import Reconstruction, Resampled
from gamejax.results.curve import POINTS
from gamejax.results.fit import name_variable
from gamejax.symbolic.printing import formula_digits, to_latex, to_text

_LONGEST_FORMULA = 400


class SearchResults(Results):
    """The calibrated result. The files hold the paper's too."""

    fit: Reconstruction

    def _summarise_fit(self) -> Json:
        fit = self.fit
        findings = self.findings
        readings = {
            name: _summarise_reading(bands, findings.quoted_at)
            for name, bands in findings.bands.items()
        }
        warnings = findings.list_search_warnings()
        constants = None
        errors = None
        if findings.is_joint:
            constants = calibration(fit)._asdict()
            if isinstance(fit, Resampled):
                errors = calibration_errors(fit)._asdict()
        return summarise_data(self) | {
            "setup": None if fit.setup is None else dataclasses.asdict(fit.setup),
            "calibrated": readings.get("calibrated"),
            "paper": readings.get("paper"),
            "calibration": constants,
            "calibration_errors": errors,
            "best_member": _summarise_best_member(fit),
            "warnings": warnings,
        }

    def format_summary(self, summary: Json) -> str:
        data_lines = [
            f"{text.describe_data(data)}, χ² = {data['chi2']:.2f}" for data in summary["data"]
        ]
        heading = f"The average of {summary['members']} members"
        body = []
        result = summary["calibrated"] or summary["paper"]
        if result:
            errors = "resampled 68% intervals" if summary["calibrated"] else "the paper's band"
            heading += f" under the {result['weighting']} weights, with {errors}"
            body += text.describe_values(result, summary, self.findings.quoted_priors)
            body += _describe_calibration(summary)
            body += text.describe_chi2(result, summary["lcdm"], "infer --mocks N")
            body += _describe_search(result, find_kind(summary["kind"]).symbol)
        if summary["calibrated"] and summary["paper"]:
            body.append("The paper's own weights and band are in the files, under `paper`.")
        caption = self._caption_formula(summary)
        formula = make_printable(summary["best_member"]["rounded"])
        formula = textwrap.shorten(formula, _LONGEST_FORMULA)
        return text.lay_out_screen(summary, data_lines, heading, body, caption, formula)

    def _caption_formula(self, summary: Json) -> str:
        name = text.format_curve_name(summary)
        unit = text.format_curve_unit(summary)
        if unit:
            name += f" in {unit}"
        axis = self.fit.quantity.time_axis
        if axis:
            name += f", for {self.variable} in {axis.meaning}"
        return f"Best member's {name}, rounded (χ² = {summary['best_member']['chi2']:.2f}):"

    def format_formula(self) -> tuple[str, str]:
        formula = self.fit.expression
        return to_text(formula, symbol=self.variable), to_latex(formula, self.variable, digits=15)

    def list_extra_figures(self) -> list[Drawing]:
        from gamejax import plots
        from gamejax.plots.style import LCDM

        figures = [partial(plots.l_curve, self.fit)]
        if self.fit.history.size:
            lcdm = self.findings.lcdm
            threshold = None if lcdm is None else lcdm.chi2
            figures.append(partial(plots.convergence, self.fit, threshold, model=f"best {LCDM}"))
        return figures


def _summarise_reading(bands: Bands, x: float) -> Json:
    """The fit under one of its uncertainties, with its values at `x`."""
    fit = cast(Reconstruction, bands.fit)
    diagnostics = fit.diagnostics()
    return {
        "weighting": fit.weighting,
        "lambda": float(fit.lambda_),
        "effective_members": diagnostics.effective_members,
        "chi2": diagnostics.chi2,
        "points": diagnostics.points,
        "converged": diagnostics.converged,
        "search_noise": {
            "f": encode_number(measure_search_noise(fit, order=0)),
            "slope": encode_number(measure_search_noise(fit, order=1)),
        },
    } | summarise_values(bands, x)


def _summarise_best_member(fit: Reconstruction) -> Json:
    index = fit.best_index
    formula = fit.members.expression(index)
    # Rounding must show neither beside the data's errors nor in the shape of the curve.
    typical_error = min(np.median(data.sigma) for data in fit.likelihood.datasets)
    curve_range = np.ptp(fit(fit.quantity.grid(POINTS)))
    tolerance = min(typical_error / 20, curve_range / 1000)
    digits = formula_digits(formula, fit.quantity.grid(3), tolerance)
    return {
        "chi2": float(fit.chi2[index]),
        "formula": to_text(formula, symbol=name_variable(fit)),
        "rounded": to_text(formula, digits, name_variable(fit)),
    }


def _describe_calibration(summary: Json) -> list[str]:
    """The marginalised constants that have an error, but for H₀, which has its own line."""
    errors = summary["calibration_errors"] or {}
    constants = {}
    for name, sigma in errors.items():
        if sigma and name != "h0":
            constants[name] = encode_symmetric_band(summary["calibration"][name], sigma)
    return text.describe_parameters(constants)


def _describe_search(result: Json, symbol: str) -> list[str]:
    members = f"{result['effective_members']:.0f} effective members"
    if result["converged"] is not None:
        members += f"; {result['converged']:.0%} of runs converged"
    lines = [members]
    noise = result["search_noise"]
    if None not in noise.values():
        lines.append(
            f"The search's own noise is {noise['f']:.0%} of the error on {symbol}, "
            f"{noise['slope']:.0%} on {symbol}′."
        )
    return lines
