"""What the sampler of a model gives."""

from typing import NamedTuple

import numpy as np

from gamejax.inference.mcmc.convergence import Mixing
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.support.record import Record


class CurveDraws(NamedTuple):
    """The draws of one curve g.

    Attributes:
        sums: as formulas, with t for their variable.
        genes: the lines of the families of `sums`. Those of the terms that are always present
            come first.
        always_count: how many of the first slots hold such terms.
        at_nodes: their values, shape `(draws, nodes)`.
    """

    sums: GeneSums
    genes: tuple[str, ...]
    always_count: int
    at_nodes: np.ndarray


class PosteriorDraws(NamedTuple):
    """Equally likely draws of the exact posterior, and how the sampling fared.

    Attributes:
        curves: one for each prior. Draw i of every curve goes with row i of `latents`.
        latents: those of the parameters, shape `(draws, parameters)`.
        mixing: how well the chains agreed.
        sweeps: how long they ran.
        effective_members: how many independent draws these amount to.
        stages: how many steps the tempering took.
        linearisations: how often the model was linearised for the chains.
        is_exact: whether the correction to the exact likelihood can be trusted.
        degrees_used: the effective number of parameters.
        evidence: plain data, from which the evidence can be computed later without the model.
    """

    curves: tuple[CurveDraws, ...]
    latents: np.ndarray
    mixing: Mixing
    sweeps: int
    effective_members: float
    stages: int
    linearisations: int
    is_exact: bool
    degrees_used: float
    evidence: Record
