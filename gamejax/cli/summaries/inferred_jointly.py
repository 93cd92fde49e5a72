"""How a joint posterior is presented."""

import functools
import math

import numpy as np

from gamejax.cli.inputs import printable
from gamejax.cli.summaries import text as report
from gamejax.cli.summaries.inferred import Inferred
from gamejax.cli.summaries.numbers import as_json, number
from gamejax.cli.summaries.results import FITTED, Drawing, Json
from gamejax.cosmology.analysis.best_fits import BestFit, best_fit
from gamejax.cosmology.expansion.cautions import LOW_RESPONSE
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.support.parameters import Prior

_REDSHIFTS = (0, 0.3, 0.6, 1, 1.5, 2)
_CURVES = {
    "hubble": "ln H, which assumes only FLRW distances",
    "dark-energy": "ln ρ_de, beside matter and radiation",
    "signed-dark-energy": "ρ_de of either sign, beside matter and radiation",
}


class InferredJointly(Inferred):
    """It adds w at several redshifts, the crossing of −1, and the parametric fits by probe."""

    lead: JointPosterior

    @property
    def quoted_priors(self) -> tuple[Prior, ...]:
        return () if self.lead.quantity.open_ended else super().quoted_priors

    @functools.cached_property
    def w0wacdm(self) -> BestFit:
        return best_fit(self.lead, evolving=True)

    def summary(self) -> Json:
        post, summary, (name,) = self.lead, super().summary(), self.quoted_matter
        (bands,), z = self.bands.values(), [z for z in _REDSHIFTS if z <= post.x_range[1]]
        ratios = post.width_ratio(np.array(z))
        responses = post.response(np.array(z))
        each = zip(z, bands.at_each(name, z), ratios, responses, strict=True)
        by_redshift = [
            {"z": at, **as_json(w), "width_ratio": ratio, "response": response}
            for at, w, ratio, response in each
        ]
        crossing = post.crossing(bands.matter[name])
        summary["posterior"] |= {
            "curve": post.reconstructed,
            "w_by_redshift": by_redshift,
            "low_response": _ranges_where(post.response(bands.x) < LOW_RESPONSE, bands.x),
            "chi2_by_prior": dict(post.prior_chi2),
            "crossing": crossing._asdict()
            | {"redshift": crossing.redshift and as_json(crossing.redshift)},
        }
        return summary | {
            "lcdm": summary["lcdm"] | _model(self.lcdm),
            "w0wacdm": _model(self.w0wacdm),
        }

    @property
    def heading(self) -> str:
        return f"Posterior of {_CURVES[self.lead.reconstructed]}"

    def data_lines(self, summary: Json) -> list[str]:
        """The table of χ² lists them all, so only a file's columns are left to say."""
        return [report.data_text(data) for data in summary["data"] if data["columns"]]

    def result_lines(self, summary: Json) -> list[str]:
        result, (name,) = summary["posterior"], self.quoted_matter
        return [
            *(["Nothing fixes H₀, so the curve is E = H/H₀."] if summary["relative"] else []),
            *report.parameter_lines(result["parameters"]),
            *([] if name == FITTED else [f"The curve's w takes Ωm from {name}."]),
            *_w_table(result["w_by_redshift"]),
            *_low_response_lines(result["low_response"], summary["x_range"][1]),
            *_crossing_lines(result["crossing"]),
            "",
            *_chi2_table(summary),
            *_w0wa_lines(summary, self._matter_of_w0wacdm()),
            report.p_value_line(summary["p_value"]),
        ]

    def _matter_of_w0wacdm(self) -> str:
        """Which Ωm goes with w0 and wa. It is never the one that the curve's w borrows."""
        omega_m = self.w0wacdm.parameters["omega_m"]
        if "omega_m" in self.lead.joint.priors:
            return f"Ωm fitted under its prior (best {omega_m:.3f})"
        if "omega_m" in self.lead.joint.parameters:
            return f"Ωm fixed at {omega_m:g}"
        return f"its own Ωm free (best {omega_m:.3f})"

    def own_figures(self) -> list[Drawing]:
        from gamejax import plots
        from gamejax.plots.parameters import shown_parameters

        (bands,), (name,) = self.bands.values(), self.quoted_matter
        models = [best.model for best in (self.lcdm, self.w0wacdm) if best]
        figures = [functools.partial(plots.dark_energy, self.lead, bands.matter[name], models)]
        contours = functools.partial(plots.parameter_contours, self.lead)
        return [*figures, contours] if shown_parameters(self.lead) else figures

    def own_columns(self) -> dict[str, np.ndarray]:
        (bands,) = self.bands.values()
        return {
            "width_ratio": self.lead.width_ratio(bands.x),
            "response": self.lead.response(bands.x),
        }


