"""From data to the posterior's states: choosing the frame, and running chains until they agree."""

import concurrent.futures as futures
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset
from gamejax.inference import sampler
from gamejax.inference.chains import STRETCH, Sweeps, advance
from gamejax.inference.frame import Frame
from gamejax.inference.mixing import Mixing, mixing_of
from gamejax.inference.pool import Pool
from gamejax.inference.prior import amplitudes_of, prior_of
from gamejax.inference.reduction import Grid, grid_of, reduced
from gamejax.inference.sampler import Problem, State
from gamejax.results.diagnostics import is_bad_fit

# Fixed, so that no result depends on the number of workers.
BLOCKS, CHAINS_PER_BLOCK = 2, 8
MEMBERS = 1024
ENOUGH_EFFECTIVE_SIZE = 800


class Size(NamedTuple):
    """How many genes a state may hold, how many rows it sees, and how long its chains may run."""

    slots: int
    rows: int
    most_sweeps: int


# Each is tried only if the one before proves too small.
SIZES = (Size(12, 128, 1024), Size(32, 192, 256), Size(64, 256, 128))
_WARMING, _SETTLING, _FIRST_SWEEPS = STRETCH, STRETCH, 8 * STRETCH
_PILOT_SWEEPS = 3 * STRETCH
_COMPARED_POINTS = 8
# The signal, in errors, above which rounding could move 1 + s²q by a thousandth.
_PRECISE = 1e5

# Runs a function on each of some arguments, perhaps side by side.
Spread = Callable[[Callable[[int], Sweeps], range], list[Sweeps]]


class Target(NamedTuple):
    """A posterior to sample. g is `level` plus the genes, and `floor` completes χ²."""

    problem: Problem
    frame: Frame
    axis: np.ndarray
    grid: Grid
    level: float
    floor: float
    slots: int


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


def sample(data: Dataset, frames: list[Frame], pool: Pool, seed: int, spread: Spread) -> Sample:
    """Sample in the best of `frames`, with as many slots as the data need. It needs float64."""
    frame, near = _best_frame(data, frames, pool, spread)
    for size in SIZES:
        found = _converge(
            _target(data, frame, near, pool, size), pool, size, seed, spread, len(data)
        )
        if not _is_too_small(found, len(data)):
            break
    return found


def _is_too_small(found: Sample, points: int) -> bool:
    used = np.mean(np.asarray(found.states.levels) > 0)
    return bool(used > 0.8 or (used > 0.5 and is_bad_fit(found.chi2, points)))


def _target(data: Dataset, frame: Frame, near: np.ndarray, pool: Pool, size: Size) -> Target:
    axis = frame.axis(data)
    grid = grid_of((frame.warp(data.x) - axis[0]) / axis[1])
    base, factor = map(np.asarray, frame.tangent(data.x, near))
    amplitudes = amplitudes_of(data.y - base, factor, data.sigma)
    rest = data.y - base - amplitudes.centre * factor
    *rows, floor = reduced(data, grid, rest, factor, pool, size.rows)
    prior = prior_of(pool, amplitudes, size.slots)
    precise = bool(prior.scales.max() * np.linalg.norm(rows[1]) > _PRECISE)
    problem = Problem(*rows, prior, pool.strides, precise)
    return Target(jax.device_put(problem), frame, axis, grid, amplitudes.centre, floor, size.slots)


class Chains:
    """All blocks of chains on one problem, started empty, and the sweeps that they have made."""

    def __init__(self, problem: Problem, slots: int, seed: int, spread: Spread) -> None:
        self.problem, self.spread, self.count = problem, spread, 0
        self.keys = np.random.SeedSequence(seed).generate_state(BLOCKS, np.uint64)
        shape, prior = (CHAINS_PER_BLOCK, slots), problem.prior
        # The roughest regime lets any gene in.
        regime = np.full(CHAINS_PER_BLOCK, len(prior.regimes) - 1, np.int32)
        genes = np.full(shape, np.argmax(np.asarray(prior.genes)), np.int32)
        self.states = [State(genes, np.zeros(shape, np.int32), regime)] * BLOCKS

    def run(self, weights: np.ndarray) -> Sweeps:
        """A sweep at each of `weights`, the √β that temper the likelihood."""
        parts = [self._stretch(part) for part in weights.reshape(-1, STRETCH)]
        return jax.tree.map(lambda *each: np.concatenate(each), *parts)

    def warm(self, sweeps: int) -> tuple[np.ndarray, Sweeps]:
        """Raise β to 1 from where the data hardly matter, so that large genes are placed first."""
        signal = float(np.linalg.norm(self.problem.y))
        weights = np.geomspace(min(1 / max(signal, 1), 0.5), 1, sweeps)
        return weights, self.run(weights)

    def _stretch(self, weights: np.ndarray) -> Sweeps:
        def block(i: int) -> Sweeps:
            # The setting is per thread, so each worker makes it for itself.
            with jax.enable_x64(True):
                first = np.int64(self.count)
                sweeps = advance(self.problem, self.keys[i], self.states[i], first, weights)
                return jax.device_get(sweeps)

        blocks = self.spread(block, range(BLOCKS))
        self.states = [State(*(field[-1] for field in each.states)) for each in blocks]
        self.count += len(weights)
        return jax.tree.map(lambda *each: np.concatenate(each, axis=1), *blocks)


