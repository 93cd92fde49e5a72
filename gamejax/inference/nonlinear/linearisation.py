"""From an expansion of the likelihood to the linear problem that the chains sample.

A point is x = centre + latents @ basis + genes, where the *latents* are those of the parameters and
of each curve's fixed terms. The QR factor of the data above the latents' prior splits in two:

    |y_1 − triangle @ latents − coupling @ genes|² + |y_2 − design @ genes|².

The first rows fix the latents given the genes. The others no longer hold the latents, and become
the `Surrogate`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.linear.surrogate import GenePrior, Surrogate, reduce_to_surrogate
from gamejax.inference.linear.target import Size
from gamejax.inference.nonlinear.expansion import ExactModel, Expansion
from gamejax.inference.nonlinear.fixed_terms import FixedTerms, build_fixed_terms, stack_bases

# The smooth changes of a curve, among which the best measured sets the least scale of a gene.
_SMOOTH_DEGREE = 2


class Unknowns(NamedTuple):
    """The whole prior, once the first expansion has said how well the data see each curve.

    Attributes:
        genes: the prior of each curve's genes.
        fixed: each curve's fixed terms.
        places: where each curve lies in a point.
        centre: the prior's mean point, shape `(point,)`.
        basis: shape `(latents, point)`.
    """

    genes: tuple[GenePrior, ...]
    fixed: tuple[FixedTerms, ...]
    places: tuple[slice, ...]
    centre: np.ndarray
    basis: np.ndarray

    def resize(self, curves: Sequence[int], size: Size) -> "Unknowns":
        """The same, with that size for the curves of these indices."""
        genes = [
            GenePrior(prior.curve, size) if index in curves else prior
            for index, prior in enumerate(self.genes)
        ]
        return self._replace(genes=tuple(genes))


class Linearisation(NamedTuple):
    """The two sets of rows above.

    Attributes:
        unknowns: the prior.
        surrogate: the second set, reduced.
        latent_root: the inverse of the triangle, shape `(latents, latents)`.
        latent_y: y_1, shape `(latents,)`.
        coupling: shape `(latents, point)`.
        expansion: that of the data alone, turned into both sets of rows, one after the other.
    """

    unknowns: Unknowns
    surrogate: Surrogate
    latent_root: np.ndarray
    latent_y: np.ndarray
    coupling: np.ndarray
    expansion: Expansion


def settle_unknowns(
    model: ExactModel, priors: Sequence[CurvePrior], expansion: Expansion, size: Size
) -> Unknowns:
    """Fix what the priors leave to the precision of the data."""
    genes = []
    fixed = []
    centre = np.zeros(model.point_size)
    for prior, place in zip(priors, model.curve_places, strict=True):
        design = expansion.design[:, place]
        if prior.error is None:
            prior = prior._replace(error=_measure_error(prior, design))
        genes.append(GenePrior(prior, size))
        fixed.append(build_fixed_terms(prior, design))
        centre[place] = prior.level
    basis = stack_bases(model.parameter_count, [terms.at_nodes for terms in fixed])
    return Unknowns(tuple(genes), tuple(fixed), tuple(model.curve_places), centre, basis)


def _measure_error(prior: CurvePrior, design: np.ndarray) -> float:
    """The error of the best measured smooth change of g, and at most a third of its spread."""
    degrees = np.arange(_SMOOTH_DEGREE + 1)
    changes = legendre.legvander(2 * prior.nodes - 1, _SMOOTH_DEGREE) * np.sqrt(2 * degrees + 1)
    precision = float(np.linalg.norm(design @ changes, 2))
    return 1 / max(precision, 3 / prior.spread)


def linearise(
    unknowns: Unknowns, expansion: Expansion, earlier: Surrogate | None = None
) -> Linearisation:
    """Integrate the latents out of `expansion`. `earlier` is a surrogate whose shapes are kept."""
    latent_count = len(unknowns.basis)
    latent_columns = np.vstack([expansion.design @ unknowns.basis.T, np.eye(latent_count)])
    rotation, triangle = np.linalg.qr(latent_columns, "complete")
    # The prior's rows hold neither genes nor data, so only the data's rows need turning.
    to_latent_rows, to_gene_rows = np.split(rotation[: len(expansion.y)].T, [latent_count])

    y = expansion.y - expansion.design @ unknowns.centre
    designs = [to_gene_rows @ expansion.design[:, place] for place in unknowns.places]
    surrogate, directions = reduce_to_surrogate(unknowns.genes, designs, to_gene_rows @ y, earlier)

    to_all_rows = np.vstack([to_latent_rows, directions @ to_gene_rows])
    return Linearisation(
        unknowns=unknowns,
        surrogate=surrogate,
        latent_root=np.linalg.inv(triangle[:latent_count]),
        latent_y=to_latent_rows @ y,
        coupling=to_latent_rows @ expansion.design,
        expansion=Expansion(
            design=to_all_rows @ expansion.design,
            y=to_all_rows @ expansion.y,
            projection=expansion.projection @ to_all_rows.T,
        ),
    )
