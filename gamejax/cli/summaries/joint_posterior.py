"""How a joint posterior is presented."""

import dataclasses
import math
from functools import partial

import numpy as np

from gamejax.cli.inputs import make_printable
from gamejax.cli.summaries import text
from gamejax.cli.summaries.comparison import describe_comparison, encode_comparison
from gamejax.cli.summaries.derived import present_derived
from gamejax.cli.summaries.numbers import encode_band, encode_number
from gamejax.cli.summaries.posterior import PosteriorResults
from gamejax.cli.summaries.results import Drawing, Json
from gamejax.cli.summaries.second_curves import (
    summarise_held_curves,
    summarise_second_curves,
    tabulate_second_curves,
)
from gamejax.cli.summaries.tensions import describe_discord, encode_tensions
from gamejax.cosmology.analysis.bands import FITTED
from gamejax.cosmology.analysis.best_fits import BestFit
from gamejax.cosmology.analysis.comparison import ModelComparison, cite_models
from gamejax.cosmology.analysis.findings import find_low_response_ranges, tabulate_w
from gamejax.cosmology.analysis.null_tests import null_test
from gamejax.cosmology.analysis.significance import Significance
from gamejax.cosmology.analysis.tensions import CITATION as TENSION_CITATION
from gamejax.cosmology.analysis.tensions import find_discord
from gamejax.cosmology.expansion.cautions import LOW_RESPONSE
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.labels import SECOND_CURVES
from gamejax.cosmology.model.parametric import LCDM, BinnedW
from gamejax.cosmology.probes.ladder import find_ladder

_CURVES = {
    "hubble": "ln H, which assumes only FLRW distances",
    "dark-energy": "ln ρ_de, beside matter and radiation",
    "signed-dark-energy": "ρ_de of either sign, beside matter and radiation",
    "flexible-dark-energy": "ln ρ_de with the flexible prior, beside matter and radiation",
    "lcdm": "ΛCDM",
    "w0wa": "w0waCDM",
}
_FORMS = {
    "duality": "η = (1 + z)^epsilon",
    "magnitude": "ΔM_B = 5 epsilon log10(1 + z)",
    "gravity": "ln(G_eff/G) = mu_0/(0.7 + 0.3 (1 + z)³)",
}
# No errors are known to be Gaussian beyond this.
_MOST_SIGMA = 5


