"""The jerk j = (d³a/dt³)/(a H³), which is 1 in a flat universe of matter and Λ alone.

Reference: Visser (2004), arXiv:gr-qc/0309109.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gamejax.cosmology.expansion.one_draw import prepare_derivation
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.inference.extension import derive_draws
from gamejax.results.band import Band, from_draws
from gamejax.support.compiling import cache_results

CITATION = "Visser (arXiv:gr-qc/0309109)"


def compute_jerk(post: JointPosterior, z: np.ndarray, level: float) -> Band:
    """The band at `z`. It is about the median, since a few sharp draws would bend the mean."""
    draws = _draw_jerks(post, z)
    return from_draws(np.median(draws, axis=0), draws, level)


@cache_results
def _draw_jerks(post: JointPosterior, z: np.ndarray) -> np.ndarray:
    def read_jerk(m: Mapping[str, Any]) -> Any:
        return m["jerk"](z)

    return np.asarray(derive_draws(*prepare_derivation(post, read_jerk)))
