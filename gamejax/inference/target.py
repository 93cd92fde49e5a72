"""From data, in one frame, to the linear model that the chains sample."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.data.quantity import Kind
from gamejax.inference.families import SINES
from gamejax.inference.frame import Frame
from gamejax.inference.model import NoiseScale, Problem, RippleModes
from gamejax.inference.oscillations import draw_oscillation_genes
from gamejax.inference.periodogram import Findings, find_oscillations
from gamejax.inference.pool import Pool
from gamejax.inference.prior import amplitudes_of, prior_of
from gamejax.inference.readings import Reading, readings_of
from gamejax.inference.reduction import Rows, reduced, rows_of, together
from gamejax.inference.ripple import Ripple, ripple_of

# The signal, in errors, above which rounding could move 1 + s²q by a thousandth.
_PRECISE = 1e5
# The slope of H or μ at z = 0 lies beyond the data, and takes longer to steady.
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
    frame: Frame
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
    def ripple(self) -> Ripple:
        return ripple_of(self.size.pairs, self.carrier is not None)

    def work(self, sweeps: int) -> float:
        """That of so many sweeps, in sweeps of the smallest size on 64 rows."""
        return sweeps * self.size.cost * (len(self.problem.y) + 32) / 96

    def waves(self, t: np.ndarray) -> np.ndarray:
        """The ripple's, of shape `(lengths, size, len(t))`."""
        return np.asarray(self.ripple.waves(t, self.carrier))


def target_of(
    datasets: Sequence[Dataset], frame: Frame, near: np.ndarray, pool: Pool, size: Size
) -> Target:
    """Of values and any slopes. exp is expanded about `near`, at the values. It needs float64.

    `pool` must have room for oscillations.
    """
    axis = frame.axis(datasets)
    readings = readings_of(datasets, frame, axis, near)
    data, grid, base, factor = readings[0]
    amplitudes = amplitudes_of(np.asarray(data.y - base), np.asarray(factor), data.sigma)
    centre = np.full(len(grid.points), amplitudes.centre)
    parts = [
        rows_of(r.data, r.grid, np.asarray(r.data.y - r.model(centre)), np.asarray(r.factor))
        for r in readings
    ]
    whole = together(parts)
    pool, found = _with_oscillations(pool, whole, grid.highest_frequency)
    carrier = found.carrier
    ripple = ripple_of(size.pairs, modulated=True)
    widest = np.flatnonzero(ripple.has_carrier & ripple.is_shortest & carrier.any())
    modulations = ripple.scales[widest, :, None] * ripple.waves(whole.points, carrier)[widest]
    rows, genes = reduced(whole, pool, size.rows, modulations.reshape(-1, len(whole.points)))
    constant = rows.design.sum(axis=1)
    prior = prior_of(pool, ripple, amplitudes, carrier=bool(carrier.any()))
    precise = bool(prior.scales.max() * np.linalg.norm(constant) > _PRECISE)
    modes = ripple_modes(ripple, rows, carrier)
    problem = Problem(genes, constant[None], modes, rows.y, prior, pool.strides, precise)
    if data.about.kind != Kind.GENERIC:
        sweeps = min(_MORE_SWEEPS * size.sweeps, size.most_sweeps)
        size = size._replace(sweeps=sweeps, members=_MORE_MEMBERS * size.members)
    degrees = sum(min(len(each), len(grid.points)) for each in datasets)
    rest_of_it = amplitudes.centre, rows.floor, whole.floor, degrees, carrier, found.scatter
    return Target(jax.device_put(problem), pool, size, frame, axis, readings, *rest_of_it)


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


def ripple_modes(ripple: Ripple, rows: Rows, carrier: np.ndarray | None = None) -> RippleModes:
    waves = ripple.scales[..., None] * ripple.waves(rows.points, carrier) @ rows.design.T
    # With fewer rows than waves, padding keeps the mixing square.
    spare = max(ripple.size - len(rows.y), 0)
    padded = np.pad(waves, ((0, 0), (0, 0), (0, spare)))
    mixing, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    return RippleModes(mixing, strengths, directions[..., : len(rows.y)])
