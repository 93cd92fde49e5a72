"""A results folder, and its tables."""

import csv
import io
import json
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gamejax.cli.summaries.results import Json, Results
from gamejax.cosmology.analysis.bands import FITTED, Bands, choose_table_points
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.support.files import open_replacement

FIT_FILE = "fit.npz"
_TABLE_FILES = ("summary.json", "reconstruction.csv", "formula.txt", "formula.tex")
_FIGURES = (
    "checks",
    "comparison",
    "convergence",
    "models_of_dark_energy",
    "ensemble",
    "l_curve",
    "reconstruction",
    "equation_of_state",
    "expansion_rate",
    "probe_residuals",
    "dark_energy",
    "jerk",
    "potential",
    "parameter_contours",
    "second_curves",
    "distance_ladder",
)
FIGURE_FILES = tuple(f"{name}.{ending}" for ending in ("png", "pdf", "svg") for name in _FIGURES)
ALL_FILES = (FIT_FILE, *_TABLE_FILES, *FIGURE_FILES)


def prepare(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Make sure, before any work, that the files can be written and replace nothing unasked."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
    for name in names:
        path = folder / name
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file must go; choose another --out")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists; choose another --out, or pass --overwrite")


def remove_stale(folder: Path, names: Iterable[str] = (*_TABLE_FILES, *FIGURE_FILES)) -> None:
    """Remove what described an earlier fit, so that nothing stale stands beside the new one."""
    for name in names:
        (folder / name).unlink(missing_ok=True)


def prepare_table(results: Results) -> None:
    """Compute the wider bands of f and its slope, which `write_tables` then finds ready."""
    with float64():
        for bands in results.findings.bands.values():
            for name in ("slope", "f"):
                for level in results.wider_levels.values():
                    bands.evaluate_on_grid(name, level)


def write_tables(results: Results, summary: Json, folder: Path) -> None:
    """Write the summary, the table of bands and the two formulas."""
    summary_text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    table = _format_table(results)
    formula, latex = _format_formulas(results)
    for name, text in zip(_TABLE_FILES, (summary_text, table, formula, latex), strict=True):
        with open_replacement(folder / name) as file:
            file.write(text.rstrip("\n").encode(errors="replace") + b"\n")


def _format_formulas(results: Results) -> tuple[str, str]:
    """As text and as LaTeX, each with a comment that says how its variable stands for dates."""
    text, latex = results.format_formula()
    axis = results.fit.quantity.time_axis
    if axis is None:
        return text, latex
    comment = f"{results.variable} is in {axis.meaning}"
    return f"{text}  # {comment}", f"{latex}  % {comment}"


def _format_table(results: Results) -> str:
    """As CSV. Its headings are identifiers, so no name from a file can act in a spreadsheet."""
    x = choose_table_points(results.fit)
    columns = [(results.variable, x)]
    for uncertainty, bands in results.findings.bands.items():
        for heading, name in _choose_headings(bands).items():
            for ending, values in _tabulate_band(bands, name, results.wider_levels).items():
                columns.append((f"{uncertainty}_{heading}{ending}", np.asarray(values)))
    columns += results.list_extra_columns().items()

    headings = [heading for heading, _ in columns]
    rows = np.array([values for _, values in columns]).T.tolist()
    axis = results.fit.quantity.time_axis
    if axis:
        headings.insert(1, "date")
        for row, date in zip(rows, axis.to_texts(x), strict=True):
            row.insert(1, date)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(headings)
    writer.writerows(rows)
    return text.getvalue()


def _tabulate_band(bands: Bands, name: str, wider_levels: dict[str, float]) -> dict[str, Any]:
    """The columns of one quantity, by the ending of their headings."""
    band = bands.evaluate_on_grid(name)
    columns = {"": band.value, "_sigma": band.sigma, "_lower": band.lower, "_upper": band.upper}
    for ending, level in wider_levels.items():
        wider = bands.evaluate_on_grid(name, level)
        columns[f"_lower{ending}"] = wider.lower
        columns[f"_upper{ending}"] = wider.upper
    return columns


def _choose_headings(bands: Bands) -> dict[str, str]:
    """Each quantity's heading in the table, and its name in `bands`."""
    quantity = bands.fit.quantity
    symbol = quantity.kind.symbol.replace("μ", "mu")
    slope = f"d{symbol}"
    if quantity.time_axis:
        slope += "_per_" + re.sub(r"\W", "_", quantity.time_axis.unit_word)
    headings = {symbol: "f", slope: "slope"}
    if quantity.relative:
        # The curve is E = H/H₀. The columns named H are released, so they stay.
        headings |= {"E": "f", "dE": "slope"}
    if bands.universe is not None:
        if quantity.kind is DISTANCE_MODULUS:
            heading = "H" if bands.universe.calibrated else "H_arbitrary_scale"
            headings[heading] = "hubble"
        for name in bands.matter:
            ending = re.sub(r"\W", "_", name.lower().replace("+", " plus"))
            heading = "w" if name == FITTED else f"w_{ending}"
            headings[heading] = name
    return headings
