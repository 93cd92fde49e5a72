"""How a joint posterior is presented."""

import functools

import numpy as np

from gamejax.cli import report
from gamejax.cli.inferred import Inferred
from gamejax.cli.inputs import printable
from gamejax.cli.results import FITTED, Drawing, Json
from gamejax.cli.summary import as_json
from gamejax.cosmology.comparison import BestFit, best_fit
from gamejax.cosmology.joint_posterior import JointPosterior
from gamejax.cosmology.significance import Significance
from gamejax.parameters import Prior

_REDSHIFTS = (0, 0.3, 0.6, 1, 1.5, 2)
_CURVES = {
    "hubble": "ln H, with only FLRW distances assumed",
    "dark-energy": "ln ρ_de, beside matter, radiation and a neutrino",
    "signed-dark-energy": "ρ_de, which may change sign, beside matter, radiation and a neutrino",
}


class InferredJointly(Inferred):
    """It adds w at several redshifts, the crossing of −1, and the parametric fits by probe."""

    lead: JointPosterior

    def __init__(self, fit: JointPosterior, significance: Significance | None = None) -> None:
        super().__init__(fit)
        self.significance = significance

    @property
    def quoted_priors(self) -> tuple[Prior, ...]:
        return () if self.lead.quantity.open_ended else super().quoted_priors

    @functools.cached_property
    def w0wacdm(self) -> BestFit:
        return best_fit(self.lead, evolving=True)

    def summary(self) -> Json:
        post, summary, (name,) = self.lead, super().summary(), self.quoted_matter
        (bands,), z = self.bands.values(), [z for z in _REDSHIFTS if z <= post.x_range[1]]
        each = zip(z, bands.at_each(name, z), post.width_ratio(np.array(z)), strict=True)
        crossing, found = post.crossing(bands.matter[name]), self.significance
        summary["posterior"] |= {
            "curve": post.reconstructed,
            "w_by_redshift": [{"z": z, **as_json(w), "width_ratio": ratio} for z, w, ratio in each],
            "crossing": crossing._asdict()
            | {"redshift": crossing.redshift and as_json(crossing.redshift)},
        }
        return summary | {
            "lcdm": summary["lcdm"] | _model(self.lcdm),
            "w0wacdm": _model(self.w0wacdm),
            "p_value": found
            and {"value": found.p_value, "error": found.error, "mocks": len(found.mock_gains)},
        }

    def result_lines(self, summary: Json) -> list[str]:
        result, (name,) = summary["posterior"], self.quoted_matter
        crossing, matter = result["crossing"], "" if name == FITTED else f", with Ωm from {name}"
        where = crossing["redshift"] and f" at z = {report.value_text(crossing['redshift'])}"
        return [
            f"The curve is {_CURVES[result['curve']]}.",
            *(["Nothing fixes H₀, so H is given as H/H₀."] if summary["relative"] else []),
            *report.parameter_lines(result["parameters"]),
            "",
            f"{'z':<5}{f'w{matter}':<32}width over the prior's",
            *(
                f"{row['z']:<5g}{report.value_text(row):<32}{row['width_ratio']:.2f}"
                for row in result["w_by_redshift"]
            ),
            f"w crosses −1{where or ''}, with probability {crossing['probability']:.3f} "
            f"({crossing['prior_probability']:.2f} before the data).",
            "",
            *_chi2_table(summary),
            _p_value_line(summary["p_value"]),
        ]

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
        return {"width_ratio": self.lead.width_ratio(bands.x)}


def _model(best: BestFit | None) -> Json:
    assert best is not None
    by_probe = {name: part.chi2 for name, part in best.residuals.items()}
    return {"chi2": best.chi2, "chi2_by_probe": by_probe, "parameters": dict(best.parameters)}


def _chi2_table(summary: Json) -> list[str]:
    names, evolving = [data["name"] for data in summary["data"]], summary["w0wacdm"]["parameters"]
    rows = {
        "the curve": [data["chi2"] for data in summary["data"]],
        "best ΛCDM": list(summary["lcdm"]["chi2_by_probe"].values()),
        "best w0waCDM": list(summary["w0wacdm"]["chi2_by_probe"].values()),
    }
    widths = [max(len(name), 7) + 2 for name in (*names, "total")]

    def line(label: str, cells: list[str]) -> str:
        return f"{label:<13}" + "".join(map(str.rjust, cells, widths))

    return [
        line("χ²", [*map(printable, names), "total"]),
        *(line(label, [f"{v:.2f}" for v in (*row, sum(row))]) for label, row in rows.items()),
        f"That w0waCDM has w0 = {evolving['w0']:.2f} and wa = {evolving['wa']:.2f}.",
    ]


def _p_value_line(found: Json | None) -> str:
    if found is None:
        return "A free curve gains χ² by chance too; --mocks N gives the p-value of ΛCDM."
    least = ", the least that they can give" * (found["value"] * (found["mocks"] + 1) < 1.5)
    value = f"{found['value']:.2g} ± {found['error']:.2g}"
    return f"ΛCDM has p = {value} from {found['mocks']} mocks{least}."
