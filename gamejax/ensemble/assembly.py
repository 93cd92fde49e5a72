"""From a family of shapes to members, weights and the paper's band.

A shape is a formula before its marginalised constant is applied. A member is scale · shape + shift.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import About, with_about
from gamejax.ensemble.method import SearchMethod
from gamejax.ensemble.paper_band import NO_PAPER_BAND, PaperBand
from gamejax.ensemble.path_integral import fit_path_integral
from gamejax.ensemble.roughness import integrate_roughness
from gamejax.ensemble.weights import compute_weights
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.gaussian import Gaussian
from gamejax.likelihood.scoring import Scores, score
from gamejax.likelihood.whitening import symmetric_whitener
from gamejax.results.members import Members, weighted_sum
from gamejax.results.uncertainty import Uncertainty
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.compiling import quick_jit
from gamejax.symbolic.family import Family


class ScoredMembers(NamedTuple):
    """Members with their χ² and two measures of roughness, each of shape `(n,)`.

    `roughness` is ∫f″² dx. `penalty` is the R in the weights: the same, or the genes' part of it.
    """

    members: Members
    chi2: Numbers
    roughness: Numbers
    penalty: Numbers


def score_members(
    shapes: Family, scores: Scores, likelihood: Likelihood, method: SearchMethod
) -> ScoredMembers:
    """Apply each shape's offset and find its roughness. Call it with float64 enabled.

    Args:
        shapes: `n` formulas.
        scores: their χ² and offsets, each of shape `(n,)`.
        likelihood: it gives the range of the data.
        method: it says where to integrate the roughness, and which part of it is penalised.

    Returns:
        The members. Only those with a finite χ² and roughness are usable.
    """
    chi2, scale, shift, magnitude = map(np.asarray, scores)
    low, high = map(float, likelihood.x_range)
    if method.roughness_range:
        start, stop = method.roughness_range
        roughness = integrate_roughness(shapes, start, stop, magnitude)
        # A pole among the data still bars a member; an infinite slope at their edge does not.
        margin = (high - low) / 1000
        among_data = integrate_roughness(shapes, low + margin, high - margin, magnitude)
        roughness[np.isinf(among_data)] = np.inf
    else:
        roughness = integrate_roughness(shapes, low, high, magnitude)

    has_offset = np.isfinite(chi2)
    scale = np.where(has_offset, scale, 1.0)
    shift = np.where(has_offset, shift, 0.0)
    with np.errstate(all="ignore"):
        roughness = np.where(np.isfinite(roughness), roughness * scale * scale, np.inf)
    usable = has_offset & np.isfinite(roughness)
    members = Members(shapes, scale, shift, usable.astype(float))
    scored = ScoredMembers(members, chi2, roughness, penalty=roughness)
    return set_penalty(scored, likelihood, method)


def set_penalty(
    scored: ScoredMembers, likelihood: Likelihood, method: SearchMethod
) -> ScoredMembers:
    """`scored` with the R of the method's weighting. Call it with float64 enabled."""
    members = scored.members
    if not (method.weighting.of_genes and members.shapes.has_ansatz):
        return scored._replace(penalty=scored.roughness)
    low, high = method.get_roughness_bounds(likelihood)
    values_at_ends = members.shapes(np.array(likelihood.x_range, float))
    magnitude = np.abs(values_at_ends).max(axis=1)
    gene_roughness = integrate_roughness(members.shapes, low, high, magnitude, of_genes=True)
    with np.errstate(all="ignore"):
        penalty = np.where(np.isfinite(scored.roughness), gene_roughness * members.scale**2, np.inf)
    return scored._replace(penalty=penalty)


@quick_jit
def rescore_members(scored: ScoredMembers, likelihood: Likelihood) -> ScoredMembers:
    """The same shapes against other data, differentiably."""
    members = scored.members
    usable = members.usable > 0
    chi2, scale, shift, _ = score(members.safe_shapes(), likelihood.fitness())
    roughness_ratio = (scale / members.scale) ** 2
    scale = jnp.where(usable, scale, 1)
    shift = jnp.where(usable, shift, 0)

    def rescale(roughness: Numbers) -> Array:
        # An infinite roughness would put NaN in the gradient, even where it is not selected.
        finite_roughness = jnp.where(usable, roughness, 0)
        return jnp.where(usable, finite_roughness * roughness_ratio, jnp.inf)

    return ScoredMembers(
        members=Members(members.shapes, scale, shift, members.usable),
        chi2=jnp.where(usable, chi2, jnp.inf),
        roughness=rescale(scored.roughness),
        penalty=rescale(scored.penalty),
    )


def weigh_members(
    scored: ScoredMembers, likelihood: Likelihood, lambda_: Scalar, degree: int
) -> tuple[Array, Uncertainty]:
    """The weights and, for direct measurements of the curve, the paper's band."""
    weights = compute_weights(lambda_, scored.chi2, scored.penalty)
    if not isinstance(likelihood, Gaussian):
        return weights, NO_PAPER_BAND
    data = likelihood.data
    model = weighted_sum(scored.members, weights, data.x, 0)
    # Without its name, other data of the same size share the compilation.
    unnamed = Gaussian(with_about(data, **vars(About())), likelihood.offset.value)
    path_integral = fit_path_integral(model, unnamed, symmetric_whitener(data), degree=degree)
    return weights, PaperBand(path_integral)
