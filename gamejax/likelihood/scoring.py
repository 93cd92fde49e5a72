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
    """Score each function, against its own row of `noise` if that is given."""

    def one(values: Array, noise: Noise | None) -> Scores:
        _, scale, shift = fitness.fit_offset(values, noise)
        return Scores(fitness.chi2(values, noise), scale, shift, jnp.abs(values).max())

    def together(batch: tuple[Family, Noise | None]) -> Scores:
        return jax.vmap(one)(batch[0].evaluate(jnp.asarray(fitness.points), 0), batch[1])

    if len(family) * len(fitness.points) <= MOST_VALUES:
        return together((family, noise))
    singly = jax.lax.map(together, jax.tree.map(lambda leaf: leaf[:, None], (family, noise)))
    return Scores(*(field[:, 0] for field in singly))
