"""The terms that a curve always holds: its constant, the prior's own formulas, and the opening.

Genes carry a trend on with confidence, even where no datum could tell it from another. The
*opening* is a Gaussian process, as large as the curve's spread, that lives only there. It is a sum
of bumps. Along a combination of them that the data see with a signal-to-noise ratio s, its σ is
multiplied by

    1 / (1 + (s/s₀)²),

so it leaves the fit to the genes wherever the data speak. s depends on the design and the errors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.genes.families import MOST_PARAMETERS, parse_family
from gamejax.symbolic import tree

_OPENING = "exp(-((t - m)/0.22)**2/2); m ~ uniform(-0.2, 1.2, 10)"
# s₀, and the opening's σ in spreads.
_UNSEEN_SIGNAL = 1.0
_OPENING_SIGMA = 1.0


class FixedTerms(NamedTuple):
    """The constant and some formulas, whose coefficients are `latents @ mixing`.

    Attributes:
        lines: the families of the formulas.
        family: each formula's index in them, shape `(terms,)`.
        parameters: shape `(terms, MOST_PARAMETERS)`.
        mixing: shape `(latents, 1 + terms)`. The constant comes first.
        at_nodes: the curve of each latent, shape `(latents, nodes)`.
    """

    lines: tuple[str, ...]
    family: np.ndarray
    parameters: np.ndarray
    mixing: np.ndarray
    at_nodes: np.ndarray


def build_fixed_terms(prior: CurvePrior, design: np.ndarray | None = None) -> FixedTerms:
    """The terms of `prior`.

    Args:
        prior: that of the curve.
        design: how whitened data see the curve, shape `(rows, nodes)`. Without it, there is no
            opening.
    """
    from scipy.linalg import block_diag

    lines = [line for line, _ in prior.always]
    sigmas = [sigma for line, sigma in prior.always for _ in parse_family(line).lattice()]
    mixing = np.diag([prior.constant_sigma, *sigmas])
    mixing = mixing[mixing.any(axis=1)]
    if prior.opens and design is not None:
        lines.append(_OPENING)
        mixing = block_diag(mixing, _shape_opening(prior, design))

    lattices = [parse_family(line).lattice() for line in lines]
    values = [_evaluate_family(line, prior.nodes) for line in lines]
    return FixedTerms(
        lines=tuple(lines),
        family=np.repeat(np.arange(len(lines)), [len(lattice) for lattice in lattices]),
        parameters=np.vstack([np.empty((0, MOST_PARAMETERS)), *lattices]),
        mixing=mixing,
        at_nodes=mixing @ np.vstack([np.ones_like(prior.nodes), *values]),
    )


def stack_bases(parameter_count: int, curve_bases: Sequence[np.ndarray]) -> np.ndarray:
    """The point of each latent: first the parameters', then each curve's `(latents, nodes)`."""
    from scipy.linalg import block_diag

    return np.asarray(block_diag(np.eye(parameter_count), *curve_bases))


def _shape_opening(prior: CurvePrior, design: np.ndarray) -> np.ndarray:
    """A square root of the covariance of the bumps' coefficients, of shape `(bumps, bumps)`."""
    sigma_at_middle = np.linalg.norm(_evaluate_family(_OPENING, np.array([0.5])))
    sigma = _OPENING_SIGMA * prior.spread / sigma_at_middle
    seen = sigma * _evaluate_family(_OPENING, prior.nodes) @ design.T
    padded = np.pad(seen, ((0, 0), (0, len(seen))))
    combinations, signals, _ = np.linalg.svd(padded, full_matrices=False)
    shares = 1 / (1 + (signals / _UNSEEN_SIGNAL) ** 2)
    return np.asarray(sigma * shares[:, None] * combinations.T)


def _evaluate_family(line: str, t: np.ndarray) -> np.ndarray:
    """Each formula of a family at `t`, of shape `(formulas, len(t))`."""
    family = parse_family(line)
    lattice = family.lattice()
    values = tree.to_numpy_function(family.formula)(t[None], *lattice.T[..., None])
    return np.broadcast_to(values, (len(lattice), len(t)))
