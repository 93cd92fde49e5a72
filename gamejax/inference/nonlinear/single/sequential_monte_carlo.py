"""From draws of the linearised posterior q to draws of the exact one p, by sequential Monte Carlo.

A particle is a member and the standard normals ε of its coefficients and latents. The target is

    q^(1−β) p^β,

and β rises to 1 in steps that each keep half the particles' effective number. After each, the
particles are resampled by weight, and moved by Metropolis steps that are accepted on the exact χ².

A precise datum confines p to a thin, curved sheet. So the parameters are sheared onto it: shifted
by Gauss–Newton steps that depend on the curve alone, which has a Jacobian of 1.

The sampler is that of Del Moral, Doucet and Jasra (2006, J. R. Stat. Soc. B 68, 411), and its moves
are the preconditioned Crank–Nicolson steps of Cotter et al. (2013, Statistical Science 28, 424).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.mcmc.chains import BLOCKS, BlockRunner
from gamejax.inference.mcmc.resampling import resample_systematically
from gamejax.inference.nonlinear.single.linearisation import Conditional, Model
from gamejax.support.arrays import Numbers, take
from gamejax.support.compiling import quick_jit
from gamejax.support.devices import float64
from gamejax.support.errors import InputError

MOST_STAGES = 12
# The share of the particles' effective number that a stage keeps.
_KEPT_SHARE = 0.5
_SHEARS = 2
# Crank–Nicolson steps: how many in a stage, their first size, and the acceptance it is tuned to.
_LOCAL_MOVES = 3
_FIRST_STRIDE = 0.7
_TARGET_ACCEPTANCE = 0.35


class Proposal(NamedTuple):
    """q: in member k the genes are `(u[k] + root[k] @ ε) @ columns[k]`.

    Attributes:
        u: shape `(members, width)`.
        root: shape `(members, width, width)`.
        columns: shape `(members, width, points)`.
        design: shape `(rows, points)`. The chains saw χ² = |y − design @ genes|².
        y: shape `(rows,)`.
        conditional: the latents, given the genes.
    """

    u: Numbers
    root: Numbers
    columns: Numbers
    design: Numbers
    y: Numbers
    conditional: Conditional


class Particles(NamedTuple):
    """`member` and `normals` fix a particle, and the rest follows from them.

    Attributes:
        member: shape `(n,)`.
        normals: ε of the coefficients, then of the latents, shape `(n, width + latents)`.
        u: the coefficients, in units of their prior's σ, shape `(n, width)`.
        latents: the parameters', then the a_i, shape `(n, latents)`.
        g: the curve at the model's points, shape `(n, points)`.
        log_ratio: ln(p/q), up to a constant, shape `(n,)`.
    """

    member: Numbers
    normals: Numbers
    u: Numbers
    latents: Numbers
    g: Numbers
    log_ratio: Numbers


class Population(NamedTuple):
    """Equally likely `particles`, and the number of steps of β that they took."""

    particles: Particles
    stages: int

    @property
    def effective_members(self) -> float:
        """1/Σ s², where s is each member's share of the particles."""
        shares = np.bincount(self.particles.member) / len(self.particles.member)
        return float(1 / (shares @ shares))


def temper_to_exact(
    model: Model,
    proposal: Proposal,
    count: int,
    generator: np.random.Generator,
    run_blocks: BlockRunner,
) -> Population:
    """Carry particles from q to p.

    Args:
        model: gives the exact χ².
        proposal: q.
        count: the number of particles, a multiple of `BLOCKS`.
        generator: the source of every draw.
        run_blocks: runs the blocks of particles.
    """
    member_count, width = proposal.u.shape
    normals_shape = (count, width + len(proposal.conditional.mean))
    evaluate = _build_evaluator(model, proposal, run_blocks)

    particles = evaluate(np.arange(count) % member_count, generator.standard_normal(normals_shape))
    if not np.isfinite(particles.log_ratio).any():
        raise InputError("the model is not finite for any draw; check the priors and the probes")

    beta = 0.0
    stride = _FIRST_STRIDE
    stages = 0
    while beta < 1:
        stages += 1
        log_ratios = np.asarray(particles.log_ratio)
        rise = 1 - beta if stages == MOST_STAGES else _choose_rise(log_ratios, 1 - beta)
        beta += rise
        survivors = resample_systematically(_normalise_weights(rise * log_ratios), generator, count)
        particles = Particles._make(field[survivors] for field in particles)

        # Both kinds of move leave q as it is. A fresh draw of q may change a particle's member.
        normals = generator.standard_normal(normals_shape)
        candidates = evaluate(generator.permutation(count) % member_count, normals)
        particles, _ = _accept_or_reject(particles, candidates, beta, generator)

        # A Crank–Nicolson step stays within the member.
        for _ in range(_LOCAL_MOVES):
            noise = generator.standard_normal(normals_shape)
            normals = np.sqrt(1 - stride**2) * np.asarray(particles.normals) + stride * noise
            candidates = evaluate(particles.member, normals)
            particles, acceptance = _accept_or_reject(particles, candidates, beta, generator)
            stride = min(stride * np.exp(2 * (acceptance - _TARGET_ACCEPTANCE)), 1)
    return Population(particles, stages)


