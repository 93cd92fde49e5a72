"""Drawing a curve and parameters from a likelihood that is not linear in either."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from gamejax.arrays import Numbers
from gamejax.inference.chains import Spread
from gamejax.inference.families import GENES, MOST_PARAMETERS, GeneFamily, family_of
from gamejax.inference.frame import Frame
from gamejax.inference.gene_sums import GeneSums
from gamejax.inference.linearised import Conditional, Model, Point, best_point, linearised
from gamejax.inference.mixing import Mixing
from gamejax.inference.model import Prior, Problem, State
from gamejax.inference.pool import pool_of
from gamejax.inference.prior import Amplitudes, drawn_states, prior_of
from gamejax.inference.records import gene_sums
from gamejax.inference.reduction import Rows, reduced
from gamejax.inference.ripple import ripple_of
from gamejax.inference.sampling import Sample, converged
from gamejax.inference.target import SIZES, Size, Target, ripple_modes
from gamejax.inference.tempering import Proposal, Tempered, tempered
from gamejax.symbolic import tree

_RIPPLE = ripple_of(SIZES[0].pairs)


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
        return tuple(family_of(formula) for formula, _ in self.always)

    @property
    def sigmas(self) -> np.ndarray:
        return np.array([sigma for _, sigma in self.always])

    def always_at(self, t: np.ndarray) -> np.ndarray:
        """σ_i ψ_i, one to a row."""
        values = [tree.on_host(family.formula)(t) for family in self.families]
        return np.asarray(self.sigmas[:, None] * np.array(values))

    def of_genes(self) -> Prior:
        return prior_of(pool_of(GENES), _RIPPLE, self.amplitudes, self.smoothest)


class Effort(NamedTuple):
    """How long the chains run, and how many draws are made."""

    size: Size
    draws: int


FULL = Effort(SIZES[0]._replace(rows=32, members=2048, sweeps=256), 4096)
# Enough for the mean curve's χ², which is all that is asked of a mock.
LIGHT = Effort(SIZES[0]._replace(rows=32, members=512, sweeps=64, most_sweeps=64), 512)


class Drawn(NamedTuple):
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


def drawn(model: Model, prior: CurvePrior, effort: Effort, seed: int, spread: Spread) -> Drawn:
    """Draws of the exact posterior. It needs float64."""
    always = prior.always_at(np.asarray(model.t))
    point, _ = best_point(model, always, np.ones(model.parameter_count + len(always)))
    target, rows, conditional = linear_target(model, prior, point, effort.size)
    sample = converged(target, seed, spread)
    found = exact_draws(model, sample, rows, conditional, effort.draws, seed, spread)
    particles, count = found.particles, model.parameter_count
    states = State(*(field[particles.member] for field in sample.states))
    coefficients = sample.scales[particles.member] * particles.u
    sums = _with_always(
        gene_sums(target.pool, _RIPPLE, states, coefficients), prior, particles.latents[:, count:]
    )
    latents = np.asarray(particles.latents[:, :count])
    health = sample.mixing, sample.sweeps, found.effective_members, found.stages
    return Drawn(sums, latents, np.asarray(particles.g), *health)


def linear_target(
    model: Model, prior: CurvePrior, point: Point, size: Size
) -> tuple[Target, Rows, Conditional]:
    """What the chains sample, the rows that they see, and the latents given their genes."""
    pool, of_genes = pool_of(GENES), prior.of_genes()
    whole, conditional = linearised(model, point, prior.always_at(np.asarray(model.t)))
    rows, genes = reduced(whole, pool, size.rows)
    # A model holds its own constant, as a parameter.
    of_genes, constant = of_genes._replace(fixed_scales=np.zeros(1)), np.zeros((1, len(rows.y)))
    modes = ripple_modes(_RIPPLE, rows)
    problem = Problem(genes, constant, modes, rows.y, of_genes, pool.strides, precise=False)
    frame = Frame(), np.array([0.0, 1.0])
    return (
        Target(jax.device_put(problem), pool, size, *frame, [], 0, 0, 0, len(rows.y)),
        rows,
        conditional,
    )


def exact_draws(
    model: Model,
    sample: Sample,
    rows: Rows,
    conditional: Conditional,
    count: int,
    seed: int,
    spread: Spread,
) -> Tempered:
    """`sample`, which is of the linearised model, corrected to the exact one."""
    t = np.asarray(model.t)
    columns = sample.columns_at(t)
    proposal = Proposal(
        sample.u, sample.root, columns, rows.design[:, : len(t)], rows.y, conditional
    )
    return tempered(model, proposal, count, np.random.default_rng(seed), spread)


def prior_sums(prior: CurvePrior, count: int) -> GeneSums:
    """`count` curves drawn from `prior`, always the same."""
    generator, of_genes = np.random.default_rng(0), prior.of_genes()
    states = drawn_states(of_genes, count, SIZES[0].slots, generator)
    ripples = _RIPPLE.scales[states.length] * of_genes.scales[states.ripple_level, None]
    scales = np.hstack([of_genes.scales[states.levels], np.zeros((count, 1)), ripples])
    sums = gene_sums(pool_of(GENES), _RIPPLE, states, generator.normal(0, scales))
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
