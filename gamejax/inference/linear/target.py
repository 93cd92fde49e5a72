"""From data, in one frame, to the linear model that the chains sample."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.data.kinds import find_kind
from gamejax.inference.genes.families import SINES
from gamejax.inference.genes.gaussian_process import FourierProcess, get_process
from gamejax.inference.genes.oscillations import draw_oscillation_genes
from gamejax.inference.genes.pool import Pool
from gamejax.inference.genes.priors import measure_amplitudes, tabulate_prior
from gamejax.inference.linear.periodogram import Findings, find_oscillations
from gamejax.inference.linear.readings import Reading, build_readings
from gamejax.inference.linear.reduction import Rows, reduce_rows, stack_rows, whiten_rows
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.evidence import NoiseScale, Problem, ProcessModes

# The signal, in errors, above which rounding could move 1 + s²q by a thousandth.
_PRECISE = 1e5
# Where a curve starts at x = 0, its slope there lies beyond the data, and takes longer to steady.
_MORE_SWEEPS, _MORE_MEMBERS = 4, 2


class Size(NamedTuple):
    """How large a model is, and how much is spent on it.

    Attributes:
        slots: how many genes a state may hold.
        pairs: the ripple's number of frequencies.
        rows: how many combinations of the data the chains see.
        members: how many states are kept.
        sweeps: how long the chains run after warming up.
        most_sweeps: the same, where they disagree.
        cost: the work of a sweep on 64 rows, over that of the smallest size.
    """

    slots: int
    pairs: int
    rows: int
    members: int
    sweeps: int
    most_sweeps: int
    cost: int


# Each is tried only if the one before proves too small.
SIZES = (
    Size(slots=8, pairs=12, rows=64, members=1024, sweeps=112, most_sweeps=896, cost=1),
    Size(slots=16, pairs=48, rows=128, members=512, sweeps=96, most_sweeps=384, cost=5),
    Size(slots=32, pairs=64, rows=256, members=128, sweeps=32, most_sweeps=64, cost=10),
)


class Target(NamedTuple):
    """A posterior to sample. g is `level` plus the genes, and `floor` completes χ².

    Of that, `noise_floor` is what no curve on the grid could change. The rest of χ² has `degrees`
    degrees of freedom, and so shows a misfit that a million points would hide.
    """

    problem: Problem
    pool: Pool
    size: Size
    transform: Transform
    axis: np.ndarray
    readings: list[Reading]
    level: float
    floor: float
    noise_floor: float
    degrees: int
    carrier: np.ndarray | None = None
    # The factor on the errors that the periodogram's own fit would need.
    scatter: float = 1.0

    @property
    def has_free_noise(self) -> bool:
        return bool(self.problem.noise.error > 0)

    @property
    def process(self) -> FourierProcess:
        return get_process(self.size.pairs, self.carrier is not None)

    def work(self, sweeps: int) -> float:
        """That of so many sweeps, in sweeps of the smallest size on 64 rows."""
        return sweeps * self.size.cost * (len(self.problem.y) + 32) / 96

    def waves(self, t: np.ndarray) -> np.ndarray:
        """The ripple's, of shape `(lengths, size, len(t))`."""
        return np.asarray(self.process.waves(t, self.carrier))


def build_target(
    datasets: Sequence[Dataset], transform: Transform, near: np.ndarray, pool: Pool, size: Size
) -> Target:
    """Of values and any slopes. exp is expanded about `near`, at the values. It needs float64.

    `pool` must have room for oscillations.
    """
    axis = transform.axis(datasets)
    readings = build_readings(datasets, transform, axis, near)
    data, grid, base, factor = readings[0]
    amplitudes = measure_amplitudes(np.asarray(data.y - base), np.asarray(factor), data.sigma)
    centre = np.full(len(grid.points), amplitudes.centre)
    parts = [
        whiten_rows(r.data, r.grid, np.asarray(r.data.y - r.model(centre)), np.asarray(r.factor))
        for r in readings
    ]
    whole = stack_rows(parts)
    pool, found = _with_oscillations(pool, whole, grid.highest_frequency)
    carrier = found.carrier
    process = get_process(size.pairs, modulated=True)
    widest = np.flatnonzero(process.has_carrier & process.is_shortest & carrier.any())
    modulations = process.scales[widest, :, None] * process.waves(whole.points, carrier)[widest]
    rows, genes = reduce_rows(whole, pool, size.rows, modulations.reshape(-1, len(whole.points)))
    constant = rows.design.sum(axis=1)
    prior = tabulate_prior(pool, process, amplitudes, carrier=bool(carrier.any()))
    precise = bool(prior.scales.max() * np.linalg.norm(constant) > _PRECISE)
    modes = decompose_process(process, rows, carrier)
    problem = Problem(genes, constant[None], modes, rows.y, prior, pool.strides, precise)
    if find_kind(data.about.kind).starts_at_zero:
        sweeps = min(_MORE_SWEEPS * size.sweeps, size.most_sweeps)
        size = size._replace(sweeps=sweeps, members=_MORE_MEMBERS * size.members)
    degrees = sum(min(len(each), len(grid.points)) for each in datasets)
    rest_of_it = amplitudes.centre, rows.floor, whole.floor, degrees, carrier, found.scatter
    return Target(jax.device_put(problem), pool, size, transform, axis, readings, *rest_of_it)


def with_free_noise(target: Target, least: float) -> Target:
    """The same, with a factor on the errors that the chains draw too. It is at least `least`."""
    rows = len(target.readings[0].data)
    noise = NoiseScale(*np.array([1 / math.sqrt(2 * rows), least, rows, target.floor]))
    return target._replace(problem=dataclasses.replace(target.problem, noise=noise))


def _with_oscillations(pool: Pool, rows: Rows, highest_frequency: float) -> tuple[Pool, Findings]:
    """`pool` with genes for what the periodogram finds, and those findings."""
    # A user who has left out the sines wants no oscillations.
    wanted = any(family.text == SINES for family in pool.families)
    found = find_oscillations(rows, highest_frequency if wanted else 0.0)
    if found.oscillations:
        genes = draw_oscillation_genes(found.oscillations, len(pool.families[-1].lattice()))
        pool = pool.with_oscillations(genes.parameters, genes.rms, genes.prior)
    return pool, found


def decompose_process(
    process: FourierProcess, rows: Rows, carrier: np.ndarray | None = None
) -> ProcessModes:
    waves = process.scales[..., None] * process.waves(rows.points, carrier) @ rows.design.T
    # With fewer rows than waves, padding keeps the mixing square.
    spare = max(process.size - len(rows.y), 0)
    padded = np.pad(waves, ((0, 0), (0, 0), (0, spare)))
    mixing, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    return ProcessModes(mixing, strengths, directions[..., : len(rows.y)])
