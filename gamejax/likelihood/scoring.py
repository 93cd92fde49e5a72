"""The χ² and the offset of every function in a family."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gamejax.likelihood.base import Fitness, Noise
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.symbolic.chunks import MOST_VALUES
from gamejax.symbolic.family import Family


class Scores(NamedTuple):
    """One entry per function. `magnitude` is its largest value, before any offset."""

    chi2: Numbers
    scale: Numbers
    shift: Numbers
    magnitude: Numbers


@quick_jit
def score(family: Family, fitness: Fitness, noise: Noise | None = None) -> Scores:
    """Score each function of a family.

    Args:
        family: n functions.
        fitness: the χ² to score them by.
        noise: a noisy copy of the data for each function, on a first axis of length n.

    Returns:
        The scores, each of shape `(n,)`.
    """

    def score_values(values: Array, noise: Noise | None) -> Scores:
        best = fitness.fit_offset(values, noise)
        return Scores(fitness.chi2(values, noise), best.scale, best.shift, jnp.abs(values).max())

    def score_batch(batch: tuple[Family, Noise | None]) -> Scores:
        functions, batch_noise = batch
        values = functions.evaluate(jnp.asarray(fitness.points), 0)
        return jax.vmap(score_values)(values, batch_noise)

    if len(family) * len(fitness.points) <= MOST_VALUES:
        return score_batch((family, noise))
    # One function at a time keeps the memory bounded.
    batches_of_one = jax.tree.map(lambda leaf: leaf[:, None], (family, noise))
    scores = jax.lax.map(score_batch, batches_of_one)
    return Scores._make(field[:, 0] for field in scores)
