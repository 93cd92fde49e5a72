"""From draws of the linearised posterior q to draws of the exact one p, by sequential Monte Carlo.

A particle is a member and the standard normals ε of its coefficients and latents. The target is
q^(1−β) p^β, and β rises to 1 in steps that each keep half the particles' effective number. After
each, the particles are drawn again by weight, and moved by steps accepted on the exact χ².

A precise datum confines p to a thin, curved sheet. So the parameters are sheared onto it: shifted
by Gauss–Newton steps that depend on the curve alone, which has a Jacobian of 1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.mcmc.chains import BLOCKS, BlockRunner
from gamejax.inference.mcmc.resampling import resample_systematically
from gamejax.inference.nonlinear.linearisation import Conditional, Model
from gamejax.support.arrays import Numbers, take
from gamejax.support.compiling import quick_jit
from gamejax.support.devices import float64
from gamejax.support.errors import InputError

MOST_STAGES = 12
_MOVES, _SHEARS = 4, 2
_KEPT, _ACCEPTED = 0.5, 0.35


class Proposal(NamedTuple):
    """q: in member k the genes are `(u[k] + root[k] @ ε) @ columns[k]`.

    The chains saw χ² = |y − design @ genes|².
    """

    u: Numbers
    root: Numbers
    columns: Numbers
    design: Numbers
    y: Numbers
    conditional: Conditional


class Particles(NamedTuple):
    """`member` and `normals` fix a particle. `gain` is ln(p/q), up to a constant."""

    member: Numbers
    normals: Numbers
    u: Numbers
    latents: Numbers
    g: Numbers
    gain: Numbers


@quick_jit
def _placed(model: Model, proposal: Proposal, member: Array, normals: Array) -> Particles:
    count, given = model.parameter_count, proposal.conditional
    jacobian, own_root = jnp.asarray(given.jacobian), jnp.asarray(given.root)[:count, :count]

    def one(member: Array, normals: Array) -> Particles:
        of_genes, own, of_always = jnp.split(normals, np.cumsum([proposal.u.shape[1], count]))
        u = take(proposal.u, member) + jnp.sum(take(proposal.root, member) * of_genes[None], 1)
        genes = jnp.sum(u[:, None] * take(proposal.columns, member), axis=0)
        centre = given.mean - given.pull @ genes + given.root[:, count:] @ of_always
        g = genes + centre[count:] @ given.always

        def step(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            # Each pass but the last shears. The last only reads χ², after the particle's own move.
            latents = carry[0] + jnp.where(number == _SHEARS, own_root @ own, 0)
            r = model.residuals(g, latents)
            shear = own_root @ (own_root.T @ (r @ jacobian - latents))
            return latents + jnp.where(number < _SHEARS, shear, 0), r @ r

        latents, chi2 = jax.lax.fori_loop(0, _SHEARS + 1, step, (centre[:count], jnp.zeros(())))
        latents = jnp.append(latents, centre[count:])
        linear = jnp.sum((proposal.y - proposal.design @ genes) ** 2)
        gain = (linear + own @ own + of_always @ of_always - chi2 - latents @ latents) / 2
        return Particles(member, normals, u, latents, g, jnp.where(jnp.isnan(gain), -jnp.inf, gain))

    with jax.default_matmul_precision("highest"):
        return jax.lax.map(lambda each: one(*each), (member, normals), batch_size=256)


class Tempered(NamedTuple):
    """Equally likely `particles`, and the steps of β that they took."""

    particles: Particles
    stages: int

    @property
    def effective_members(self) -> float:
        shares = np.bincount(self.particles.member) / len(self.particles.member)
        return float(1 / (shares @ shares))


def temper_to_exact(
    model: Model,
    proposal: Proposal,
    count: int,
    generator: np.random.Generator,
    spread: BlockRunner,
) -> Tempered:
    """`count` draws of p."""
    members, width = len(proposal.u), proposal.u.shape[1] + len(proposal.conditional.mean)
    model, proposal = jax.device_put((model, proposal))

    def placed(member: Numbers, normals: np.ndarray) -> Particles:
        def block(i: int) -> Particles:
            with float64():
                own = np.split(member, BLOCKS)[i], np.split(normals, BLOCKS)[i]
                return Particles(*jax.device_get(_placed(model, proposal, *own)))

        return Particles(*map(np.concatenate, zip(*spread(block, range(BLOCKS)), strict=True)))

    now = placed(np.arange(count) % members, generator.standard_normal((count, width)))
    if not np.isfinite(now.gain).any():
        raise InputError("the model is not finite for any draw; check the priors and the probes")
    beta, stride, stages = 0.0, 0.7, 0
    while beta < 1:
        stages += 1
        rise = 1 - beta if stages == MOST_STAGES else _rise(np.asarray(now.gain), 1 - beta)
        weights = _weights(rise * np.asarray(now.gain))
        chosen, beta = resample_systematically(weights, generator, count), beta + rise
        now = Particles(*(field[chosen] for field in now))
        for move in range(_MOVES):
            # Both moves leave q as it is: a fresh draw, or a Crank–Nicolson step within the member.
            fresh, noise = move == 0, generator.standard_normal((count, width))
            if fresh:
                new = placed(generator.permutation(count) % members, noise)
            else:
                new = placed(now.member, np.sqrt(1 - stride**2) * now.normals + stride * noise)
            taken = -generator.exponential(size=count) < beta * (new.gain - now.gain)
            now = Particles(*(np.where(taken, a.T, b.T).T for a, b in zip(new, now, strict=True)))
            stride = stride if fresh else min(stride * np.exp(2 * (taken.mean() - _ACCEPTED)), 1)
    return Tempered(now, stages)


def _weights(logarithms: np.ndarray) -> np.ndarray:
    weights = np.exp(logarithms - logarithms.max())
    return np.asarray(weights / weights.sum())


def _rise(gains: np.ndarray, most: float) -> float:
    """The step of β that leaves `_KEPT` of the particles that have any weight."""
    from scipy.optimize import brentq

    gains = gains[np.isfinite(gains)]

    def excess(rise: float) -> float:
        return float(1 / np.sum(_weights(rise * gains) ** 2) - _KEPT * len(gains))

    return most if excess(most) >= 0 else float(brentq(excess, 0, most, xtol=1e-300, rtol=1e-3))
