"""What `gamejax batch` does: a curve for each of a file's many columns, in one table."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gamejax.batch import infer_batch
from gamejax.cli import commands, outputs
from gamejax.cli.inputs import make_printable, split_paths
from gamejax.data.dataset import Dataset
from gamejax.data.dates import TimeAxis
from gamejax.data.tables.sets import Sets, read_sets
from gamejax.data.tables.sets.choice import list_briefly
from gamejax.inference.batch.fitting import MOST_ROWS
from gamejax.inference.batch.many import infer_many
from gamejax.results.band import Band
from gamejax.results.diagnostics import is_bad_fit
from gamejax.support import limits
from gamejax.support.arguments import check_count, check_seed
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.support.files import open_replacement

TABLE_FILE = "batch.csv"
_MOST_TABLE_ROWS = 10**8
_BAND_ENDINGS = ("", "_sigma", "_lower", "_upper")
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_SIGNS = ("=", "+", "-", "@")
_MOST_WARNINGS = 3


class BatchJob(NamedTuple):
    """The seed, where to write, and where to run."""

    seed: int
    out: Path
    overwrite: bool
    workers: int | None
    scheduler: str | None
    checkpoint: Path | None


class _Curve(NamedTuple):
    """One set's result.

    Attributes:
        bands: those of f and then of its slope, of shape `(points, 8)`; NaN beyond the set's rows.
        effective_size: how many independent draws they rest on.
        fits_badly: whether χ² is too high.
        has_own_chains: whether the batch gave it any; `None` for a set that was fitted apart.
        warnings: those of its diagnostics, if it was fitted apart.
    """

    bands: np.ndarray
    effective_size: float
    fits_badly: bool
    has_own_chains: bool | None
    warnings: tuple[str, ...] = ()


def read_columns(term: str, cov: Path | None, **options: Any) -> Sets:
    """From FILE or FILE@COVARIANCE. The `options` are those of `read_sets`."""
    path, covariance = split_paths(term)
    if covariance is not None and cov is not None:
        raise InputError(f"{term} names its covariance, so leave --cov out")
    return read_sets(path, cov=covariance or cov, **options)


def fit_columns(sets: Sets, points: int, job: BatchJob) -> None:
    """Do `gamejax batch`: say what was read, fit each set, and write the table."""
    check_seed(job.seed)
    points = check_count("--points", points, 2)
    limits.check("the number of rows to write", points * len(sets), _MOST_TABLE_ROWS)
    commands.cache_compilations()
    outputs.prepare(job.out, [TABLE_FILE], job.overwrite)
    _print_lines(_describe_sets(sets))

    x = np.linspace(sets.x.min(), sets.x.max(), points)
    axis = TimeAxis(sets.about.x_origin, sets.about.x_unit)
    places = [repr(value) for value in x.tolist()]
    if axis.origin:
        places = [f"{place},{date}" for place, date in zip(places, axis.to_texts(x), strict=True)]
    curves = []
    path = job.out / TABLE_FILE
    # The rows wait in a file with no name, so that a job which is killed leaves nothing behind.
    with (
        commands.connect_to_scheduler(job.scheduler) as executor,
        tempfile.TemporaryFile(dir=job.out) as file,
    ):
        file.write(_format_header(has_dates=bool(axis.origin)).encode())
        for name, curve in zip(sets.names, _fit_sets(sets, x, job, executor), strict=True):
            file.write(_format_rows(name, places, curve).encode(errors="replace"))
            curves.append(curve._replace(bands=np.empty(0)))
        file.seek(0)
        with open_replacement(path) as table:
            shutil.copyfileobj(file, table)
    _print_lines(_summarise_curves(sets.names, curves))
    print(f"\nWrote f and its slope at {points} points of each set to {path}")


def _fit_sets(sets: Sets, x: np.ndarray, job: BatchJob, executor: Any) -> Iterator[_Curve]:
    """Each set's curve, in the file's order. Those that are alike are fitted together."""

    def choose_resources(folder: str) -> dict[str, Any]:
        checkpoint = None if job.checkpoint is None else job.checkpoint / folder
        return {"workers": job.workers, "executor": executor, "checkpoint": checkpoint}

    alike = sets.find_sets_alike() if len(sets.x) <= MOST_ROWS else np.empty(0, int)
    is_alike = np.isin(np.arange(len(sets)), alike)
    together = _fit_together(sets, alike, x, job.seed, choose_resources("together"))
    apart = _fit_apart(sets, np.flatnonzero(~is_alike), x, job.seed, choose_resources("apart"))
    for shares_work in is_alike:
        yield next(together if shares_work else apart)
    # Its progress bar and its threads end only when it is exhausted.
    next(apart, None)


def _fit_together(
    sets: Sets, indices: np.ndarray, x: np.ndarray, seed: int, resources: dict[str, Any]
) -> Iterator[_Curve]:
    batch = infer_batch(sets[indices[0]], sets.ys[indices], seed, **resources)
    bands = _stack_bands(batch.band(x), batch.band(x, 1))
    facts = (batch.effective_size, batch.fits_badly, batch.has_own_chains)
    for row in zip(bands, *(fact.tolist() for fact in facts), strict=True):
        yield _Curve(*row)


def _fit_apart(
    sets: Sets, indices: np.ndarray, x: np.ndarray, seed: int, resources: dict[str, Any]
) -> Iterator[_Curve]:
    if not len(indices):
        return
    for post in infer_many(_Selection(sets, indices), seed, **resources):
        # A set with gaps at its ends says nothing there, and a curve of ln x may not reach there.
        within = np.clip(x, post.data.x.min(), post.data.x.max())
        with float64():
            bands = _stack_bands(post.band(within), post.band(within, 1))
            checks = post.diagnostics()
        bands[within != x] = np.nan
        # Noise that was fitted leaves χ² nothing to test.
        fits_badly = "noise" not in post.parameters and is_bad_fit(checks.chi2, checks.points)
        warnings = () if fits_badly else checks.warnings
        yield _Curve(bands, checks.effective_members, bool(fits_badly), None, warnings)


class _Selection:
    """Some sets, each built when its turn comes. Their number gives the progress bar its end."""

    def __init__(self, sets: Sets, indices: np.ndarray) -> None:
        self._sets = sets
        self._indices = indices

    def __len__(self) -> int:
        return len(self._indices)

    def __iter__(self) -> Iterator[Dataset]:
        return (self._sets[index] for index in self._indices)


def _stack_bands(*bands: Band) -> np.ndarray:
    parts = [part for band in bands for part in (band.value, band.sigma, band.lower, band.upper)]
    return np.stack([np.asarray(part, float) for part in parts], axis=-1)


def _format_header(has_dates: bool) -> str:
    bands = [f"{name}{ending}" for name in ("f", "slope") for ending in _BAND_ENDINGS]
    dates = ["date"] if has_dates else []
    return ",".join(["set", "x", *dates, *bands, "effective_size", "fits_badly"]) + "\n"


def _format_rows(name: str, places: list[str], curve: _Curve) -> str:
    start = _quote_name(name)
    end = f"{curve.effective_size:.1f},{int(curve.fits_badly)}\n"
    numbers = ",".join(["%.12g"] * curve.bands.shape[1])
    cells = [(numbers % tuple(row)).replace("nan", "") for row in curve.bands.tolist()]
    return "".join(f"{start},{place},{row},{end}" for place, row in zip(places, cells, strict=True))


def _quote_name(name: str) -> str:
    """As a cell of CSV that no spreadsheet takes for a formula."""
    text = make_printable(name).strip()
    if text.startswith(_FORMULA_SIGNS):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"'


def _describe_sets(sets: Sets) -> Iterator[str]:
    about = sets.about
    axis = TimeAxis(about.x_origin, about.x_unit)
    yield f"{_count_sets(len(sets))} of kind {about.kind}: {list_briefly(sets.names)}"
    meaning = f", in {axis.meaning}; slopes are per {axis.unit_word}" if axis.origin else ""
    yield f"x: {about.columns[0]}, in {len(sets.x)} rows{meaning}"
    yield f"errors: {sets.errors}"
    if sets.unused:
        yield f"not used: {list_briefly(sets.unused)}"


def _summarise_curves(names: list[str], curves: list[_Curve]) -> Iterator[str]:
    by_name = list(zip(names, curves, strict=True))
    together = [curve.has_own_chains for curve in curves if curve.has_own_chains is not None]
    least_name, least = min(by_name, key=lambda pair: pair[1].effective_size)
    yield ""
    if together:
        own = sum(together)
        yield f"Fitted {len(together)} sets together, of which {own} needed chains of their own."
    if len(together) < len(curves):
        yield f"Fitted {_count_sets(len(curves) - len(together))} apart."
    yield f"The least effective size is {least.effective_size:.0f}, for {least_name}."
    bad = [name for name, curve in by_name if curve.fits_badly]
    if bad:
        yield (
            f"χ² is too high for {_count_sets(len(bad))}, marked in the column fits_badly, whose "
            f"bands cannot be trusted: {list_briefly(bad)}"
        )
    warned = [(name, curve.warnings) for name, curve in by_name if curve.warnings]
    for name, warnings in warned[:_MOST_WARNINGS]:
        yield f"{name}: {' '.join(warnings)}"
    others = [name for name, _ in warned[_MOST_WARNINGS:]]
    if others:
        yield f"There are warnings for {list_briefly(others)} too, which gamejax infer --y prints."


def _count_sets(count: int) -> str:
    return "1 set" if count == 1 else f"{count} sets"


def _print_lines(lines: Iterator[str]) -> None:
    print("\n".join(map(make_printable, lines)), flush=True)
