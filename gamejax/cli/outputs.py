"""A results folder, and its tables."""

import csv
import io
import json
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gamejax.cli.summaries.results import FITTED, Bands, Json, Results, table_points
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.support.errors import InputError
from gamejax.support.files import open_replacement

FIT_FILE = "fit.npz"
_TABLE_FILES = ("summary.json", "reconstruction.csv", "formula.txt", "formula.tex")
FIGURE_FILES = tuple(
    f"{name}.{ending}"
    for ending in ("png", "pdf", "svg")
    for name in (
        "comparison",
        "convergence",
        "ensemble",
        "l_curve",
        "reconstruction",
        "equation_of_state",
        "expansion_rate",
        "probe_residuals",
        "dark_energy",
        "parameter_contours",
    )
)
ALL_FILES = (FIT_FILE, *_TABLE_FILES, *FIGURE_FILES)


def prepare(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Make sure, before any work, that the files can be written and replace nothing unasked."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
    for path in (folder / name for name in names):
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file must go; choose another --out")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists; choose another --out, or pass --overwrite")


def remove_stale(folder: Path, names: Iterable[str] = (*_TABLE_FILES, *FIGURE_FILES)) -> None:
    """Remove what described an earlier fit, so that nothing stale stands beside the new one."""
    for name in names:
        (folder / name).unlink(missing_ok=True)


def write_tables(results: Results, summary: Json, folder: Path) -> None:
    texts = (
        json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False),
        _csv(results),
        *_formulas(results),
    )
    for name, text in zip(_TABLE_FILES, texts, strict=True):
        with open_replacement(folder / name) as file:
            file.write(text.rstrip("\n").encode(errors="replace") + b"\n")


def _formulas(results: Results) -> tuple[str, str]:
    """As text and as LaTeX, each with a comment that says how its variable stands for dates."""
    text, latex = results.formula()
    axis = results.lead.quantity.time_axis
    if axis is None:
        return text, latex
    comment = f"{results.variable} is in {axis.meaning}"
    return f"{text}  # {comment}", f"{latex}  % {comment}"


def _csv(results: Results) -> str:
    """Its headings are all identifiers, so no name from a user's file can act in a spreadsheet."""
    columns = [(results.variable, table_points(results.lead))]
    for label, bands in results.bands.items():
        for heading, name in _headings(bands).items():
            band = bands.along(name)
            parts = {
                "": band.value,
                "_sigma": band.sigma,
                "_lower": band.lower,
                "_upper": band.upper,
            }
            for ending, level in results.wider_levels.items():
                wide = bands.along(name, level)
                parts |= {f"_lower{ending}": wide.lower, f"_upper{ending}": wide.upper}
            columns += [(f"{label}_{heading}{part}", np.asarray(v)) for part, v in parts.items()]
    headings, values = zip(*columns, *results.own_columns().items(), strict=True)
    rows = [list(headings), *np.array(values).T.tolist()]
    if axis := results.lead.quantity.time_axis:
        for row, date in zip(rows, ["date", *axis.to_texts(values[0])], strict=True):
            row.insert(1, date)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _headings(bands: Bands) -> dict[str, str]:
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
            headings["H" if bands.universe.calibrated else "H_arbitrary_scale"] = "hubble"
        for name in bands.matter:
            ending = re.sub(r"\W", "_", name.lower().replace("+", " plus"))
            headings["w" if name == FITTED else f"w_{ending}"] = name
    return headings