class JointPosteriorResults(PosteriorResults):
    """It adds w at several redshifts, the crossing of −1, and the parametric fits by probe."""

    fit: JointPosterior
    comparison: ModelComparison | None = None

    def __init__(
        self,
        fit: JointPosterior,
        significance: Significance | None = None,
        derive: tuple[str, ...] = (),
    ) -> None:
        super().__init__(fit, significance)
        omega_m = self.bands.matter[self.findings.quoted_w_name]
        self.derived = present_derived(derive, fit, self.bands.x, omega_m)

    @property
    def heading(self) -> str:
        kind = self.fit.curve_kind
        if isinstance(kind, BinnedW):
            edges = ", ".join(f"{edge:g}" for edge in kind.edges)
            return f"Posterior of w in bins between z = {edges}"
        return f"Posterior of {_CURVES[kind.value]}"

    @property
    def _lcdm(self) -> BestFit:
        assert self.findings.lcdm is not None
        return self.findings.lcdm

    def _summarise_fit(self) -> Json:
        post = self.fit
        summary = super()._summarise_fit()
        w_name = self.findings.quoted_w_name
        w_by_redshift = [
            {
                "z": row.z,
                **encode_band(row.w),
                "width_ratio": row.width_ratio,
                "response": row.response,
            }
            for row in tabulate_w(post, self.bands, w_name)
        ]
        crossing = post.crossing(self.bands.matter[w_name])._asdict()
        if crossing["redshift"] is not None:
            crossing["redshift"] = encode_band(crossing["redshift"])
        summary["posterior"] |= {
            "curve": post.reconstructed,
            "w_by_redshift": w_by_redshift,
            "low_response": find_low_response_ranges(post, self.bands.x),
            "chi2_by_prior": dict(post.prior_chi2),
            "crossing": crossing,
        }
        summary["lcdm"] |= _encode_best_fit(self._lcdm)
        summary["w0wacdm"] = _encode_best_fit(self.findings.w0wacdm)
        summary["comparison"] = None
        curves = [post.reconstructed]
        if self.comparison is not None:
            summary["comparison"] = encode_comparison(self.comparison)
            curves += self.comparison.models
        summary["cite"] += cite_models(curves)
        summary["null_test"] = None
        if post.curve_kind != LCDM:
            summary["null_test"] = dataclasses.asdict(null_test(post, seed=post.seed))
        if post.joint.free:
            summary["second_curves"] = summarise_second_curves(post)
        if post.joint.free and post.curve_kind != LCDM:
            summary["without_second_curves"] = summarise_held_curves(post)
        summary["derived"] = {name: each.summarise() for name, each in self.derived.items()}
        summary["cite"] += [each.citation for each in self.derived.values()]
        in_lcdm, in_w0wacdm = map(encode_tensions, self.findings.tensions)
        summary["tensions"] = {"lcdm": in_lcdm, "w0wacdm": in_w0wacdm}
        if find_discord(*self.findings.tensions):
            summary["cite"].append(TENSION_CITATION)
        return summary

    def _describe_data(self, summary: Json) -> list[str]:
        """The table of χ² lists them all, which leaves a file's columns and any tension."""
        lines = [text.describe_data(data) for data in summary["data"] if data["columns"]]
        discord = find_discord(*self.findings.tensions)
        return lines + describe_discord(discord) if discord else lines

    def _describe_result(self, summary: Json) -> list[str]:
        result = summary["posterior"]
        lines = []
        if summary["relative"]:
            lines.append("Nothing fixes H₀, so the curve is E = H/H₀.")
        lines += text.describe_parameters(result["parameters"])
        if self.findings.quoted_w_name != FITTED:
            lines.append(f"The curve's w takes Ωm from {self.findings.quoted_w_name}.")
        if self.fit.curve_kind != LCDM:
            lines += _describe_w(result, summary["x_range"][1])
        lines.append("")
        lines += _format_chi2_table(summary)
        lines += self._describe_w0wacdm(summary["w0wacdm"])
        if summary["null_test"] is not None:
            lines.append(_describe_null_test(summary["null_test"]))
        if summary["p_value"] is not None:
            lines.append(f"By the gain in χ², {text.describe_p_value(summary['p_value'])}")
        for name in summary.get("second_curves", ()):
            lines += ["", *_describe_second_curve(name, summary)]
        if "without_second_curves" in summary:
            lines += _describe_held_curves(summary)
        for name, each in self.derived.items():
            lines += ["", *each.describe(summary["derived"][name])]
        if self.comparison is not None:
            lines += describe_comparison(self.comparison)
        return lines

    def _describe_w0wacdm(self, w0wacdm: Json) -> list[str]:
        w0 = _format_parameter(w0wacdm, "w0")
        wa = _format_parameter(w0wacdm, "wa")
        # The Ωm that goes with w0 and wa is never the one that the curve's w borrows.
        omega_m = w0wacdm["parameters"]["omega_m"]
        if "omega_m" in self.fit.joint.priors:
            matter = f"Ωm fitted under its prior (best {omega_m:.3f})"
        elif "omega_m" in self.fit.joint.parameters:
            matter = f"Ωm fixed at {omega_m:g}"
        else:
            matter = f"its own Ωm free (best {omega_m:.3f})"
        sigma = self.findings.w0wacdm.sigma_over(self._lcdm)
        return [
            f"That w0waCDM has {w0} and {wa}, with {matter}.",
            f"Its gain on ΛCDM is worth {sigma:.1f}σ.",
        ]

    def list_extra_figures(self) -> list[Drawing]:
        from gamejax import plots
        from gamejax.plots.parameters import shown_parameters

        omega_m = self.bands.matter[self.findings.quoted_w_name]
        models = [self._lcdm.model, self.findings.w0wacdm.model]
        figures = [partial(plots.dark_energy, self.fit, omega_m, models)]
        if self.fit.joint.free:
            figures.append(partial(plots.second_curves, self.fit))
        if self.comparison is not None:
            figures.append(partial(plots.models_of_dark_energy, self.comparison))
        if shown_parameters(self.fit):
            figures.append(partial(plots.parameter_contours, self.fit))
        figures += [each.prepare_figure() for each in self.derived.values()]
        if find_ladder(self.fit.joint.probes) and "h0" in shown_parameters(self.fit):
            figures.append(partial(plots.distance_ladder, self.fit))
        return figures + super().list_extra_figures()

    def list_extra_columns(self) -> dict[str, np.ndarray]:
        columns = {
            "width_ratio": self.fit.width_ratio(self.bands.x),
            "response": self.fit.response(self.bands.x),
        } | tabulate_second_curves(self.fit, self.bands.x, self.wider_levels)
        for each in self.derived.values():
            columns |= each.list_columns()
        return columns


