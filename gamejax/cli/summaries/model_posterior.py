"""How the posterior of a curve with counts, limits, a shape or correlated noise is presented."""

from gamejax.cli.summaries import text
from gamejax.cli.summaries.posterior import PosteriorResults
from gamejax.cli.summaries.results import Json
from gamejax.data.dataset import describe_x_errors_and_limits
from gamejax.inference.posterior.model.observations import NoiseKind
from gamejax.inference.posterior.model.posterior import ModelPosterior


class ModelPosteriorResults(PosteriorResults):
    """Also the shape, and what kind of noise each observation has."""

    fit: ModelPosterior

    def _summarise_fit(self) -> Json:
        summary = super()._summarise_fit()
        summary["posterior"] |= {
            "shape": list(self.fit.shape_names),
            "is_exact": bool(self.fit.method.is_exact),
        }
        for entry, part in zip(summary["data"], self.fit.likelihood.predictions, strict=True):
            entry["noise"] = part.noise.value
            if part.data.about.columns or part.data.about.citation:
                entry["name"] = part.data.about.name
        return summary

    def _describe_data(self, summary: Json) -> list[str]:
        lines = []
        for entry, part in zip(summary["data"], self.fit.likelihood.predictions, strict=True):
            if part.noise is NoiseKind.POISSON:
                line = f"{text.describe_rows(entry)}, counts"
            else:
                line = text.describe_data(entry, part.had_errors)
            lines.append(", ".join([line, *describe_x_errors_and_limits(part.data)]))
        return lines

    def _describe_noise(self, result: Json) -> list[str]:
        parts = self.fit.likelihood.predictions
        lines = super()._describe_noise(result)
        if any(part.shared is not None for part in parts):
            lines.append("The noise is correlated along x, which χ² allows for.")
        if any(part.noise is NoiseKind.POISSON for part in parts):
            lines.append("The curve is the expected count in a row, and χ² is the deviance.")
        if any(part.data.limits is not None for part in parts):
            lines.append("A limit adds to χ² only where the curve breaks it.")
        if result["shape"]:
            lines.append(f"Every draw is {' and '.join(result['shape'])}.")
        return lines

    @property
    def _has_fitted_errors(self) -> bool:
        return any(
            name.endswith(("noise", "error_scale", "scatter")) for name in self.fit.parameters
        )