def _converge(
    target: Target, pool: Pool, size: Size, seed: int, spread: Spread, points: int
) -> Sample:
    """Double the chains' length until they agree, dropping the first quarter each time."""
    chains = Chains(target.problem, size.slots, seed, spread)
    chains.warm(_WARMING)
    chains.run(np.ones(_SETTLING))
    probes, kept = (
        _compared_quantities(pool),
        chains.run(np.ones(min(_FIRST_SWEEPS, size.most_sweeps))).states,
    )
    start = 0
    while True:
        length = len(kept.regime)
        rows = np.linspace(start, length - 1, MEMBERS // (BLOCKS * CHAINS_PER_BLOCK)).astype(int)
        states = State(*(field[rows].reshape(MEMBERS, *field.shape[2:]) for field in kept))
        scales, u, root, chi2, *gaussians = jax.device_get(_solve(target.problem, states, probes))
        mixing = mixing_of(*(each.reshape(len(rows), -1, each.shape[1]) for each in gaussians))
        found = Sample(target, states, scales, u, root, chi2 + target.floor, mixing, chains.count)
        hopeless = size is not SIZES[-1] and _is_too_small(found, points)
        if hopeless or mixing.effective_size >= ENOUGH_EFFECTIVE_SIZE or length >= size.most_sweeps:
            return found
        more = chains.run(np.ones(length)).states
        kept, start = State(*map(np.concatenate, zip(kept, more, strict=True))), length // 2


def _compared_quantities(pool: Pool) -> Array:
    """Each gene's value and slope at some t, on axes `(genes, 2, points)`."""
    t, step = np.linspace(0, 1, _COMPARED_POINTS), 1e-4
    return pool.values(np.r_[t - step, t + step])


@jax.jit
def _solve(problem: Problem, states: State, probes: Array) -> tuple[Array, ...]:
    """Each state's Gaussian, the χ² of their mean, and the Gaussians of the compared quantities."""

    def one(state: State) -> tuple[Array, ...]:
        basis, rows = sampler.basis_of(problem, state, jnp.ones(())), len(problem.y)
        scales, root = sampler.scales_of(problem.prior, state), basis[:, rows:].T
        along = basis[:, :rows] @ problem.y
        below, above = jnp.split(jnp.vstack([probes[state.genes], jnp.ones_like(probes[0])]), 2, 1)
        each = (scales[:, None] * root).T @ jnp.hstack([above + below, above - below])
        return scales, root @ along, root, along @ basis[:, :rows], along @ each, (each**2).sum(0)

    with jax.default_matmul_precision("highest"):
        scales, u, root, fitted, means, variances = jax.vmap(one)(states)
    return scales, u, root, jnp.sum((problem.y - fitted.mean(axis=0)) ** 2), means, variances


def _best_frame(
    data: Dataset, frames: list[Frame], pool: Pool, spread: Spread
) -> tuple[Frame, np.ndarray]:
    """The frame of most evidence, and a curve near the data about which to expand it."""
    if len(frames) == 1:
        return frames[0], data.y
    pilots = [
        _pilot(_target(data, frame, data.y, pool, SIZES[0]), pool, spread) for frame in frames
    ]
    best = int(np.argmax([evidence for evidence, _ in pilots]))
    return frames[best], np.exp(pilots[best][1]) if frames[best].log_y else data.y


def _pilot(target: Target, pool: Pool, spread: Spread) -> tuple[float, np.ndarray]:
    """ln(evidence) = ∫ slope d ln β, by thermodynamic integration, and the mean g at the data.

    Its seed is always the same, so that the user's cannot change the frame.
    """
    chains = Chains(target.problem, target.slots, 0, spread)
    weights, warming = chains.warm(_PILOT_SWEEPS)
    last = chains.run(np.ones(STRETCH))
    log_beta, slopes = 2 * np.log(weights), np.mean(warming.slope, axis=1)
    # A slope is taken before its sweep, when the chains still follow the β before.
    slopes[-1] = np.mean(last.slope)
    evidence = slopes[0] + np.trapezoid(slopes, log_beta) - target.floor / 2
    states = State(*(np.resize(f[STRETCH // 2 :], (MEMBERS, *f.shape[2:])) for f in last.states))
    scales, u, *_ = jax.device_get(_solve(target.problem, states, _compared_quantities(pool)))
    coefficients = scales * u / MEMBERS
    totals = np.bincount(states.genes.ravel(), coefficients[:, :-1].ravel(), len(pool.prior))
    g = totals @ np.asarray(pool.values(target.grid.points)) + coefficients[:, -1].sum()
    return float(evidence), np.asarray(target.level + target.grid.at_data(g))


def spread_over(threads: futures.Executor) -> Spread:
    return lambda function, arguments: list(threads.map(function, arguments))