def _encode_best_fit(best: BestFit) -> Json:
    return {
        "chi2": best.chi2,
        "chi2_by_probe": {name: part.chi2 for name, part in best.residuals.items()},
        "chi2_by_prior": dict(best.prior_chi2),
        "parameters": dict(best.parameters),
        "errors": {name: encode_number(error) for name, error in best.errors.items()},
        "intervals": {
            name: list(map(encode_number, ends)) for name, ends in best.intervals.items()
        },
    }


def _describe_w(result: Json, last_z: float) -> list[str]:
    lines = _format_w_table(result["w_by_redshift"])
    if result["low_response"]:
        lines.append(_describe_low_response(result["low_response"], last_z))
    return lines + _describe_crossing(result["crossing"])


def _describe_low_response(ranges: list[list[float]], last_z: float) -> str:
    places = []
    for low, high in ranges:
        if np.isclose(high, last_z):
            places.append(f"above z = {low:.2f}")
        else:
            places.append(f"from z = {low:.2f} to {high:.2f}")
    return (
        f"w is mostly the prior's {' and '.join(places)}: under {LOW_RESPONSE:.0%} of a true "
        "change there would show."
    )


def _describe_crossing(crossing: Json) -> list[str]:
    """Without the prior's share, which is far below what ΛCDM's own data give."""
    if crossing["redshift"] is None:
        return ["w crosses −1 in none of the draws."]
    redshift = text.format_band(crossing["redshift"])
    return [
        f"w crosses −1 in {crossing['probability']:.1%} of the draws, at z = {redshift}.",
        "That share is no test of ΛCDM, since draws that scatter about w = −1 cross it too.",
    ]


def _describe_null_test(test: Json, subject: str = "The curve against ΛCDM") -> str:
    factor = f"{test['log_bayes_factor']:+.2f} ± {test['log_bayes_factor_error']:.2f}"
    if test["sigma"] > _MOST_SIGMA:
        p_value = f"p < 6e-07 (over {_MOST_SIGMA}σ)"
    else:
        # Both to the second digit of p.
        digits = 1 - math.floor(math.log10(test["p_value"]))
        error = max(test["error"], 10.0**-digits)
        value_and_error = f"{test['p_value']:.{digits}f} ± {error:.{digits}f}"
        p_value = f"p = {value_and_error} ({test['sigma']:.1f}σ)"
    return f"{subject}: {p_value}, ln(Bayes factor) = {factor}."


def _describe_second_curve(name: str, summary: Json) -> list[str]:
    curve = summary["second_curves"][name]
    symbol = SECOND_CURVES[name].text
    rows = [["z"], [symbol]]
    for entry in curve["by_redshift"]:
        wider = [[*rows[0], f"{entry['z']:g}"], [*rows[1], text.format_band(entry)]]
        if len(_align_table(wider, len(wider[0]))[1]) <= text.WIDTH - 2:
            rows = wider
    parameter = curve["parameter"]
    of_lcdm = _format_parameter(summary["lcdm"], parameter)
    of_w0wacdm = _format_parameter(summary["w0wacdm"], parameter)
    subject = f"Against {symbol} = {curve['null']:g}"
    return [
        f"All the fits above leave {name} free:",
        *_align_table(rows, left_columns=len(rows[0])),
        _describe_null_test(curve["null_test"], subject),
        f"The best fits have {_FORMS[name]}, with {of_lcdm} in ΛCDM and {of_w0wacdm} in w0waCDM.",
        curve["degeneracies"],
    ]


