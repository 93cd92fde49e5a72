"""Polishing the members' constants: L-BFGS on χ² + λ∫f″² dx, with each formula's form held.

The integral is a fixed Gauss–Legendre sum. L-BFGS is that of Liu and Nocedal (1989), Mathematical
Programming 45, 503.
"""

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
from gamejax.ensemble.roughness import evaluate_curvature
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
    bounds = method.get_roughness_bounds(likelihood)
    fitness = likelihood.fitness(likelihood.node_counts[0])
    shapes = scored.members.safe_shapes()
    of_genes = method.weighting.of_genes
    shapes = _polish_shapes(shapes, fitness, bounds, lambda_, steps=steps, of_genes=of_genes)
    shapes = jax.device_get(shapes)
    exact_scores = score(shapes, likelihood.fitness())
    polished = score_members(shapes, exact_scores, likelihood, method)

    with np.errstate(invalid="ignore"):
        cost_before = scored.chi2 + lambda_ * scored.penalty
        cost_after = polished.chi2 + lambda_ * polished.penalty
    both_usable = (scored.members.usable > 0) & (polished.members.usable > 0)
    is_better = (cost_after < cost_before) & both_usable

    def keep_better_rows(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        other_axes = tuple(range(1, new.ndim))
        return np.where(np.expand_dims(is_better, other_axes), new, old)

    return jax.tree.map(keep_better_rows, polished, scored)


@quick_jit
def _polish_shapes(
    shapes: Family, fitness: Fitness, bounds: Array, lambda_: Array, *, steps: int, of_genes: bool
) -> Family:
    """Each shape with the constants that had the least cost in `steps` steps."""
    import optax

    half_width = (bounds[1] - bounds[0]) / 2
    nodes = bounds[0] + (_NODES + 1) * half_width
    optimiser = optax.lbfgs(linesearch=optax.scale_by_backtracking_linesearch(12))

    def polish_shape(shape: Family) -> Family:
        start = shape.continuous()

        # Each constant moves in proportion to its size, so no scale of x or y is preferred.
        def apply_changes(changes: tuple[Array, ...]) -> Family:
            constants = tuple(
                constant * (1 + change) for constant, change in zip(start, changes, strict=True)
            )
            return eqx.tree_at(lambda family: family.continuous(), shape, constants)

        def compute_cost(changes: tuple[Array, ...]) -> Array:
            family = apply_changes(changes)
            values = family.evaluate(jnp.asarray(fitness.points), 0)[0]
            scale = fitness.fit_offset(values).scale
            curvature = scale * evaluate_curvature(family, nodes, of_genes=of_genes)[0]
            return fitness.chi2(values) + lambda_ * half_width * (curvature**2 @ _WEIGHTS)

        def take_step(carry: _Carry, _: None) -> tuple[_Carry, None]:
            changes, state, best_changes, least_cost = carry
            cost, gradient = jax.value_and_grad(compute_cost)(changes)
            keep_if_better = partial(jnp.where, cost < least_cost)
            best_changes = jax.tree.map(keep_if_better, changes, best_changes)
            update, state = optimiser.update(
                gradient, state, changes, value=cost, grad=gradient, value_fn=compute_cost
            )
            changes = optax.apply_updates(changes, update)
            least_cost = jnp.fmin(cost, least_cost)
            return (changes, state, best_changes, least_cost), None

        no_changes = tuple(jnp.zeros_like(constant) for constant in start)
        carry = (no_changes, optimiser.init(no_changes), no_changes, jnp.array(jnp.inf))
        # A step scores the point that it leaves, so the last point needs one more.
        carry, _ = jax.lax.scan(take_step, carry, length=steps + 1)
        _, _, best_changes, _ = carry
        return apply_changes(best_changes)

    families_of_one = jax.tree.map(lambda leaf: leaf[:, None], shapes)
    polished = jax.vmap(polish_shape)(families_of_one)
    return jax.tree.map(lambda leaf: leaf[:, 0], polished)
