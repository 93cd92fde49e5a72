"""A results folder, and its tables."""

import csv
import io
import json
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gamejax.atomic import replacing
from gamejax.cli.summary import Json, Results, table_points, universe_of
from gamejax.cosmology.priors import MATTER_PRIORS
from gamejax.data.quantity import Kind
from gamejax.errors import InputError
from gamejax.results.band import Band
from gamejax.symbolic.printing import to_latex, to_text

FIT_FILE = "fit.npz"
_TABLE_FILES = ("summary.json", "reconstruction.csv", "formula.txt", "formula.tex")
FIGURE_FILES = tuple(
    f"{name}.png"
    for name in (
        "convergence",
        "ensemble",
        "l_curve",
        "reconstruction",
        "equation_of_state",
        "expansion_rate",
        "probe_residuals",
        "dark_energy",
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
    formula = results.lead.expression
    texts = (
        json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False),
        _csv(results),
        to_text(formula),
        to_latex(formula, None if results.lead.quantity.kind is Kind.GENERIC else "z", digits=15),
    )
    for name, text in zip(_TABLE_FILES, texts, strict=True):
        with replacing(folder / name) as file:
            file.write(text.rstrip("\n").encode(errors="replace") + b"\n")


def _csv(results: Results) -> str:
    """Its headings are all our own, so no name from a user's file can become a cell."""
    kind, x = results.lead.quantity.kind, table_points(results.lead)
    symbol = kind.symbol.replace("μ", "mu")
    columns = {"x" if kind is Kind.GENERIC else "z": x}
    for label, fit in results.with_errors.items():
        bands: dict[str, Band] = {symbol: fit.band(x), f"d{symbol}": fit.band(x, order=1)}
        if fit.quantity.relative:
            # The curve is E = H/H₀. The columns named H are released, so they stay.
            bands |= {"E": bands["H"], "dE": bands["dH"]}
        if (universe := universe_of(fit)) is not None:
            if kind is Kind.DISTANCE_MODULUS:
                bands["H" if universe.calibrated else "H_arbitrary_scale"] = universe.hubble(x)
            for prior in MATTER_PRIORS:
                name = re.sub(r"\W", "_", prior.name.lower().replace("+", " plus"))
                bands[f"w_{name}"] = universe.w(x, prior)
        for name, band in bands.items():
            columns[f"{label}_{name}"] = np.asarray(band.value)
            columns |= {
                f"{label}_{name}_{part}": np.asarray(getattr(band, part))
                for part in ("sigma", "lower", "upper")
            }
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [columns, *np.array(list(columns.values())).T.tolist()]
    )
    return text.getvalue()
