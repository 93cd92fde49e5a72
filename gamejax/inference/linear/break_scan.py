"""Finding steps and kinks in the data, by matching pursuit (Mallat and Zhang 1993).

*Atoms* are added to a polynomial trend, moved and dropped, for as long as that lowers

    n ln(χ²/freedom) + a cost for each atom and each degree.

Steps and kinks compete with rounded steps, corners and peaks, with oscillations, and with single
wild rows, so a break is found only where nothing else explains the data as cheaply. This only
tells the sampler where to look: a break still has to earn its place by prior × evidence.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from gamejax.inference.genes.breaks import Break
from gamejax.inference.genes.oscillations import Oscillation

_FEWEST_PLACES = 16
_FEWEST_BESIDE = 3
_MOST_BINS = 256
_MOST_BREAKS = 6
_MOST_ATOMS = 12
_ROWS_PER_ATOM = 6
_HIGHEST_DEGREE = 30
# How many atoms in a row may fail to pay, as the first steps of a staircase do.
_PATIENCE = 2
# What a break must gain in −2 ln L, and in χ² with the errors as given.
_COST_OF_A_BREAK = 16.0
_LEAST_GAIN_IN_CHI2 = 10.0
# The same by the sandwich variance, which understates a gain that rests on few rows.
_LEAST_ROBUST_GAIN = 12.0
_WIDEST = 0.4
_WIDTHS = 9
_ZOOMS = 5
# A place is sought within this distance in t, in so many cells, and up to this loss in −2 ln L.
_REACH = 0.2
_CELLS = 48
_EXCLUDED = 24.0
_MOST_NARROWINGS = 8


class _Shape(NamedTuple):
    """A function of (t − place)/width, and the cost of an atom of it."""

    function: Callable[[np.ndarray], np.ndarray]
    cost: float


_STEP = _Shape(np.sign, _COST_OF_A_BREAK)
_KINK = _Shape(np.abs, _COST_OF_A_BREAK)
_WILD_ROW = _Shape(lambda u: 1.0 * (u == 0), 14.0)
# Their width is one more number to pay for.
_ROUNDED = (
    _Shape(np.tanh, _COST_OF_A_BREAK + 5),
    _Shape(lambda u: np.sqrt(1 + u**2), _COST_OF_A_BREAK + 2),
    _Shape(lambda u: np.exp(-np.minimum(u**2, 200) / 2), _COST_OF_A_BREAK),
    _Shape(lambda u: 1 / (1 + u**2), _COST_OF_A_BREAK),
)


class Series(NamedTuple):
    """Data that measure a curve g, with χ² = |y − whiten(g(t))|².

    Attributes:
        t: shape `(rows,)`.
        design: the factor on each g, `(rows,)`, or with correlated errors a matrix `(rows, rows)`.
        y: shape `(rows,)`.
    """

    t: np.ndarray
    design: np.ndarray
    y: np.ndarray

    def whiten(self, curves: np.ndarray) -> np.ndarray:
        """Curves at `t`, of shape `(curves, rows)`, in the units of `y`."""
        return np.asarray(curves * self.design if self.design.ndim == 1 else curves @ self.design.T)


class _Atom(NamedTuple):
    shape: _Shape
    place: float
    width: float = 1.0

    @property
    def is_break(self) -> bool:
        return self.shape in (_STEP, _KINK)

    def evaluate(self, t: np.ndarray) -> np.ndarray:
        return self.shape.function((t - self.place) / self.width)


class _Candidates(NamedTuple):
    """Atoms of one shape, with their whitened `columns`, of shape `(atoms, rows)`."""

    shape: _Shape
    places: np.ndarray
    widths: np.ndarray
    columns: np.ndarray


class _Fit(NamedTuple):
    """Atoms on the best trend."""

    atoms: tuple[_Atom, ...]
    degree: int
    cost: float


def find_breaks(series: Series, oscillations: Sequence[Oscillation]) -> list[Break]:
    """The steps and kinks in `series`, judged against the scatter that they leave.

    Args:
        series: the whitened data.
        oscillations: what the periodogram found, which may explain the data instead.
    """
    binned = _bin_rows(series)
    if len(np.unique(binned.t)) < _FEWEST_PLACES:
        return []
    search = _Search(binned, oscillations)
    sharp = search.pursue((), search.sharp_candidates)
    if not any(atom.is_break for atom in sharp.atoms):
        return []
    if len(binned.t) == _MOST_BINS and series.design.ndim == 1:
        # A step within a bin looks rounded, so the bins are split where the steps lie.
        atoms, _ = _locate_all(series, sharp, lambda atom: atom.shape is _STEP)
        splits = [atom.place for atom in atoms if atom.shape is _STEP]
        search = _Search(_bin_rows(series, splits), oscillations)
        sharp = search.pursue(tuple(atoms), search.sharp_candidates)
    # A greedy search keeps its first mistakes, so the rounded atoms also get a start of their own.
    rounded = search.pursue((), search.rounded_candidates)
    everything = search.sharp_candidates + search.rounded_candidates
    fits = [search.pursue(start.atoms, everything) for start in (sharp, rounded)]
    fit = min(fits, key=lambda fit: fit.cost)
    _, breaks = _locate_all(
        series, fit, lambda atom: atom.is_break and search.is_significant(fit, atom)
    )
    return breaks[:_MOST_BREAKS]


def _locate_all(
    series: Series, fit: _Fit, is_wanted: Callable[[_Atom], bool]
) -> tuple[list[_Atom], list[Break]]:
    """The atoms but for wild rows, with those that are wanted at their best places, and those."""
    atoms = [atom for atom in fit.atoms if atom.shape is not _WILD_ROW]
    breaks = []
    for index, atom in enumerate(atoms):
        if is_wanted(atom):
            others = atoms[:index] + atoms[index + 1 :]
            found = _locate(series, atom, _span(series, others, fit.degree))
            atoms[index] = atom._replace(place=found.place)
            breaks.append(found)
    return atoms, breaks


def _bin_rows(series: Series, splits: Sequence[float] = ()) -> Series:
    """The weighted means of runs of rows, by rising t. No run crosses one of the `splits`."""
    if series.design.ndim == 2:
        return series
    t, design, y = (field[series.design != 0] for field in series)
    places, rank = np.unique(t, return_inverse=True)
    bins = rank * min(len(places), _MOST_BINS) // len(places)
    _, bins = np.unique(bins + np.searchsorted(np.sort(splits), t), return_inverse=True)
    weights = np.bincount(bins, design**2)
    means = places if len(places) <= _MOST_BINS else np.bincount(bins, design**2 * t) / weights
    return Series(means, np.sqrt(weights), np.bincount(bins, design * y) / np.sqrt(weights))


def _span(series: Series, atoms: Sequence[_Atom], degree: int) -> np.ndarray:
    """Orthonormal rows that span the whitened atoms, and then each further degree of the trend."""
    polynomials = legendre.legvander(2 * series.t - 1, degree).T
    curves = np.vstack([*(atom.evaluate(series.t) for atom in atoms), polynomials])
    return np.asarray(np.linalg.qr(series.whiten(curves).T)[0].T)


def _project_out(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.asarray(values - values @ basis.T @ basis)


def _make_wave(oscillation: Oscillation) -> _Shape:
    frequency, phase, chirp, growth = oscillation.parameters
    return _Shape(
        lambda u: np.exp(growth * u) * np.sin(frequency * u + phase + chirp * u**2),
        _COST_OF_A_BREAK,
    )


class _Search:
    """Least-squares fits of atoms and a trend to a series."""

    def __init__(self, series: Series, oscillations: Sequence[Oscillation]) -> None:
        self.series = series
        self.rows = len(series.y)
        self.places = np.unique(series.t)
        self.inner = self.places[_FEWEST_BESIDE - 1 : 1 - _FEWEST_BESIDE]
        self.gap = float(np.ptp(self.places)) / (len(self.places) - 1)
        self.highest_degree = min(_HIGHEST_DEGREE, (len(self.places) - 4) // 3)
        self.most_atoms = min(_MOST_ATOMS, len(self.places) // _ROWS_PER_ATOM)
        # Exact data would leave a χ² of 0, which has no logarithm.
        self.floor = 1e-12 * (series.y @ series.y) + 1e-100
        # What any curve may hold beside its breaks.
        self.neutral_candidates = [
            self._build_candidates(_WILD_ROW, self.places),
            *(self._build_candidates(_make_wave(wave), np.array([0.5])) for wave in oscillations),
        ]
        self.sharp_candidates = [
            self._build_candidates(_STEP, (self.inner[1:] + self.inner[:-1]) / 2),
            self._build_candidates(_KINK, self.inner),
        ]

    @functools.cached_property
    def rounded_candidates(self) -> list[_Candidates]:
        ladder = np.geomspace(self.gap, _WIDEST, _WIDTHS)
        runs = [np.arange(0, 1 + width, width) for width in ladder]
        widths = np.repeat(ladder, [len(run) for run in runs])
        return [self._build_candidates(shape, np.concatenate(runs), widths) for shape in _ROUNDED]

    def pursue(self, atoms: tuple[_Atom, ...], candidates: list[_Candidates]) -> _Fit:
        """The best fit that is found from `atoms`, by adding `candidates` and dropping atoms."""
        candidates = candidates + self.neutral_candidates
        fit = best = self._choose_trend(atoms)
        failures = 0
        while len(fit.atoms) < self.most_atoms and failures <= _PATIENCE:
            fit = self._add_atom(fit.atoms, candidates)
            if fit.cost < best.cost + _COST_OF_A_BREAK / 2:
                fit = self._move_atoms(fit)
            failures = 0 if fit.cost < best.cost else failures + 1
            best = min(best, fit, key=lambda fit: fit.cost)
        for atom in best.atoms:
            others = tuple(other for other in best.atoms if other is not atom)
            trials = (best, self._choose_trend(others), self._add_atom(others, candidates))
            best = min(trials, key=lambda fit: fit.cost)
        return self._move_atoms(best)

    def is_significant(self, fit: _Fit, atom: _Atom) -> bool:
        """Whether `atom` stands out of noise that may vary along t, or be correlated.

        It is Wald's test with the sandwich variance (White 1980), times (1 + ρ)/(1 − ρ) for
        residuals whose neighbours correlate by ρ.
        """
        others = [other for other in fit.atoms if other is not atom]
        residuals = _project_out(_span(self.series, fit.atoms, fit.degree), self.series.y)
        change = _project_out(_span(self.series, others, fit.degree), self.series.y) - residuals
        in_order = residuals[np.argsort(self.series.t, kind="stable")]
        correlation = max(in_order[1:] @ in_order[:-1] / (residuals @ residuals + self.floor), 0)
        variance = change**2 @ residuals**2 * (1 + correlation) / (1 - correlation)
        gain = change @ change
        return bool(gain > _LEAST_GAIN_IN_CHI2 and gain**2 > _LEAST_ROBUST_GAIN * variance)

    def _build_candidates(
        self, shape: _Shape, places: np.ndarray, widths: np.ndarray | None = None
    ) -> _Candidates:
        widths = np.ones(len(places)) if widths is None else widths
        curves = shape.function((self.series.t - places[:, None]) / widths[:, None])
        return _Candidates(shape, places, widths, self.series.whiten(curves))

    def _compute_costs(self, chi2: np.ndarray, atom_count: int) -> np.ndarray:
        """The cost but for that of the atoms, given χ² for each degree on the last axis."""
        degrees = np.arange(chi2.shape[-1])
        # Dividing by the degrees of freedom keeps a nearly saturated fit from looking good.
        freedom = self.rows - degrees - 1 - 2 * atom_count
        misfit = self.rows * np.log((np.maximum(chi2, 0) + self.floor) / freedom)
        return np.asarray(misfit + (math.log(self.rows) - 1) * degrees)

    def _choose_trend(self, atoms: tuple[_Atom, ...]) -> _Fit:
        """These atoms on the trend that the Bayesian information criterion prefers."""
        y = self.series.y
        explained = np.cumsum((_span(self.series, atoms, self.highest_degree) @ y) ** 2)
        costs = self._compute_costs(y @ y - explained[len(atoms) :], len(atoms))
        cost_of_atoms = sum(atom.shape.cost for atom in atoms)
        return _Fit(atoms, int(np.argmin(costs)), float(costs.min()) + cost_of_atoms)

    def _pick(self, basis: np.ndarray, candidates: _Candidates) -> tuple[float, _Atom]:
        """The candidate that adds most to the result of `_span`, at any degree, and its cost."""
        y = self.series.y
        columns = candidates.columns
        held = len(basis) - self.highest_degree - 1
        parts = columns @ basis.T
        parts_of_y = basis @ y
        # The bases of all degrees are nested, so running sums serve them all.
        lengths = np.sum(columns**2, axis=1, keepdims=True)
        squares = lengths - np.cumsum(parts**2, axis=1)[:, held:]
        pulls = (columns @ y)[:, None] - np.cumsum(parts * parts_of_y, axis=1)[:, held:]
        gains = pulls**2 / np.where(squares > 1e-10 * lengths, squares, np.inf)
        chi2 = y @ y - np.cumsum(parts_of_y**2)[held:] - gains
        costs = self._compute_costs(chi2, held + 1).min(axis=1)
        best = np.argmin(costs)
        atom = _Atom(candidates.shape, candidates.places[best], candidates.widths[best])
        return float(costs[best]) + atom.shape.cost, atom

    def _add_atom(self, atoms: tuple[_Atom, ...], candidates: list[_Candidates]) -> _Fit:
        basis = _span(self.series, atoms, self.highest_degree)
        picks = [self._refine(basis, self._pick(basis, group)[1]) for group in candidates]
        _, atom = min(picks, key=lambda pick: pick[0])
        return self._choose_trend((*atoms, atom))

    def _move_atoms(self, fit: _Fit) -> _Fit:
        """`fit` with each atom at its best place and width nearby, given the others."""
        atoms = list(fit.atoms)
        for index, atom in enumerate(atoms):
            basis = _span(self.series, atoms[:index] + atoms[index + 1 :], self.highest_degree)
            atoms[index] = self._refine(basis, atom)[1]
        return self._choose_trend(tuple(atoms))

    def _refine(self, basis: np.ndarray, atom: _Atom) -> tuple[float, _Atom]:
        """As `_pick`, among ever finer lattices about `atom`."""
        if atom.shape is _STEP:
            return self._pick(basis, self.sharp_candidates[0])
        if atom.shape is not _KINK and atom.shape not in _ROUNDED:
            return self._pick(basis, self._build_candidates(atom.shape, np.array([atom.place])))
        for zoom in range(_ZOOMS):
            if atom.shape is _KINK:
                places = atom.place + self.gap * np.linspace(-2, 2, 17) / 4**zoom
                trials = self._build_candidates(_KINK, np.clip(places, *self.inner[[0, -1]]))
            else:
                shifts, stretches = np.mgrid[-2:3, -2:3].reshape(2, -1) / 3 / 2.5**zoom
                widths = np.maximum(atom.width * np.exp(stretches), self.gap / 2)
                places = atom.place + atom.width * shifts
                trials = self._build_candidates(atom.shape, places, widths)
            cost, atom = self._pick(basis, trials)
        return cost, atom


def _locate(series: Series, atom: _Atom, basis: np.ndarray) -> Break:
    """The cells in which a break may lie, given the `basis` of all else. It reads every row."""
    is_step = atom.shape is _STEP
    places = np.unique(series.t)[1:-1]
    residuals = _project_out(basis, series.y)
    # The rows on either side of it count, however far they are.
    after = int(np.searchsorted(places, atom.place))
    low = max(min(atom.place - _REACH, places[after - 1]), places[0])
    high = min(max(atom.place + _REACH, places[after]), places[-1])
    for _ in range(_MOST_NARROWINGS):
        if is_step:
            edges = places[(low <= places) & (places <= high)]
            edges = np.unique(edges[np.linspace(0, len(edges) - 1, _CELLS + 1).round().astype(int)])
        else:
            edges = np.linspace(low, high, _CELLS + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        curves = atom.shape.function(series.t - middles[:, None])
        columns = _project_out(basis, series.whiten(curves))
        pulls = columns @ residuals
        heights = pulls / np.maximum(np.sum(columns**2, axis=1), 1e-100)
        chi2 = (1 + 1e-12) * (residuals @ residuals) - heights * pulls
        # Errors that were given may be larger than the scatter.
        variance = max(chi2.min() / (len(residuals) - len(basis) - 2), 1)
        losses = (chi2 - chi2.min()) / variance

        allowed = np.flatnonzero(losses < _EXCLUDED)
        first = max(allowed[0] - 1, 0)
        stop = min(allowed[-1] + 2, len(losses))
        is_resolved = 2 * (stop - first) > len(losses) or len(losses) < _CELLS
        low, high = edges[[first, stop]]
        if is_resolved:
            break
    height = float(heights[np.argmin(losses)])
    return Break(is_step, edges[first : stop + 1], losses[first:stop], height)
