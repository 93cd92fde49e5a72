"""How the second curves of a joint posterior are presented."""

import dataclasses

import jax
import numpy as np

from gamejax.cli.summaries.numbers import encode_band
from gamejax.cli.summaries.results import Json
from gamejax.cosmology.analysis.second_findings import examine_held_curves, examine_second_curve
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.second_curves import SecondKind


def summarise_second_curves(post: JointPosterior) -> Json:
    """The entry of each curve in `summary.json`, by its name."""
    summary = {}
    for name in post.joint.free:
        found = examine_second_curve(post, name)
        summary[name] = {
            "null": SecondKind(name).null,
            "parameter": SecondKind(name).parameter,
            "by_redshift": [{"z": z, **encode_band(band)} for z, band in found.bands.items()],
            "null_test": dataclasses.asdict(found.test),
            "degeneracies": found.degeneracies,
        }
    return summary


def summarise_held_curves(post: JointPosterior) -> Json:
    """The evidence against ΛCDM with no second curve."""
    found = examine_held_curves(post)
    return {
        "null_test": dataclasses.asdict(found.test),
        "w0wacdm_sigma": found.w0wacdm_sigma,
        "w0wacdm_sigma_if_free": found.w0wacdm_sigma_if_free,
    }


def tabulate_second_curves(
    post: JointPosterior, z: np.ndarray, wider_levels: dict[str, float]
) -> dict[str, np.ndarray]:
    """The columns of each curve at `z`. They are NaN above the data that it acts on."""
    columns = {}
    for name in post.joint.free:
        curve = post.curves[name]
        last = curve.x_range[1]
        band = jax.device_get(curve.band(np.minimum(z, last)))
        values = {"": band.value, "_sigma": band.sigma, "_lower": band.lower, "_upper": band.upper}
        for ending, level in wider_levels.items():
            wider = jax.device_get(curve.band(np.minimum(z, last), level=level))
            values |= {f"_lower{ending}": wider.lower, f"_upper{ending}": wider.upper}
        for ending, column in values.items():
            columns[f"posterior_{name}{ending}"] = np.where(z <= last * (1 + 1e-9), column, np.nan)
    return columns