def _describe_held_curves(summary: Json) -> list[str]:
    held = summary["without_second_curves"]
    curves = summary["second_curves"].items()
    nulls = " and ".join(
        f"{SECOND_CURVES[name].text} = {curve['null']:g}" for name, curve in curves
    )
    return [
        "",
        _describe_null_test(held["null_test"], f"With {nulls}, the curve against ΛCDM"),
        f"So the evidence against ΛCDM goes from {held['null_test']['sigma']:.1f}σ to "
        f"{summary['null_test']['sigma']:.1f}σ with this freedom, and w0waCDM's gain from "
        f"{held['w0wacdm_sigma']:.1f}σ to {held['w0wacdm_sigma_if_free']:.1f}σ.",
    ]


def _align_table(rows: list[list[str]], left_columns: int) -> list[str]:
    """The first `left_columns` are set to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = []
        for index, cell in enumerate(row):
            justify = str.ljust if index < left_columns else str.rjust
            cells.append(justify(cell, widths[index]))
        lines.append("  ".join(cells))
    return lines


def _format_w_table(w_by_redshift: list[Json]) -> list[str]:
    """With as many of the redshifts as the screen has room for, and always the last."""
    rows = [["z"], ["w"], ["response"]]
    for entry in w_by_redshift:
        rows[0].append(f"{entry['z']:g}")
        rows[1].append(text.format_band(entry))
        rows[2].append(f"{entry['response']:.2f}")
    lines = _align_table(rows, left_columns=len(rows[0]))
    if len(lines[0]) <= text.WIDTH - 2:
        return lines
    without_last_but_one = w_by_redshift[:-2] + w_by_redshift[-1:]
    return _format_w_table(without_last_but_one)


def _format_chi2_table(summary: Json) -> list[str]:
    """A row for each data set, for each prior and for their sum; a column for each model."""
    posterior = summary["posterior"]
    lcdm = summary["lcdm"]
    w0wacdm = summary["w0wacdm"]
    labels = []
    chi2_rows = []
    for data, of_lcdm, of_w0wacdm in zip(
        summary["data"],
        lcdm["chi2_by_probe"].values(),
        w0wacdm["chi2_by_probe"].values(),
        strict=True,
    ):
        labels.append([make_printable(data["name"]), data["covariance"], str(data["rows"])])
        chi2_rows.append([data["chi2"], of_lcdm, of_w0wacdm])
    for parameter in posterior["chi2_by_prior"]:
        labels.append([f"prior on {parameter}", "", "1"])
        chi2_rows.append(
            [model["chi2_by_prior"][parameter] for model in (posterior, lcdm, w0wacdm)]
        )
    labels.append(["all", "", str(posterior["points"])])
    chi2_rows.append([sum(column) for column in zip(*chi2_rows, strict=True)])

    rows = [["data", "covariance", "rows", "χ² of the curve", "ΛCDM", "w0waCDM"]]
    for label, chi2_row in zip(labels, chi2_rows, strict=True):
        rows.append(label + [f"{chi2:.2f}" for chi2 in chi2_row])
    return _align_table(rows, left_columns=2)


def _format_parameter(best: Json, name: str) -> str:
    """With both sides where they differ, and in words where the data set no bound."""
    value = best["parameters"][name]
    lower, upper = best["intervals"][name]
    if lower is None and upper is None:
        return f"{name} = {value:.3g} (unbounded)"
    if lower is None:
        return f"{name} = {value:.3g} (below {upper:.3g}, with no lower bound)"
    if upper is None:
        return f"{name} = {value:.3g} (above {lower:.3g}, with no upper bound)"
    band = {"value": value, "sigma": best["errors"][name], "lower": lower, "upper": upper}
    return f"{name} = {text.format_band(band)}"
