"""From a target to the posterior's states: running chains until they agree."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.compiling import quick_jit
from gamejax.inference import model
from gamejax.inference.chains import CHAINS, Chains, Spread, in_turn
from gamejax.inference.mixing import WORST_R_HAT, Mixing, mixing_of
from gamejax.inference.model import Problem, State
from gamejax.inference.sweeps import STRETCH
from gamejax.inference.target import SIZES, Size, Target
from gamejax.results.diagnostics import is_bad_fit

_WARMING, _SETTLING = 2 * STRETCH, STRETCH
# The curve and its slope are compared at these t.
_COMPARED = np.linspace(0, 1, 8)
_STEP = 1e-4
# Neighbouring members are alike. It shares no factor with the number of chains.
_THINNING = 5
# A model is too small if this share of its states has the shortest ripple.
_CRAMPED = 0.6
# Chains that need every slot cannot move, which shows as an R-hat above this.
_STUCK = 1.5


class Sample(NamedTuple):
    """States from the posterior, each with the Gaussian of its coefficients.

    Those are `scales * (u + root @ ε)`, where ε is standard normal.
    """

    target: Target
    states: State
    scales: np.ndarray
    u: np.ndarray
    root: np.ndarray
    chi2: float
    mixing: Mixing
    sweeps: int

    def take(self, members: np.ndarray) -> "Sample":
        states = State(*(field[members] for field in self.states))
        scales, u, root = (each[members] for each in (self.scales, self.u, self.root))
        return self._replace(states=states, scales=scales, u=u, root=root)

    def columns_at(self, t: np.ndarray) -> np.ndarray:
        """What each u multiplies in g less its level, of shape `(members, width, len(t))`."""
        genes = self.target.pool.some_values(self.states.genes, t)
        waves = self.target.ripple.waves(t)[self.states.length]
        return np.hstack([genes, np.ones_like(genes[:, :1]), waves]) * self.scales[..., None]

    def mean_at(self, t: np.ndarray) -> np.ndarray:
        """The mean of g, over some of the members."""
        some = self.take(np.arange(0, len(self.u), _THINNING))
        return np.asarray(self.target.level + np.mean(some.u[:, None] @ some.columns_at(t), 0)[0])


def sample(target_of: Callable[[Size], Target], seed: int, spread: Spread) -> Sample:
    """Sample the smallest of the sizes that can follow the data. It needs float64."""
    for size in SIZES:
        found = converged(target_of(size), seed, spread)
        if not _is_too_small(found):
            break
    return found


def _is_too_small(found: Sample) -> bool:
    states, target = found.states, found.target
    stuck = target.size.slots == SIZES[0].slots and found.mixing.r_hat > _STUCK
    cramped = np.mean((states.length == 0) & (states.ripple_level > 0)) > _CRAMPED
    wanting = stuck or cramped or is_bad_fit(found.chi2 - target.noise_floor, target.degrees)
    return target.size.slots < SIZES[-1].slots and bool(wanting)


def converged(target: Target, seed: int, spread: Spread) -> Sample:
    """Double the chains' length until they agree, dropping the first quarter each time."""
    chains, size = Chains(target.problem, target.size.slots, seed, spread), target.size
    chains.warm(_WARMING)
    chains.run(np.ones(_SETTLING))
    sweeps, start = chains.run(np.ones(size.sweeps)), 0
    while True:
        length = len(sweeps.slope)
        found = solved(target, State(*(field[start:] for field in sweeps.states)), chains.count)
        agreed = found.mixing.r_hat <= WORST_R_HAT
        if agreed or length >= size.most_sweeps or _is_too_small(found):
            return found
        sweeps, start = in_turn(sweeps, chains.run(np.ones(length))), length // 2


def short_sample(target: Target, seed: int, spread: Spread) -> Sample:
    """Without waiting for the chains to agree."""
    chains = Chains(target.problem, target.size.slots, seed, spread)
    chains.warm(_WARMING)
    chains.run(np.ones(_SETTLING))
    return solved(target, chains.run(np.ones(STRETCH)).states, chains.count)


def solved(target: Target, visited: State, sweeps: int) -> Sample:
    """The members, taken evenly from the states `visited`, on axes `(sweeps, chains)`."""
    count = target.size.members
    rows = np.linspace(0, len(visited.regime) - 1, count // CHAINS).round().astype(int)
    states = State(*(field[rows].reshape(count, *field.shape[2:]) for field in visited))
    t, ripple = np.r_[_COMPARED - _STEP, _COMPARED + _STEP], target.ripple
    probes = target.pool.some_values(states.genes, t), ripple.waves(t)
    found = jax.device_get(_solve(target.problem, states, ripple.scales, *probes))
    scales, u, root, chi2, *gaussians = found
    mixing = mixing_of(*(each.reshape(len(rows), CHAINS, -1) for each in gaussians))
    return Sample(target, states, scales, u, root, float(chi2 + target.floor), mixing, sweeps)


@quick_jit
def _solve(
    problem: Problem, states: State, wave_scales: Array, genes: Array, waves: Array
) -> tuple[Array, ...]:
    """Each state's Gaussian, the χ² of their mean, and the Gaussians of the compared quantities."""

    def one(state: State, genes: Array) -> tuple[Array, ...]:
        u, root, fitted = model.coefficients_of(problem, state, jnp.ones(()), problem.y)
        ripple = wave_scales[state.length] * problem.prior.scales[state.ripple_level]
        scales = jnp.append(model.scales_of(problem.prior, state), ripple)
        # What is absent keeps its prior, as the identity, which a file can compress.
        present = scales > 0
        root = jnp.where(present[:, None] & present[None], root, jnp.eye(len(root)))
        values = jnp.vstack([genes, jnp.ones_like(genes[0]), waves[state.length]])
        below, above = jnp.split(scales[:, None] * values, 2, axis=1)
        each = jnp.hstack([above + below, above - below])
        return scales, u * present, root, fitted, u @ each, jnp.sum((root.T @ each) ** 2, axis=0)

    with jax.default_matmul_precision("highest"):
        scales, u, root, fitted, means, variances = jax.vmap(one)(states, genes)
    return scales, u, root, jnp.sum((problem.y - fitted.mean(axis=0)) ** 2), means, variances
