"""From data, under one transform of x and y, to the linear model that the chains sample."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.data.kinds import find_kind
from gamejax.inference.genes.breaks import Break, place_break_genes
from gamejax.inference.genes.families import (
    BREAKS,
    OSCILLATIONS,
    ROUNDED_STEPS,
    SINES,
    parse_family,
)
from gamejax.inference.genes.gaussian_process import FourierProcess, get_process
from gamejax.inference.genes.oscillations import draw_harmonic_genes, draw_oscillation_genes
from gamejax.inference.genes.pool import Pool
from gamejax.inference.genes.priors import measure_amplitudes, tabulate_prior
from gamejax.inference.genes.state import State
from gamejax.inference.linear.break_scan import Series, find_breaks
from gamejax.inference.linear.periodogram import Findings, find_oscillations
from gamejax.inference.linear.readings import Reading, build_readings
from gamejax.inference.linear.reduction import Rows, reduce_rows, stack_rows, whiten_rows
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.evidence import NoiseScale, Problem, ProcessModes
from gamejax.results.residual_checks import rounding_step

# The signal, in errors, above which rounding could move 1 + s²q by a thousandth.
PRECISE_SIGNAL = 1e5
# Where a curve starts at x = 0, its slope there lies beyond the data, and takes longer to steady.
_MORE_SWEEPS = 4
_MORE_MEMBERS = 2
# The places of a break take up combinations of the data, so the chains see more of those.
_MORE_ROWS = 2


class Size(NamedTuple):
    """How large a model is, and how much is spent on it.

    Attributes:
        slots: how many genes a state may hold.
        pairs: the number of frequencies of the Gaussian process term.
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
    """A posterior to sample.

    Attributes:
        problem: what the chains see.
        pool: the genes, with any oscillations and breaks that the data show.
        size: how large the model is.
        transform: how f and t follow from g and x.
        axis: the low end and the span, from `Transform.axis`.
        readings: the values, and then any slopes, as linear functions of g.
        rows: how the chains' rows read g.
        level: g is this plus the sum that the chains fit.
        floor: the part of χ² that lies outside the rows that the chains see.
        noise_floor: the part of that which no curve on the grid could change.
        degrees: the degrees of freedom of χ² − `noise_floor`. That difference shows a misfit that
            a million points would hide.
        carrier: the (k, c) of the modulated Gaussian process term, or `None` for a plain term.
        scatter: the factor on the errors that the periodogram's own fit would need.
        cuts: the t at which panels are cut for steps and kinks, or `None` if there are none.
    """

    problem: Problem
    pool: Pool
    size: Size
    transform: Transform
    axis: np.ndarray
    readings: list[Reading]
    rows: Rows
    level: float
    floor: float
    noise_floor: float
    degrees: int
    carrier: np.ndarray | None = None
    scatter: float = 1.0
    cuts: np.ndarray | None = None

    @property
    def has_free_noise(self) -> bool:
        """Whether the chains draw a factor on the errors."""
        return bool(self.problem.noise.error > 0)

    @property
    def process(self) -> FourierProcess:
        return get_process(self.size.pairs, self.carrier is not None)

    def work(self, sweeps: int) -> float:
        """The cost of so many sweeps, in sweeps of the smallest size on 64 rows."""
        return sweeps * self.size.cost * (len(self.problem.y) + 32) / 96

    def waves(self, t: np.ndarray) -> np.ndarray:
        """The basis of the Gaussian process term, of shape `(lengths, waves, len(t))`."""
        return np.asarray(self.process.waves(t, self.carrier))


