"""How a comparison of models of dark energy is presented."""

import numpy as np

from gamejax.cli.summaries.numbers import encode_band, encode_number
from gamejax.cli.summaries.results import Json
from gamejax.cosmology.analysis.comparison import ComparedModel, ModelComparison


def encode_comparison(comparison: ModelComparison) -> Json:
    models = [_encode_model(model, comparison.z) for model in comparison.models.values()]
    return {"models": models, "notes": list(comparison.notes)}


def _encode_model(model: ComparedModel, redshifts: tuple[float, ...]) -> Json:
    post = model.posterior
    return {
        "curve": post.reconstructed,
        "name": model.name,
        "log_evidence": encode_number(post.log_evidence.value),
        "log_evidence_error": encode_number(post.log_evidence.error),
        "log_bayes_factor": encode_number(model.log_bayes_factor.value),
        "log_bayes_factor_error": encode_number(model.log_bayes_factor.error),
        "chi2": model.chi2,
        "w_by_redshift": [{"z": z, **encode_band(model.w(np.array(z)))} for z in redshifts],
        "parameters": {name: encode_band(band) for name, band in post.parameters.items()},
    }


def describe_comparison(comparison: ModelComparison) -> list[str]:
    heading = "The same data under each prior on w, with the χ² of the draws' mean prediction:"
    return ["", heading, *comparison.format_table(), *comparison.notes]
