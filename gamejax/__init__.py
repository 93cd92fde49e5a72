"""Reconstruct a function and its derivatives from noisy data, without assuming a model.

>>> import gamejax as gj
>>> gj.datasets.cosmic_chronometers()
<Dataset 'cosmic chronometers': 33 rows with independent errors>
"""

from typing import TYPE_CHECKING

import gamejax.cosmology.kinds  # noqa: F401  (it registers H and μ as kinds of curve)
from gamejax.support.lazy import import_public_name
from gamejax.support.version import VERSION as __version__  # noqa: N811, F401

if TYPE_CHECKING:
    from gamejax import cosmology, datasets, interop, mocks, noise, plots, presets
    from gamejax.batch import infer_batch
    from gamejax.data.dataset import About, Dataset
    from gamejax.data.tables import read_table
    from gamejax.ensemble.fitting import combine, reconstruct, reconstruct_many
    from gamejax.ensemble.reconstruction import Reconstruction, Resampled
    from gamejax.inference.batch.many import infer_many
    from gamejax.inference.batch.result import Batch
    from gamejax.inference.fitting import infer
    from gamejax.inference.model.curves import Smooth
    from gamejax.inference.model.model import Model, Observation
    from gamejax.inference.posterior.fitted_errors import Outlier
    from gamejax.inference.posterior.posterior import Posterior
    from gamejax.results.band import Band
    from gamejax.results.curve import Curve
    from gamejax.search.setup import Setup
    from gamejax.storage import load
    from gamejax.support.errors import InputError, InputWarning
    from gamejax.support.parameters import Prior
    from gamejax.symbolic.lower import lower

# Each name is imported on first use, so that importing gamejax loads neither JAX nor sympy.
_HOMES = {
    "About": "data.dataset",
    "Band": "results.band",
    "Batch": "inference.batch.result",
    "Curve": "results.curve",
    "Dataset": "data.dataset",
    "InputError": "support.errors",
    "InputWarning": "support.errors",
    "Model": "inference.model.model",
    "Observation": "inference.model.model",
    "Outlier": "inference.posterior.fitted_errors",
    "Posterior": "inference.posterior.posterior",
    "Prior": "support.parameters",
    "Reconstruction": "ensemble.reconstruction",
    "Resampled": "ensemble.reconstruction",
    "Setup": "search.setup",
    "Smooth": "inference.model.curves",
    "combine": "ensemble.fitting",
    "infer": "inference.fitting",
    "infer_batch": "batch",
    "infer_many": "inference.batch.many",
    "load": "storage",
    "lower": "symbolic.lower",
    "read_table": "data.tables",
    "reconstruct": "ensemble.fitting",
    "reconstruct_many": "ensemble.fitting",
    **dict.fromkeys(("cosmology", "datasets", "interop", "mocks", "noise", "plots", "presets"), ""),
}

__all__ = [
    "About",
    "Band",
    "Batch",
    "Curve",
    "Dataset",
    "InputError",
    "InputWarning",
    "Model",
    "Observation",
    "Outlier",
    "Posterior",
    "Prior",
    "Reconstruction",
    "Resampled",
    "Setup",
    "Smooth",
    "combine",
    "cosmology",
    "datasets",
    "infer",
    "infer_batch",
    "infer_many",
    "interop",
    "load",
    "lower",
    "mocks",
    "noise",
    "plots",
    "presets",
    "read_table",
    "reconstruct",
    "reconstruct_many",
]


def __getattr__(name: str) -> object:
    return import_public_name(__name__, name, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