def build_target(
    datasets: Sequence[Dataset], transform: Transform, near: np.ndarray, pool: Pool, size: Size
) -> Target:
    """Reduce the data to whitened rows, and set the prior's units by them. It needs float64.

    Args:
        datasets: the values, and then any slopes.
        transform: how f and t follow from g and x.
        near: f at the values, about which exp is expanded, shape `(data,)`.
        pool: the genes, with room for oscillations.
        size: how large a model to build.

    Returns:
        The target, with the errors as given.
    """
    axis = transform.axis(datasets)
    readings = build_readings(datasets, transform, axis, near)
    data, _, base, factor = readings[0]
    amplitudes = measure_amplitudes(np.asarray(data.y - base), np.asarray(factor), data.sigma)
    all_rows = stack_rows([_whiten_reading(reading, amplitudes.centre) for reading in readings])

    highest_frequency = find_highest_frequency(readings, pool)
    findings, breaks = find_features(readings, transform, axis, pool, amplitudes.centre, all_rows)
    cuts = None
    if breaks:
        cuts = np.concatenate([found.list_cuts() for found in breaks])
        readings = build_readings(datasets, transform, axis, near, cuts)
        all_rows = _whiten_reading(readings[0], amplitudes.centre)
        # What a polynomial leaves of a break can pass for an oscillation.
        findings = find_oscillations(_subtract_breaks(all_rows, breaks), highest_frequency)

    pool = _add_oscillations(pool, findings, highest_frequency)
    carrier = findings.carrier
    process = get_process(size.pairs, modulated=True)
    others = _evaluate_carrier_waves(process, carrier, all_rows.points)
    if breaks:
        pool = pool.with_breaks(*place_break_genes(breaks, len(parse_family(BREAKS).lattice())))
        others = np.vstack([others, _evaluate_cells(breaks, all_rows.points)])
        size = size._replace(rows=min(_MORE_ROWS * size.rows, SIZES[-1].rows))
    rows, genes = reduce_rows(all_rows, pool, size.rows, others)

    constant = rows.design.sum(axis=1)
    prior = tabulate_prior(pool, process, amplitudes, carrier_factor=findings.prior_factor)
    largest_signal = prior.scales.max() * np.linalg.norm(constant)
    problem = Problem(
        rows=genes,
        fixed=constant[None],
        process=decompose_process(process, rows, carrier),
        y=rows.y,
        prior=prior,
        strides=pool.strides,
        precise=bool(largest_signal > PRECISE_SIGNAL),
    )

    if find_kind(data.about.kind).starts_at_zero:
        sweeps = min(_MORE_SWEEPS * size.sweeps, size.most_sweeps)
        size = size._replace(sweeps=sweeps, members=_MORE_MEMBERS * size.members)
    return Target(
        problem=jax.device_put(problem),
        pool=pool,
        size=size,
        transform=transform,
        axis=axis,
        readings=readings,
        rows=rows,
        level=amplitudes.centre,
        floor=rows.floor,
        noise_floor=all_rows.floor,
        degrees=sum(min(len(reading.data), len(reading.grid.points)) for reading in readings),
        carrier=carrier,
        scatter=findings.scatter,
        cuts=cuts,
    )


def find_features(
    readings: list[Reading],
    transform: Transform,
    axis: np.ndarray,
    pool: Pool,
    level: float,
    all_rows: Rows | None = None,
) -> tuple[Findings, list[Break]]:
    """The oscillations, and the steps and kinks, that the data show about their mean `level`.

    `all_rows` are the readings once whitened, if the caller has those already.
    """
    if all_rows is None:
        all_rows = stack_rows([_whiten_reading(reading, level) for reading in readings])
    findings = find_oscillations(all_rows, find_highest_frequency(readings, pool))
    if not may_break(readings, pool):
        return findings, []
    t = (transform.warp(readings[0].data.x) - axis[0]) / axis[1]
    series = _whiten_series(readings[0], np.asarray(t), level)
    return findings, find_breaks(series, findings.oscillations)


def holds_features(target: Target, states: State) -> np.ndarray:
    """Whether each of `states` holds a term that `find_features` brought."""
    is_feature = [family.text in (OSCILLATIONS, BREAKS) for family in target.pool.families]
    in_slots = np.array(is_feature)[target.pool.family[states.genes]] & (states.levels > 0)
    is_modulated = target.process.has_carrier[states.length] & (states.process_level > 0)
    return np.asarray(in_slots.any(axis=1) | is_modulated)


def _whiten_reading(reading: Reading, level: float) -> Rows:
    """The χ² of one data set, as a function of g − `level`."""
    constant_curve = np.full(len(reading.grid.points), level)
    residuals = np.asarray(reading.data.y - reading.model(constant_curve))
    return whiten_rows(reading.data, reading.grid, residuals, np.asarray(reading.factor))


def _has_family(pool: Pool, line: str) -> bool:
    return any(family.text == line for family in pool.families)