def _accept_or_reject(
    particles: Particles, candidates: Particles, beta: float, generator: np.random.Generator
) -> tuple[Particles, float]:
    """The particles after a Metropolis step at `beta`, and the share of them that moved."""
    log_uniform = -generator.exponential(size=len(particles.member))
    accepted = log_uniform < beta * (candidates.log_ratio - particles.log_ratio)
    # Transposed, a field has the particles on its last axis, along which `accepted` broadcasts.
    fields = [
        np.where(accepted, new.T, old.T).T for new, old in zip(candidates, particles, strict=True)
    ]
    return Particles._make(fields), accepted.mean()


def _normalise_weights(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _choose_rise(log_ratios: np.ndarray, most: float) -> float:
    """The step of β, up to `most`, that leaves `_KEPT_SHARE` of the particles with any weight."""
    from scipy.optimize import brentq

    log_ratios = log_ratios[np.isfinite(log_ratios)]

    def excess(rise: float) -> float:
        effective_number = 1 / np.sum(_normalise_weights(rise * log_ratios) ** 2)
        return float(effective_number - _KEPT_SHARE * len(log_ratios))

    if excess(most) >= 0:
        return most
    return float(brentq(excess, 0, most, xtol=1e-300, rtol=1e-3))


def _build_evaluator(
    model: Model, proposal: Proposal, run_blocks: BlockRunner
) -> Callable[[Numbers, np.ndarray], Particles]:
    """`_evaluate_particles` as a function of members and normals, which runs in blocks."""
    model = jax.device_put(model)
    proposal = jax.device_put(proposal)

    def evaluate(members: Numbers, normals: np.ndarray) -> Particles:
        member_blocks = np.split(members, BLOCKS)
        normal_blocks = np.split(normals, BLOCKS)

        def evaluate_block(i: int) -> Particles:
            # The setting is per thread, so each worker makes it for itself.
            with float64():
                block = _evaluate_particles(model, proposal, member_blocks[i], normal_blocks[i])
                return Particles._make(jax.device_get(block))

        by_field = zip(*run_blocks(evaluate_block, range(BLOCKS)), strict=True)
        return Particles._make(np.concatenate(blocks) for blocks in by_field)

    return evaluate


@quick_jit
def _evaluate_particles(
    model: Model, proposal: Proposal, members: Array, normals: Array
) -> Particles:
    """The particles that `members`, `(n,)`, and `normals`, `(n, width + latents)`, fix."""
    count = model.parameter_count
    conditional = proposal.conditional
    jacobian = jnp.asarray(conditional.jacobian)
    parameter_root = jnp.asarray(conditional.root)[:count, :count]

    def place_parameters(g: Array, start: Array, normals: Array) -> tuple[Array, Array]:
        """The parameters' latents, sheared from `start` and moved by `normals`, and their χ²."""

        def step(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            # Each pass but the last shears. The last only reads χ², after the particle's own move.
            latents, _ = carry
            latents = latents + jnp.where(number == _SHEARS, parameter_root @ normals, 0)
            residuals = model.residuals(g, latents)
            shear = parameter_root @ (parameter_root.T @ (residuals @ jacobian - latents))
            return latents + jnp.where(number < _SHEARS, shear, 0), residuals @ residuals

        latents, chi2 = jax.lax.fori_loop(0, _SHEARS + 1, step, (start, jnp.zeros(())))
        return latents, chi2

    def evaluate_one(particle: tuple[Array, Array]) -> Particles:
        member, normals = particle
        ends = np.cumsum([proposal.u.shape[1], count])
        gene_normals, parameter_normals, always_normals = jnp.split(normals, ends)
        u = take(proposal.u, member) + jnp.sum(take(proposal.root, member) * gene_normals[None], 1)
        genes = jnp.sum(u[:, None] * take(proposal.columns, member), axis=0)
        centre = (
            conditional.mean
            - conditional.gain @ genes
            + conditional.root[:, count:] @ always_normals
        )
        g = genes + centre[count:] @ conditional.always
        parameters, exact_chi2 = place_parameters(g, centre[:count], parameter_normals)
        latents = jnp.append(parameters, centre[count:])

        # −2 ln q and −2 ln p, without the genes' prior, which they share.
        linear_chi2 = jnp.sum((proposal.y - proposal.design @ genes) ** 2)
        proposal_chi2 = (
            linear_chi2 + parameter_normals @ parameter_normals + always_normals @ always_normals
        )
        log_ratio = (proposal_chi2 - exact_chi2 - latents @ latents) / 2
        log_ratio = jnp.where(jnp.isnan(log_ratio), -jnp.inf, log_ratio)
        return Particles(member, normals, u, latents, g, log_ratio)

    with jax.default_matmul_precision("highest"):
        return jax.lax.map(evaluate_one, (members, normals), batch_size=256)
