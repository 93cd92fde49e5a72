"""How a posterior is presented."""

import functools
import warnings
from typing import ClassVar

from gamejax.cli.inputs import make_printable
from gamejax.cli.summaries import text
from gamejax.cli.summaries.numbers import (
    encode_band,
    encode_number,
    summarise_data,
    summarise_values,
)
from gamejax.cli.summaries.results import Drawing, Json, Results
from gamejax.cosmology.analysis.bands import Bands
from gamejax.cosmology.analysis.significance import Significance
from gamejax.inference.formulas.short_formula import TOLERANCE, Formula
from gamejax.inference.posterior.posterior import Posterior
from gamejax.results.fit import Fit
from gamejax.support.errors import InputWarning

_MOST_OUTLIERS = 8


class PosteriorResults(Results):
    """The posterior, its short formula, and how its chains fared."""

    fit: Posterior
    wider_levels: ClassVar[dict[str, float]] = {"95": 0.95}

    def __init__(self, fit: Fit, significance: Significance | None = None) -> None:
        super().__init__(fit)
        self.significance = significance

    @property
    def bands(self) -> Bands:
        return self.findings.bands[self.fit.uncertainty.name]

    @property
    def heading(self) -> str:
        return "Posterior"

    def _summarise_fit(self) -> Json:
        post = self.fit
        formula = self._short_formula
        diagnostics = post.diagnostics()
        result = summarise_values(self.bands, self.findings.quoted_at) | {
            "parameters": {name: encode_band(band) for name, band in post.parameters.items()},
            "outliers": [outlier._asdict() for outlier in post.outliers()],
            "noise_varies": post.noise_varies,
            "chi2": encode_number(diagnostics.chi2),
            "points": diagnostics.points,
            "r_hat": encode_number(diagnostics.r_hat),
            "effective_size": encode_number(diagnostics.effective_members),
            "sweeps": int(post.method.sweeps),
        }
        cautions = [*diagnostics.warnings, *self.findings.list_value_warnings()]
        if not formula.deviation <= TOLERANCE:
            cautions.append(
                f"No short formula stays within {TOLERANCE:g}σ of the curve; for values, use the "
                "table or the saved fit."
            )
        p_value = None
        if self.significance is not None:
            p_value = {
                "value": self.significance.p_value,
                "error": self.significance.error,
                "mocks": len(self.significance.mock_gains),
            }
        return summarise_data(self) | {
            "posterior": result,
            "p_value": p_value,
            "formula": {
                "text": str(formula),
                "latex": formula.latex,
                "size": formula.size,
                "chi2": encode_number(formula.chi2),
                "deviation": encode_number(formula.deviation),
            },
            "warnings": cautions,
        }

    def format_summary(self, summary: Json) -> str:
        result = summary["posterior"]
        body = self._describe_result(summary)
        if any(name.endswith("outlier_share") for name in result["parameters"]):
            body.append(self._describe_outliers(summary))
        body += self._describe_noise(result)
        body.append(_describe_sampling(result))
        data = self._describe_data(summary)
        heading = f"{self.heading}, with 68% intervals"
        caption = self._caption_formula(summary)
        formula = f"{text.format_curve_name(summary)} = {summary['formula']['text']}"
        return text.lay_out_screen(summary, data, heading, body, caption, formula)

    def format_formula(self) -> tuple[str, str]:
        return str(self._short_formula), self._short_formula.latex

    def list_extra_figures(self) -> list[Drawing]:
        from gamejax import plots

        return [functools.partial(plots.checks, self.fit)]

    def _describe_data(self, summary: Json) -> list[str]:
        has_errors = "noise" not in summary["posterior"]["parameters"]
        lines = [text.describe_data(summary["data"][0], has_errors)]
        lines += [text.describe_data(slopes) for slopes in summary["data"][1:]]
        return lines

    def _describe_noise(self, result: Json) -> list[str]:
        lines = []
        if result["noise_varies"]:
            lines.append("The size of the noise varies along x, so its level is a typical one.")
        elif "noise" in result["parameters"]:
            lines.append("The size of the noise is taken to be constant.")
        if self._has_fitted_errors:
            lines.append("The errors were fitted, so χ² is no test of the curve.")
        return lines

    def _describe_result(self, summary: Json) -> list[str]:
        result = summary["posterior"]
        lines = text.describe_values(result, summary, self.findings.quoted_priors)
        lines += text.describe_parameters(result["parameters"], text.format_curve_unit(summary))
        if summary["kind"] == "hubble" and summary["quoted_prior"]:
            prior = summary["quoted_prior"]
            flag = f"--parameter omega_m={prior['mean']:g}+-{prior['sigma']:g}"
            lines.append(f"For a w(0) to quote, with a more reliable band, add {flag}.")
        chi2_lines = text.describe_chi2(result, summary["lcdm"], "--mocks N")
        if summary["p_value"] is None:
            return lines + chi2_lines
        # The p-value replaces the line on what the gap might be worth.
        return [*lines, chi2_lines[0], text.describe_p_value(summary["p_value"])]

    def _describe_outliers(self, summary: Json) -> str:
        quantity = self.fit.quantity
        outliers = summary["posterior"]["outliers"]
        places = []
        for outlier in outliers[:_MOST_OUTLIERS]:
            row = str(outlier["row"])
            if len(summary["data"]) > 1:
                row += f" of {make_printable(outlier['data'])}"
            x = quantity.place_text(outlier["x"]) if quantity.time_axis else f"{outlier['x']:.6g}"
            places.append(f"{row} ({x}, {outlier['y']:.6g})")
        listing = ", ".join(places) or "none"
        if len(outliers) > len(places):
            listing += f", and {len(outliers) - len(places)} more in summary.json"
        return f"Outliers, by row from 0 (x, y): {listing}"

    def _caption_formula(self, summary: Json) -> str:
        quantity = self.fit.quantity
        unit = text.format_curve_unit(summary)
        title = f"Short formula in {unit}" if unit else "Short formula"
        x_range = " to ".join(map(quantity.text, quantity.x_range))
        if quantity.time_axis:
            x_range += f" {quantity.time_axis.meaning}"
        deviation = text.format_number(summary["formula"]["deviation"], ".2f")
        chi2 = text.format_number(summary["formula"]["chi2"], ".2f")
        return (
            f"{title}, within {deviation}σ of the curve for {summary['variable']} from {x_range} "
            f"(χ² = {chi2}):"
        )

    @property
    def _has_fitted_errors(self) -> bool:
        return any(not name.endswith("outlier_share") for name in self.fit.method.errors.draws)

    @functools.cached_property
    def _short_formula(self) -> Formula:
        with warnings.catch_warnings():
            # The summary says so itself, among its other warnings.
            warnings.filterwarnings("ignore", "no formula", InputWarning)
            return self.fit.formula(TOLERANCE)


def _describe_sampling(result: Json) -> str:
    r_hat = text.format_number(result["r_hat"], ".3f")
    effective_size = text.format_number(result["effective_size"], ".0f")
    if not result["sweeps"]:
        return f"Draws: effective size {effective_size}; with no genes, there are no chains"
    return (
        f"Chains: R-hat = {r_hat} (1 is ideal), effective size {effective_size}, after "
        f"{result['sweeps']} sweeps"
    )