def find_highest_frequency(readings: list[Reading], pool: Pool) -> float:
    """Up to where oscillations are sought. A user who has left out the sines wants none."""
    return readings[0].grid.highest_frequency if _has_family(pool, SINES) else 0.0


def may_break(readings: list[Reading], pool: Pool) -> bool:
    """Whether to look for steps and kinks. A user who has left out rounded steps wants none."""
    data, grid, _, _ = readings[0]
    # Slopes are read from polynomials, which a step would wreck.
    if len(readings) > 1 or find_kind(data.about.kind).starts_at_zero:
        return False
    # Coarse rounding makes a staircase of any curve.
    if rounding_step(data.x, data.y) > 0:
        return False
    # The scan cannot bin correlated rows.
    is_affordable = data.cov is None or grid.panel is None
    return is_affordable and _has_family(pool, ROUNDED_STEPS)


def _whiten_series(reading: Reading, t: np.ndarray, level: float) -> Series:
    """As `_whiten_reading`, but with the curve read at each row's own `t`."""
    data, _, base, factor = reading
    residuals = np.asarray(data.y - base - factor * level)
    y = data.whitener * residuals if data.cov is None else data.whitener @ residuals
    return Series(t, np.asarray(data.whitener * factor), y)


def _subtract_breaks(rows: Rows, breaks: list[Break]) -> Rows:
    curve = np.sum([found.evaluate(rows.points) for found in breaks], axis=0)
    return rows._replace(y=rows.y - rows.design @ curve)


def _evaluate_cells(breaks: list[Break], t: np.ndarray) -> np.ndarray:
    """A break in each of their cells, of shape `(cells, len(t))`."""
    curves = []
    for found in breaks:
        offsets = t - (found.edges[1:, None] + found.edges[:-1, None]) / 2
        curves.append(np.sign(offsets) if found.is_step else np.abs(offsets))
    return np.vstack(curves)


def _add_oscillations(pool: Pool, findings: Findings, highest_frequency: float) -> Pool:
    """`pool` with genes for what the periodogram found."""
    if not findings.oscillations:
        return pool
    highest_harmonic = highest_frequency if findings.is_established else 0.0
    harmonics = draw_harmonic_genes(findings.oscillations[0], highest_harmonic)
    room = len(pool.families[-1].lattice()) - len(harmonics.prior)
    genes = draw_oscillation_genes(findings.oscillations, room)
    parameters = np.concatenate([genes.parameters, harmonics.parameters])
    rms = np.concatenate([genes.rms, harmonics.rms])
    prior = findings.prior_factor * np.concatenate([genes.prior, harmonics.prior])
    return pool.with_oscillations(parameters, rms, prior)


def _evaluate_carrier_waves(
    process: FourierProcess, carrier: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """The waves of the shortest modulated length, which has the widest band about the carrier.

    Their shape is `(waves, len(t))`, or `(0, len(t))` if the data show no carrier.
    """
    lengths = np.flatnonzero(process.has_carrier & process.is_shortest & carrier.any())
    waves = process.scales[lengths, :, None] * process.waves(t, carrier)[lengths]
    return np.asarray(waves.reshape(-1, len(t)))


def with_free_noise(target: Target, least: float) -> Target:
    """The same, with a factor on the errors that the chains draw too. It is at least `least`."""
    data_count = len(target.readings[0].data)
    noise = NoiseScale(
        error=np.float64(1 / math.sqrt(2 * data_count)),
        least=np.float64(least),
        rows=np.float64(data_count),
        floor=np.float64(target.floor),
    )
    return target._replace(problem=dataclasses.replace(target.problem, noise=noise))


def decompose_process(
    process: FourierProcess, rows: Rows, carrier: np.ndarray | None = None
) -> ProcessModes:
    """The SVD of the Gaussian process term as `rows` see it, for each of its lengths."""
    scaled_waves = process.scales[..., None] * process.waves(rows.points, carrier)
    whitened_waves = scaled_waves @ rows.design.T
    # With fewer rows than waves, padding keeps the mixing square.
    spare_rows = max(process.size - len(rows.y), 0)
    padded = np.pad(whitened_waves, ((0, 0), (0, 0), (0, spare_rows)))
    mixing, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    return ProcessModes(mixing, strengths, directions[..., : len(rows.y)])
