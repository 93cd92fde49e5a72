"""From a family of shapes to members, weights and the paper's band."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import About, with_about
from gamejax.ensemble.method import SearchMethod
from gamejax.ensemble.paper_band import NO_PAPER_BAND, PaperBand
from gamejax.ensemble.path_integral import fit_path_integral
from gamejax.ensemble.roughness import roughness
from gamejax.ensemble.weights import weights_at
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
    shapes: Family,
    scores: Scores,
    likelihood: Likelihood,
    method: SearchMethod,
) -> ScoredMembers:
    """Apply each shape's offset and find its roughness. Call it with float64 enabled."""
    chi2, scale, shift, magnitude = map(np.asarray, scores)
    (low, high), roughness_range = map(float, likelihood.x_range), method.roughness_range
    rough = roughness(shapes, *(roughness_range or (low, high)), magnitude)
    if roughness_range:
        # A pole among the data still bars a member; an infinite slope at their edge does not.
        margin = (high - low) / 1000
        rough[np.isinf(roughness(shapes, low + margin, high - margin, magnitude))] = np.inf
    has_offset = np.isfinite(chi2)
    scale, shift = np.where(has_offset, scale, 1.0), np.where(has_offset, shift, 0.0)
    with np.errstate(all="ignore"):
        rough = np.where(np.isfinite(rough), rough * scale * scale, np.inf)
    usable = has_offset & np.isfinite(rough)
    members = Members(shapes, scale, shift, usable.astype(float))
    return with_penalty(ScoredMembers(members, chi2, rough, rough), likelihood, method)


def with_penalty(
    scored: ScoredMembers, likelihood: Likelihood, method: SearchMethod
) -> ScoredMembers:
    """`scored` with the R of the method's weighting. Call it with float64 enabled."""
    members = scored.members
    if not (method.weighting.of_genes and members.shapes.has_ansatz):
        return scored._replace(penalty=scored.roughness)
    bounds = np.array(method.roughness_range or likelihood.x_range, float)
    magnitude = np.abs(members.shapes(np.array(likelihood.x_range, float))).max(axis=1)
    rough = roughness(members.shapes, bounds[0], bounds[1], magnitude, of_genes=True)
    with np.errstate(all="ignore"):
        penalty = np.where(np.isfinite(scored.roughness), rough * members.scale**2, np.inf)
    return scored._replace(penalty=penalty)


@quick_jit
def rescore_members(scored: ScoredMembers, likelihood: Likelihood) -> ScoredMembers:
    """The same shapes against other data, differentiably."""
    members, usable = scored.members, scored.members.usable > 0
    chi2, scale, shift, _ = score(members.safe_shapes(), likelihood.fitness())
    stretch = (scale / members.scale) ** 2
    scale, shift = jnp.where(usable, scale, 1), jnp.where(usable, shift, 0)
    return ScoredMembers(
        Members(members.shapes, scale, shift, members.usable),
        jnp.where(usable, chi2, jnp.inf),
        *(
            jnp.where(usable, jnp.where(usable, each, 0) * stretch, jnp.inf)
            for each in (scored.roughness, scored.penalty)
        ),
    )


def weigh(
    scored: ScoredMembers, likelihood: Likelihood, lambda_: Scalar, degree: int
) -> tuple[Array, Uncertainty]:
    """The weights and, for direct measurements of the curve, the paper's band."""
    weights = weights_at(lambda_, scored.chi2, scored.penalty)
    if not isinstance(likelihood, Gaussian):
        return weights, NO_PAPER_BAND
    data = likelihood.data
    model = weighted_sum(scored.members, weights, data.x, 0)
    # Without its name, other data of the same size share the compilation.
    unnamed = Gaussian(with_about(data, **vars(About())), likelihood.offset.value)
    return weights, PaperBand(
        fit_path_integral(model, unnamed, symmetric_whitener(data), degree=degree)
    )
