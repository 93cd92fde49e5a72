"""Drawing a curve and parameters from a likelihood that is not linear in either.

1. The model is linearised about its best fit without genes.
2. The chains sample the genes of that linear model, as they do for a curve measured directly.
3. Sequential Monte Carlo corrects their draws to the exact likelihood.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from gamejax.inference.genes.families import GENES, MOST_PARAMETERS, GeneFamily, parse_family
from gamejax.inference.genes.gaussian_process import get_process
from gamejax.inference.genes.pool import build_pool
from gamejax.inference.genes.priors import Amplitudes, draw_prior_states, tabulate_prior
from gamejax.inference.genes.state import PriorTables, State
from gamejax.inference.linear.members import Sample
from gamejax.inference.linear.reduction import Rows, reduce_rows
from gamejax.inference.linear.sampling import run_until_converged
from gamejax.inference.linear.target import SIZES, Size, Target, decompose_process
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.mcmc.convergence import Mixing
from gamejax.inference.mcmc.evidence import Problem
from gamejax.inference.nonlinear.single.linearisation import (
    Conditional,
    Model,
    Point,
    find_best_point,
    linearise_model,
)
from gamejax.inference.nonlinear.single.sequential_monte_carlo import (
    Population,
    Proposal,
    temper_to_exact,
)
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.records import build_gene_sums
from gamejax.support.arrays import Numbers
from gamejax.symbolic import tree

_PROCESS = get_process(SIZES[0].pairs)


class CurvePrior(NamedTuple):
    """The prior of g, which depends on no data: what is always present, and how large genes are.

    Attributes:
        always: the formulas ψ_i of t, each with the σ of its coefficient.
        amplitudes: as `tabulate_prior` takes them.
        least_roughness_limit: the least value of the roughness hyperparameter.
    """

    always: tuple[tuple[str, float], ...]
    amplitudes: Amplitudes
    least_roughness_limit: float

    @property
    def families(self) -> tuple[GeneFamily, ...]:
        return tuple(parse_family(formula) for formula, _ in self.always)

    @property
    def sigmas(self) -> np.ndarray:
        return np.array([sigma for _, sigma in self.always])

    def always_at(self, t: np.ndarray) -> np.ndarray:
        """σ_i ψ_i, of shape `(len(always), len(t))`."""
        values = [tree.to_numpy_function(family.formula)(t) for family in self.families]
        return np.asarray(self.sigmas[:, None] * np.array(values))

    def tabulate_genes(self) -> PriorTables:
        """The prior of the genes and the Gaussian process term, as the chains take it."""
        return tabulate_prior(
            build_pool(GENES), _PROCESS, self.amplitudes, self.least_roughness_limit
        )


class Effort(NamedTuple):
    """How long the chains run, and how many draws are made."""

    size: Size
    draws: int


FULL = Effort(SIZES[0]._replace(rows=32, members=2048, sweeps=256), draws=4096)
# Enough for the mean curve's χ², which is all that is asked of a mock.
LIGHT = Effort(SIZES[0]._replace(rows=32, members=512, sweeps=64, most_sweeps=64), draws=512)


class PosteriorDraws(NamedTuple):
    """Equally likely draws of the exact posterior, and how the sampling fared.

    Attributes:
        sums: the curves, with t for their variable.
        latents: those of the parameters, shape `(draws, parameters)`.
        g: the curves at the model's points, shape `(draws, points)`.
        mixing: how well the chains agreed.
        sweeps: how long they ran.
        effective_members: how many of their members the draws amount to.
        stages: how many steps the tempering took.
    """

    sums: GeneSums
    latents: np.ndarray
    g: np.ndarray
    mixing: Mixing
    sweeps: int
    effective_members: float
    stages: int


def draw_exact_posterior(
    model: Model, prior: CurvePrior, effort: Effort, seed: int, run_blocks: BlockRunner
) -> PosteriorDraws:
    """Draw the curve and the parameters of `model`. It needs float64.

    Args:
        model: the data, and how they depend on the curve and the parameters.
        prior: that of the curve.
        effort: how much is spent.
        seed: fixes the result.
        run_blocks: runs the blocks of chains and of particles.
    """
    parameter_count = model.parameter_count
    always = prior.always_at(np.asarray(model.t))
    unit_priors = np.ones(parameter_count + len(always))
    point, _ = find_best_point(model, always, unit_priors)
    target, rows, conditional = build_linear_target(model, prior, point, effort.size)
    sample = run_until_converged(target, seed, run_blocks)
    population = correct_draws(model, sample, rows, conditional, effort.draws, seed, run_blocks)

    particles = population.particles
    states = State._make(field[particles.member] for field in sample.states)
    coefficients = sample.scales[particles.member] * particles.u
    sums = build_gene_sums(target.pool, _PROCESS, states, coefficients)
    return PosteriorDraws(
        sums=_prepend_fixed_terms(sums, prior, particles.latents[:, parameter_count:]),
        latents=np.asarray(particles.latents[:, :parameter_count]),
        g=np.asarray(particles.g),
        mixing=sample.mixing,
        sweeps=sample.sweeps,
        effective_members=population.effective_members,
        stages=population.stages,
    )


def build_linear_target(
    model: Model, prior: CurvePrior, point: Point, size: Size
) -> tuple[Target, Rows, Conditional]:
    """What the chains sample, the rows that they see, and the latents given their genes."""
    pool = build_pool(GENES)
    all_rows, conditional = linearise_model(model, point, prior.always_at(np.asarray(model.t)))
    rows, genes = reduce_rows(all_rows, pool, size.rows)
    # A model holds its own constant, as a parameter.
    constant = np.zeros((1, len(rows.y)))
    tables = prior.tabulate_genes()._replace(fixed_scales=np.zeros(1))
    modes = decompose_process(_PROCESS, rows)
    problem = Problem(genes, constant, modes, rows.y, tables, pool.strides, precise=False)
    target = Target(
        problem=jax.device_put(problem),
        pool=pool,
        size=size,
        transform=Transform(),
        axis=np.array([0.0, 1.0]),
        readings=[],
        level=0,
        floor=0,
        noise_floor=0,
        degrees=len(rows.y),
    )
    return target, rows, conditional


def correct_draws(
    model: Model,
    sample: Sample,
    rows: Rows,
    conditional: Conditional,
    count: int,
    seed: int,
    run_blocks: BlockRunner,
) -> Population:
    """`count` draws of the exact posterior, from `sample`, which is of the linearised model."""
    t = np.asarray(model.t)
    proposal = Proposal(
        u=sample.u,
        root=sample.root,
        columns=sample.columns_at(t),
        design=rows.design[:, : len(t)],
        y=rows.y,
        conditional=conditional,
    )
    return temper_to_exact(model, proposal, count, np.random.default_rng(seed), run_blocks)


def draw_prior_curves(prior: CurvePrior, count: int) -> GeneSums:
    """`count` curves drawn from `prior`, always the same."""
    generator = np.random.default_rng(0)
    tables = prior.tabulate_genes()
    states = draw_prior_states(tables, count, SIZES[0].slots, generator)
    gene_scales = tables.scales[states.levels]
    constant_scales = np.zeros((count, 1))
    wave_scales = _PROCESS.scales[states.length] * tables.scales[states.process_level, None]
    coefficients = generator.normal(0, np.hstack([gene_scales, constant_scales, wave_scales]))
    sums = build_gene_sums(build_pool(GENES), _PROCESS, states, coefficients)
    latents = generator.standard_normal((count, len(prior.always)))
    return _prepend_fixed_terms(sums, prior, latents)


def _prepend_fixed_terms(sums: GeneSums, prior: CurvePrior, latents: Numbers) -> GeneSums:
    """`sums` with a slot in front for each ψ_i, whose families come first too.

    `latents` holds the a_i, of shape `(draws, terms)`.
    """
    draws, terms = latents.shape
    families_of_terms = np.broadcast_to(np.arange(terms), (draws, terms))
    return dataclasses.replace(
        sums,
        family=np.hstack([families_of_terms, sums.family + terms]),
        parameters=np.hstack([np.zeros((draws, terms, MOST_PARAMETERS)), sums.parameters]),
        centre=np.hstack([np.zeros((draws, terms)), sums.centre]),
        size=np.hstack([np.ones((draws, terms)), sums.size]),
        coefficients=np.hstack([prior.sigmas * latents, sums.coefficients]),
        families=(*prior.families, *sums.families),
    )
