"""How a posterior is presented."""

import functools
import warnings
from typing import ClassVar

from gamejax.cli.inputs import printable
from gamejax.cli.summaries import text as report
from gamejax.cli.summaries.numbers import as_json, number, overview, quoted_values, value_warnings
from gamejax.cli.summaries.results import Json, Results
from gamejax.cli.summaries.text import number_text
from gamejax.cosmology.analysis.significance import Significance
from gamejax.data.quantity import Quantity
from gamejax.inference.formulas.short_formula import TOLERANCE, Formula
from gamejax.inference.posterior.posterior import Posterior
from gamejax.results.fit import Fit
from gamejax.support.errors import InputWarning

_MOST_OUTLIERS = 8


class Inferred(Results):
    """The posterior, its short formula, and how its chains fared."""

    lead: Posterior
    wider_levels: ClassVar[dict[str, float]] = {"95": 0.95}

    def __init__(self, fit: Fit, significance: Significance | None = None) -> None:
        super().__init__(fit)
        self.significance = significance

    @property
    def quoted_at(self) -> float:
        """Rounded as it is printed, or precise data would be quoted at another x than it says."""
        if self.lead.quantity.time_axis:
            return super().quoted_at
        return float(self.lead.quantity.text(super().quoted_at))

    def summary(self) -> Json:
        post, formula, found = self.lead, self._short, self.lead.diagnostics()
        result = quoted_values(self.bands[post.uncertainty.name], self.quoted_at) | {
            "parameters": {name: as_json(band) for name, band in post.parameters.items()},
            "outliers": [each._asdict() for each in post.outliers()],
            "chi2": number(found.chi2),
            "points": found.points,
            "r_hat": found.r_hat and number(found.r_hat),
            "effective_size": number(found.effective_members),
            "sweeps": int(post.method.sweeps),
        }
        cautions = [*found.warnings, *value_warnings(self, [result])]
        if not formula.deviation <= TOLERANCE:
            cautions.append(
                f"No short formula stays within {TOLERANCE:g}σ of the curve; for values, use the "
                "table or the saved fit."
            )
        tested = self.significance
        return overview(self) | {
            "posterior": result,
            "p_value": tested
            and {"value": tested.p_value, "error": tested.error, "mocks": len(tested.mock_gains)},
            "formula": {
                "text": str(formula),
                "latex": formula.latex,
                "size": formula.size,
                "chi2": number(formula.chi2),
                "deviation": number(formula.deviation),
            },
            "warnings": cautions,
        }

    def as_text(self, summary: Json) -> str:
        result, formula, unit = summary["posterior"], summary["formula"], report.curve_unit(summary)
        body = [
            *self.result_lines(summary),
            *_outlier_lines(result, len(summary["data"]) > 1, self.lead.quantity),
            *["The errors were fitted, so χ² is no test of the curve."] * self._fits_a_level,
            f"Chains: R-hat = {number_text(result['r_hat'], '.3f')} (1 is ideal), effective size "
            f"{number_text(result['effective_size'], '.0f')}, after {result['sweeps']} sweeps",
        ]
        heading = f"{self.heading}, with 68% intervals"
        quantity = self.lead.quantity
        reach = " to ".join(map(quantity.text, quantity.x_range))
        if quantity.time_axis:
            reach += f" {quantity.time_axis.meaning}"
        caption = (
            f"Short formula{f' in {unit}' if unit else ''}, within "
            f"{number_text(formula['deviation'], '.2f')}σ of the curve for {summary['variable']} "
            f"from {reach} (χ² = {number_text(formula['chi2'], '.2f')}):"
        )
        short = f"{report.curve_name(summary)} = {formula['text']}"
        return report.screen(summary, self.data_lines(summary), heading, body, caption, short)

    @property
    def heading(self) -> str:
        return "Posterior"

    def data_lines(self, summary: Json) -> list[str]:
        unknown = "noise" in summary["posterior"]["parameters"]
        first, *others = summary["data"]
        return [
            report.data_text(first, "no errors given" * unknown),
            *map(report.data_text, others),
        ]

    def result_lines(self, summary: Json) -> list[str]:
        result, tested = summary["posterior"], summary["p_value"]
        chi2 = report.chi2_lines(result, summary["lcdm"], "--mocks N")
        return [
            *report.value_lines(result, summary, self.quoted_priors),
            *report.parameter_lines(result["parameters"], report.curve_unit(summary)),
            *([chi2[0], report.p_value_line(tested)] if tested else chi2),
        ]

    def formula(self) -> tuple[str, str]:
        return str(self._short), self._short.latex

    @property
    def _fits_a_level(self) -> bool:
        return any(not name.endswith("outlier_share") for name in self.lead.method.errors.draws)

    @functools.cached_property
    def _short(self) -> Formula:
        with warnings.catch_warnings():
            # The summary says so itself, among its other warnings.
            warnings.filterwarnings("ignore", "no formula", InputWarning)
            return self.lead.formula(TOLERANCE)


def _outlier_lines(result: Json, several: bool, quantity: Quantity) -> list[str]:
    if not any(name.endswith("outlier_share") for name in result["parameters"]):
        return []
    found, places = result["outliers"], []
    for each in found[:_MOST_OUTLIERS]:
        of = f" of {printable(each['data'])}" * several
        x = quantity.place_text(each["x"]) if quantity.time_axis else f"{each['x']:.6g}"
        places.append(f"{each['row']}{of} ({x}, {each['y']:.6g})")
    more = f", and {len(found) - len(places)} more in summary.json" * (len(found) > len(places))
    return [f"Outliers, by row from 0 (x, y): {', '.join(places) or 'none'}{more}"]
