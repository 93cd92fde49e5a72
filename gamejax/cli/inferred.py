"""How a posterior is presented."""

import functools
import textwrap
import warnings
from typing import ClassVar

from gamejax.cli import report
from gamejax.cli.inputs import printable
from gamejax.cli.results import Json, Results
from gamejax.cli.summary import as_json, number, overview, quoted_values, value_warnings
from gamejax.cosmology.priors import PLANCK_2018
from gamejax.data.quantity import Kind
from gamejax.errors import InputWarning
from gamejax.inference.formula import TOLERANCE, Formula, variable_of
from gamejax.inference.posterior import Posterior
from gamejax.parameters import Prior

_METHOD = "Peronaci, Martinelli and Nesseris (arXiv:2602.12870)"
_COVARIANCES = {"diagonal": "independent errors (diagonal covariance)", "full": "full covariance"}
_WIDTH, _MOST_OUTLIERS = 100, 8


class Inferred(Results):
    """One result, with the one prior on Ωm that shares no object with any built-in data."""

    lead: Posterior
    wider_levels: ClassVar[dict[str, float]] = {"95": 0.95}

    @property
    def quoted_priors(self) -> tuple[Prior, ...]:
        return (PLANCK_2018,)

    @property
    def variable(self) -> str:
        return str(variable_of(self.lead))

    @property
    def quoted_at(self) -> float:
        """Rounded as it is printed, or precise data would be quoted at another x than it says."""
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
        prior = next(iter(self.quoted_priors), None) if self.cosmological else None
        sources = [data.about.citation for data in post.likelihood.datasets]
        return overview(self) | {
            "quoted_prior": prior
            and {"name": prior.name, "mean": prior.mean, "sigma": prior.sigma},
            "posterior": result,
            "formula": {
                "text": str(formula),
                "latex": formula.latex,
                "size": formula.size,
                "chi2": number(formula.chi2),
                "deviation": number(formula.deviation),
            },
            "warnings": cautions,
            "cite": [f"GAME: {_METHOD}", *filter(None, sources), *([prior.name] if prior else [])],
        }

    def as_text(self, summary: Json) -> str:
        result, formula = summary["posterior"], summary["formula"]
        symbol = "H/H₀" if summary["relative"] else Kind(summary["kind"]).symbol
        unit = self._unit(summary)
        body = [
            *self.result_lines(summary),
            *_outlier_lines(result, len(summary["data"]) > 1),
            f"Mixing: R-hat = {_text(result['r_hat'], '.3f')} (1 is ideal), effective size "
            f"{_text(result['effective_size'], '.0f')}, after {result['sweeps']} sweeps",
        ]
        lines = [
            *(f"{report.data_text(d)}, {_COVARIANCES[d['covariance']]}" for d in summary["data"]),
            *["The errors were fitted, so χ² is no test of the curve."] * self._fits_a_level,
            "",
            f"Posterior, with 68% intervals (seed {summary['seed']}):",
            *(f"  {line}".rstrip() for line in body),
            "",
            f"Short formula{f' in {unit}' if unit else ''}, within "
            f"{_text(formula['deviation'], '.2f')}σ of the curve for {summary['variable']} from "
            f"{self.lead.quantity.range_text} (χ² = {_text(formula['chi2'], '.2f')}):",
            f"  {symbol}({summary['variable']}) = {formula['text']}",
            *report.warning_lines(summary),
            "",
            "Cite " + printable("; ".join(summary["cite"])) + ".",
        ]
        return "\n".join(map(_wrapped, lines))

    def result_lines(self, summary: Json) -> list[str]:
        result = summary["posterior"]
        return [
            *report.value_lines(result, summary, self.quoted_priors),
            *report.parameter_lines(result["parameters"], self._unit(summary)),
            _chi2_line(result, summary["lcdm"]),
        ]

    def formula(self) -> tuple[str, str]:
        return str(self._short), self._short.latex

    @property
    def _fits_a_level(self) -> bool:
        return any(not name.endswith("outlier_share") for name in self.lead.method.errors.draws)

    def _unit(self, summary: Json) -> str:
        """That of the curve."""
        usual = "" if summary["relative"] else report.USUAL_UNITS.get(summary["kind"], "")
        return printable(summary["y_unit"]) or usual

    @functools.cached_property
    def _short(self) -> Formula:
        with warnings.catch_warnings():
            # The summary says so itself, among its other warnings.
            warnings.filterwarnings("ignore", "no formula", InputWarning)
            return self.lead.formula(TOLERANCE)


def _outlier_lines(result: Json, several: bool) -> list[str]:
    if not any(name.endswith("outlier_share") for name in result["parameters"]):
        return []
    found, places = result["outliers"], []
    for each in found[:_MOST_OUTLIERS]:
        of = f" of {printable(each['data'])}" * several
        places.append(f"{each['row']}{of} ({each['x']:.6g}, {each['y']:.6g})")
    more = f", and {len(found) - len(places)} more in summary.json" * (len(found) > len(places))
    return [f"Outliers, by row from 0 (x, y): {', '.join(places) or 'none'}{more}"]


def _chi2_line(result: Json, lcdm: Json | None) -> str:
    line = f"χ² = {_text(result['chi2'], '.2f')} for {result['points']} points"
    if lcdm is None or result["chi2"] is None:
        return line
    gain = lcdm["chi2"] - result["chi2"]
    worth = (
        f"A free curve gains by chance too, so the gap of {gain:.2f} is not a significance."
        if gain > 0
        else "ΛCDM fits at least as well."
    )
    return f"{line}; the best ΛCDM has {lcdm['chi2']:.2f}. {worth}"


def _text(value: float | None, layout: str) -> str:
    return "not finite" if value is None else format(value, layout)


def _wrapped(line: str) -> str:
    """Broken at spaces only, so that no number is split."""
    return textwrap.fill(
        line, _WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
