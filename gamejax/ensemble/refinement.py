"""Polishing the members' constants by gradient descent."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.legendre import leggauss

from gamejax.ensemble.assembly import ScoredMembers, score_members
from gamejax.ensemble.method import SearchMethod
from gamejax.ensemble.roughness import curvature
from gamejax.likelihood.base import Fitness, Likelihood
from gamejax.likelihood.scoring import score
from gamejax.support.compiling import quick_jit
from gamejax.symbolic.family import Family

_NODES, _WEIGHTS = leggauss(64)

# The changes, the optimiser's state, the best changes so far, and their cost.
_Carry = tuple[tuple[Array, ...], Any, tuple[Array, ...], Array]


def refine_members(
    scored: ScoredMembers,
    likelihood: Likelihood,
    lambda_: float,
    method: SearchMethod,
    steps: int,
) -> ScoredMembers:
    """Each member polished, or as it was if that is better by the exact χ² + λR."""
    bounds = np.array(method.roughness_range or likelihood.x_range, float)
    fitness = likelihood.fitness(likelihood.node_counts[0])
    polish = partial(_polish, steps=steps, of_genes=method.weighting.of_genes)
    shapes = jax.device_get(polish(scored.members.safe_shapes(), fitness, bounds, lambda_))
    polished = score_members(shapes, score(shapes, likelihood.fitness()), likelihood, method)
    with np.errstate(invalid="ignore"):
        before, after = (each.chi2 + lambda_ * each.penalty for each in (scored, polished))
    better = (after < before) & (scored.members.usable > 0) & (polished.members.usable > 0)

    def choose(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return np.where(better.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    return ScoredMembers(*jax.tree.map(choose, polished, scored))


@quick_jit
def _polish(
    shapes: Family, fitness: Fitness, bounds: Array, lambda_: Array, *, steps: int, of_genes: bool
) -> Family:
    import optax

    half_width = (bounds[1] - bounds[0]) / 2
    nodes = bounds[0] + (_NODES + 1) * half_width
    optimiser = optax.lbfgs(linesearch=optax.scale_by_backtracking_linesearch(12))

    def one(shape: Family) -> Family:
        start = shape.continuous()

        # Each constant moves in proportion to its size, so no scale of x or y is preferred.
        def moved(changes: tuple[Array, ...]) -> Family:
            constants = tuple(c * (1 + change) for c, change in zip(start, changes, strict=True))
            return eqx.tree_at(lambda family: family.continuous(), shape, constants)

        def cost(changes: tuple[Array, ...]) -> Array:
            family = moved(changes)
            values = family.evaluate(jnp.asarray(fitness.points), 0)[0]
            bends = (
                fitness.fit_offset(values).scale * curvature(family, nodes, of_genes=of_genes)[0]
            )
            return fitness.chi2(values) + lambda_ * half_width * (bends**2 @ _WEIGHTS)

        def step(carry: _Carry, _: None) -> tuple[_Carry, None]:
            changes, state, best, least = carry
            value, gradient = jax.value_and_grad(cost)(changes)
            best = jax.tree.map(partial(jnp.where, value < least), changes, best)
            update, state = optimiser.update(
                gradient, state, changes, value=value, grad=gradient, value_fn=cost
            )
            return (optax.apply_updates(changes, update), state, best, jnp.fmin(value, least)), None

        none = tuple(map(jnp.zeros_like, start))
        carry = (none, optimiser.init(none), none, jnp.array(jnp.inf))
        return moved(jax.lax.scan(step, carry, length=steps + 1)[0][2])

    # Each member as a family of one.
    polished = jax.vmap(one)(jax.tree.map(lambda leaf: leaf[:, None], shapes))
    return jax.tree.map(lambda leaf: leaf[:, 0], polished)