def _ranges_where(holds: np.ndarray, z: np.ndarray) -> list[list[float]]:
    """The first and the last z of each run in which `holds` is true."""
    edges = np.flatnonzero(np.diff(np.r_[False, holds, False])).reshape(-1, 2)
    return [[float(z[start]), float(z[stop - 1])] for start, stop in edges]


def _low_response_lines(ranges: list[list[float]], last: float) -> list[str]:
    if not ranges:
        return []
    places = [
        f"above z = {low:.2f}" if np.isclose(high, last) else f"from z = {low:.2f} to {high:.2f}"
        for low, high in ranges
    ]
    return [
        f"w is mostly the prior's {' and '.join(places)}: under {LOW_RESPONSE:.0%} of a true "
        "change there would show."
    ]


def _crossing_lines(crossing: Json) -> list[str]:
    """Without the prior's share, which is far below what ΛCDM's own data give."""
    if crossing["redshift"] is None:
        return ["w crosses −1 in none of the draws."]
    where = report.value_text(crossing["redshift"])
    return [
        f"w crosses −1 in {crossing['probability']:.1%} of the draws, at z = {where}.",
        "That share is no test of ΛCDM, since draws that scatter about w = −1 cross it too.",
    ]


def _model(best: BestFit | None) -> Json:
    assert best is not None
    by_probe = {name: part.chi2 for name, part in best.residuals.items()}
    return {
        "chi2": best.chi2,
        "chi2_by_probe": by_probe,
        "chi2_by_prior": dict(best.prior_chi2),
        "parameters": dict(best.parameters),
        "errors": {name: number(error) for name, error in best.errors.items()},
        "intervals": {name: list(map(number, ends)) for name, ends in best.intervals.items()},
    }


def _aligned(rows: list[list[str]], left: int) -> list[str]:
    """As a table, whose first `left` columns are set to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.ljust if i < left else str.rjust for i in range(len(widths))]
    return ["  ".join(s(c, w) for s, c, w in zip(sides, row, widths, strict=True)) for row in rows]


def _w_table(by_redshift: list[Json]) -> list[str]:
    """With as many of the redshifts as the screen has room for."""
    rows = [
        ["z", *(f"{each['z']:g}" for each in by_redshift)],
        ["w", *map(report.value_text, by_redshift)],
        ["response", *(f"{each['response']:.2f}" for each in by_redshift)],
    ]
    lines = _aligned(rows, len(rows[0]))
    fits = len(lines[0]) <= report.WIDTH - 2
    return lines if fits else _w_table([*by_redshift[:-2], by_redshift[-1]])


def _chi2_table(summary: Json) -> list[str]:
    data, models = summary["data"], (summary[name] for name in ("lcdm", "w0wacdm"))
    columns = [[each["chi2"] for each in data], *([*m["chi2_by_probe"].values()] for m in models)]
    labels = [[printable(each["name"]), each["covariance"], str(each["rows"])] for each in data]
    of_priors = [summary[name]["chi2_by_prior"] for name in ("posterior", "lcdm", "w0wacdm")]
    for parameter in of_priors[0]:
        labels.append([f"prior on {parameter}", "", "1"])
        for column, by_prior in zip(columns, of_priors, strict=True):
            column.append(by_prior[parameter])
    labels.append(["all", "", str(summary["posterior"]["points"])])
    cells = zip(*([f"{v:.2f}" for v in (*column, sum(column))] for column in columns), strict=True)
    heading = ["data", "covariance", "rows", "χ² of the curve", "ΛCDM", "w0waCDM"]
    return _aligned([heading, *([*a, *b] for a, b in zip(labels, cells, strict=True))], 2)


def _parameter_text(best: Json, name: str) -> str:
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
    return f"{name} = {report.value_text(band)}"


def _w0wa_lines(summary: Json, matter: str) -> list[str]:
    """Its gain has a χ² distribution with two degrees of freedom, if ΛCDM is true."""
    from scipy.special import ndtri_exp

    best = summary["w0wacdm"]
    gain = max(summary["lcdm"]["chi2"] - best["chi2"], 0)
    w0, wa = (_parameter_text(best, name) for name in ("w0", "wa"))
    sigmas = abs(ndtri_exp(-gain / 2 - math.log(2)))
    return [
        f"That w0waCDM has {w0} and {wa}, with {matter}.",
        f"Its gain on ΛCDM is worth {sigmas:.1f}σ.",
    ]
