"""Drawing a curve and parameters from a likelihood that is not linear in either."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from gamejax.inference.genes.families import GENES, MOST_PARAMETERS, GeneFamily, parse_family
from gamejax.inference.genes.gaussian_process import get_process
from gamejax.inference.genes.pool import build_pool
from gamejax.inference.genes.priors import Amplitudes, draw_prior_states, tabulate_prior
from gamejax.inference.genes.state import PriorTables, State
from gamejax.inference.linear.reduction import Rows, reduce_rows
from gamejax.inference.linear.sampling import Sample, run_until_converged
from gamejax.inference.linear.target import SIZES, Size, Target, decompose_process
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.mcmc.convergence import Mixing
from gamejax.inference.mcmc.evidence import Problem
from gamejax.inference.nonlinear.linearisation import (
    Conditional,
    Model,
    Point,
    find_best_point,
    linearise_model,
)
from gamejax.inference.nonlinear.sequential_monte_carlo import Proposal, Tempered, temper_to_exact
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.records import build_gene_sums
from gamejax.support.arrays import Numbers
from gamejax.symbolic import tree

_PROCESS = get_process(SIZES[0].pairs)


class CurvePrior(NamedTuple):
    """The prior of g, which no data set: what is always present, and how large genes may be.

    Attributes:
        always: formulas of t, each with the σ of its coefficient.
        amplitudes: as `prior_of` takes them.
        smoothest: the least regime.
    """

    always: tuple[tuple[str, float], ...]
    amplitudes: Amplitudes
    smoothest: float

    @property
    def families(self) -> tuple[GeneFamily, ...]:
        return tuple(parse_family(formula) for formula, _ in self.always)

    @property
    def sigmas(self) -> np.ndarray:
        return np.array([sigma for _, sigma in self.always])

    def always_at(self, t: np.ndarray) -> np.ndarray:
        """σ_i ψ_i, one to a row."""
        values = [tree.on_host(family.formula)(t) for family in self.families]
        return np.asarray(self.sigmas[:, None] * np.array(values))

    def of_genes(self) -> PriorTables:
        return tabulate_prior(build_pool(GENES), _PROCESS, self.amplitudes, self.smoothest)


class Effort(NamedTuple):
    """How long the chains run, and how many draws are made."""

    size: Size
    draws: int


FULL = Effort(SIZES[0]._replace(rows=32, members=2048, sweeps=256), 4096)
# Enough for the mean curve's χ², which is all that is asked of a mock.
LIGHT = Effort(SIZES[0]._replace(rows=32, members=512, sweeps=64, most_sweeps=64), 512)


class PosteriorDraws(NamedTuple):
    """Equally likely curves, with t for their variable, and the parameters' latents in each.

    `g` holds the curves at the model's points.
    """

    sums: GeneSums
    latents: np.ndarray
    g: np.ndarray
    mixing: Mixing
    sweeps: int
    effective_members: float
    stages: int


def draw_exact_posterior(
    model: Model, prior: CurvePrior, effort: Effort, seed: int, spread: BlockRunner
) -> PosteriorDraws:
    """Draws of the exact posterior. It needs float64."""
    always = prior.always_at(np.asarray(model.t))
    point, _ = find_best_point(model, always, np.ones(model.parameter_count + len(always)))
    target, rows, conditional = build_linear_target(model, prior, point, effort.size)
    sample = run_until_converged(target, seed, spread)
    found = correct_draws(model, sample, rows, conditional, effort.draws, seed, spread)
    particles, count = found.particles, model.parameter_count
    states = State(*(field[particles.member] for field in sample.states))
    coefficients = sample.scales[particles.member] * particles.u
    sums = _with_always(
        build_gene_sums(target.pool, _PROCESS, states, coefficients),
        prior,
        particles.latents[:, count:],
    )
    latents = np.asarray(particles.latents[:, :count])
    health = sample.mixing, sample.sweeps, found.effective_members, found.stages
    return PosteriorDraws(sums, latents, np.asarray(particles.g), *health)


def build_linear_target(
    model: Model, prior: CurvePrior, point: Point, size: Size
) -> tuple[Target, Rows, Conditional]:
    """What the chains sample, the rows that they see, and the latents given their genes."""
    pool, of_genes = build_pool(GENES), prior.of_genes()
    whole, conditional = linearise_model(model, point, prior.always_at(np.asarray(model.t)))
    rows, genes = reduce_rows(whole, pool, size.rows)
    # A model holds its own constant, as a parameter.
    of_genes, constant = of_genes._replace(fixed_scales=np.zeros(1)), np.zeros((1, len(rows.y)))
    modes = decompose_process(_PROCESS, rows)
    problem = Problem(genes, constant, modes, rows.y, of_genes, pool.strides, precise=False)
    transform = Transform(), np.array([0.0, 1.0])
    return (
        Target(jax.device_put(problem), pool, size, *transform, [], 0, 0, 0, len(rows.y)),
        rows,
        conditional,
    )


def correct_draws(
    model: Model,
    sample: Sample,
    rows: Rows,
    conditional: Conditional,
    count: int,
    seed: int,
    spread: BlockRunner,
) -> Tempered:
    """`sample`, which is of the linearised model, corrected to the exact one."""
    t = np.asarray(model.t)
    columns = sample.columns_at(t)
    proposal = Proposal(
        sample.u, sample.root, columns, rows.design[:, : len(t)], rows.y, conditional
    )
    return temper_to_exact(model, proposal, count, np.random.default_rng(seed), spread)


def draw_prior_curves(prior: CurvePrior, count: int) -> GeneSums:
    """`count` curves drawn from `prior`, always the same."""
    generator, of_genes = np.random.default_rng(0), prior.of_genes()
    states = draw_prior_states(of_genes, count, SIZES[0].slots, generator)
    processes = _PROCESS.scales[states.length] * of_genes.scales[states.process_level, None]
    scales = np.hstack([of_genes.scales[states.levels], np.zeros((count, 1)), processes])
    sums = build_gene_sums(build_pool(GENES), _PROCESS, states, generator.normal(0, scales))
    return _with_always(sums, prior, generator.standard_normal((count, len(prior.always))))


def _with_always(sums: GeneSums, prior: CurvePrior, latents: Numbers) -> GeneSums:
    """The same with a slot in front for each ψ_i, whose families come first too."""
    shape = latents.shape
    return dataclasses.replace(
        sums,
        family=np.hstack([np.broadcast_to(np.arange(shape[1]), shape), sums.family + shape[1]]),
        parameters=np.hstack([np.zeros((*shape, MOST_PARAMETERS)), sums.parameters]),
        centre=np.hstack([np.zeros(shape), sums.centre]),
        size=np.hstack([np.ones(shape), sums.size]),
        coefficients=np.hstack([prior.sigmas * latents, sums.coefficients]),
        families=(*prior.families, *sums.families),
    )
