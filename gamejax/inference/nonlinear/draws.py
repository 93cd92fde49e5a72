"""What the sampler of a model gives."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.genes.families import parse_family
from gamejax.inference.genes.priors import draw_prior_states
from gamejax.inference.genes.state import State
from gamejax.inference.linear.surrogate import GenePrior
from gamejax.inference.linear.target import SIZES
from gamejax.inference.nonlinear.fixed_terms import FixedTerms, build_fixed_terms
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.model.records import SamplerReport
from gamejax.inference.posterior.records import build_gene_sums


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
        report: how the sampling fared.
    """

    curves: tuple[CurveDraws, ...]
    latents: np.ndarray
    report: SamplerReport


def write_as_formulas(
    prior: GenePrior, fixed: FixedTerms, states: State, u: np.ndarray, latents: np.ndarray
) -> GeneSums:
    """Draws of one curve as formulas, with a slot in front for each fixed term.

    Args:
        prior: that of its genes.
        fixed: its fixed terms.
        states: with the draws on the first axis.
        u: the coefficients of the slots and waves, in units of their prior's σ.
        latents: those of the fixed terms, shape `(draws, latents)`.
    """
    count, slots = states.genes.shape
    scales = prior.tables.scales
    gene_coefficients = scales[states.levels] * u[:, :slots]
    wave_scales = prior.process.scales[states.length] * scales[states.process_level, None]
    constant, fixed_coefficients = np.split(latents @ fixed.mixing, [1], axis=1)
    coefficients = [fixed_coefficients, gene_coefficients, constant, wave_scales * u[:, slots:]]
    sums = build_gene_sums(prior.pool, prior.process, states, np.hstack(coefficients))

    terms = len(fixed.family)
    return dataclasses.replace(
        sums,
        family=np.hstack([np.tile(fixed.family, (count, 1)), sums.family + len(fixed.lines)]),
        parameters=np.hstack([np.tile(fixed.parameters, (count, 1, 1)), sums.parameters]),
        centre=np.hstack([np.zeros((count, terms)), sums.centre]),
        size=np.hstack([np.ones((count, terms)), sums.size]),
        level=np.full(count, prior.curve.level),
        families=(*map(parse_family, fixed.lines), *sums.families),
    )


def draw_prior_curves(prior: CurvePrior, count: int) -> GeneSums:
    """`count` curves drawn from a `prior` whose `error` is given, always the same."""
    generator = np.random.default_rng(0)
    genes = GenePrior(prior, SIZES[0])
    fixed = build_fixed_terms(prior)
    states = draw_prior_states(genes.tables, count, genes.size.slots, generator)
    u = generator.standard_normal((count, genes.size.slots + genes.process.size))
    latents = generator.standard_normal((count, len(fixed.mixing)))
    return write_as_formulas(genes, fixed, states, u, latents)
