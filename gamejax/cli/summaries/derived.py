"""How each choice of `--derive` is presented."""

import abc
from collections.abc import Iterable
from functools import cached_property, partial
from operator import itemgetter
from typing import ClassVar

import jax
import numpy as np

from gamejax.cli.summaries import text
from gamejax.cli.summaries.numbers import encode_band
from gamejax.cli.summaries.results import Drawing, Json
from gamejax.cosmology.analysis import jerk, quintessence
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.support.parameters import Prior

# Values are quoted at those of these that the data reach.
_REDSHIFTS = (0, 0.2, 0.4, 0.6, 1, 2)


class Derived(abc.ABC):
    """One derived quantity of `post`, at the table's redshifts `grid`, with this `omega_m`."""

    citation: ClassVar[str]

    def __init__(self, post: JointPosterior, grid: np.ndarray, omega_m: Prior | None) -> None:
        self.post = post
        self.grid = grid
        self.omega_m = omega_m
        self.quoted = np.array([z for z in _REDSHIFTS if z <= grid[-1]], float)

    @abc.abstractmethod
    def summarise(self) -> Json:
        """Its entry under `derived` in `summary.json`."""

    @abc.abstractmethod
    def describe(self, summary: Json) -> list[str]:
        """That entry as lines for the screen."""

    @abc.abstractmethod
    def list_columns(self) -> dict[str, np.ndarray]:
        """Its columns of the table."""

    @abc.abstractmethod
    def prepare_figure(self) -> Drawing:
        """Its figure."""


class Jerk(Derived):
    citation = jerk.CITATION

    def summarise(self) -> Json:
        band = jerk.compute_jerk(self.post, self.quoted, ONE_SIGMA)
        rows = [{"z": z, **_encode_entry(band, i)} for i, z in enumerate(self.quoted)]
        return {"by_redshift": rows}

    def describe(self, summary: Json) -> list[str]:
        rows = [["z", "j"]]
        rows += [[f"{row['z']:g}", text.format_band(row)] for row in summary["by_redshift"]]
        title = "The jerk is 1 in flat ΛCDM. It needs H″, so it owes more to the prior than w does."
        return [title, *_format_table(rows)]

    def list_columns(self) -> dict[str, np.ndarray]:
        columns = _tabulate_band("jerk", jerk.compute_jerk(self.post, self.grid, ONE_SIGMA))
        wide = jerk.compute_jerk(self.post, self.grid, 0.95)
        columns["jerk_lower95"] = np.asarray(wide.lower)
        columns["jerk_upper95"] = np.asarray(wide.upper)
        return columns

    def prepare_figure(self) -> Drawing:
        from gamejax import plots

        return partial(plots.jerk, self.post)


class Potential(Derived):
    citation = quintessence.CITATION

    @cached_property
    def _field(self) -> quintessence.Quintessence:
        """At the quoted redshifts, and then on the grid."""
        return quintessence.quintessence(self.post, np.r_[self.quoted, self.grid], self.omega_m)

    def summarise(self) -> Json:
        field = self._field
        rows = [
            {
                "z": z,
                "field": _encode_entry(field.field, i),
                "potential": _encode_entry(field.potential, i),
                "probability": float(field.probability[i]),
                "phantom_probability": float(field.phantom_probability[i]),
            }
            for i, z in enumerate(self.quoted)
        ]
        return {"by_redshift": rows, "probability_throughout": float(field.probability[-1])}

    def describe(self, summary: Json) -> list[str]:
        rows = [["z", "P(w < −1)", "P(exists to z)", "|φ − φ₀| / M_Pl", "V / ρ_crit,0"]]
        for row in summary["by_redshift"]:
            chances = [f"{row[name]:.1%}" for name in ("phantom_probability", "probability")]
            values = [_format_existing(row[name]) for name in ("field", "potential")]
            rows.append([f"{row['z']:g}", *chances, *values])
        return [
            "Quintessence, in the draws whose field exists from today to z. None can where w < −1.",
            *_format_table(rows),
            f"It exists up to z = {self.grid[-1]:.3g} in {summary['probability_throughout']:.1%} "
            "of the draws. That is no test of ΛCDM, whose draws scatter about w = −1.",
        ]

    def list_columns(self) -> dict[str, np.ndarray]:
        field = self._field
        columns = _tabulate_band("field", field.field)
        columns |= _tabulate_band("potential", field.potential)
        columns["potential_probability"] = field.probability
        columns["phantom_probability"] = field.phantom_probability
        return {name: values[len(self.quoted) :] for name, values in columns.items()}

    def prepare_figure(self) -> Drawing:
        from gamejax import plots

        return partial(plots.potential, self.post, self.omega_m)


_CHOICES: dict[str, type[Jerk | Potential]] = {"jerk": Jerk, "potential": Potential}


def present_derived(
    names: Iterable[str], post: JointPosterior, grid: np.ndarray, omega_m: Prior | None
) -> dict[str, Derived]:
    """Each of `names`, once."""
    return {name: _CHOICES[name](post, grid, omega_m) for name in names}


def _encode_entry(band: Band, index: int) -> Json:
    return encode_band(jax.tree.map(itemgetter(index), band))


def _format_existing(band: Json) -> str:
    if band["value"] is None:
        return "too few draws"
    return f"{band['value']:g}" if band["sigma"] == 0 else text.format_band(band)


def _format_table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)) for row in rows]


def _tabulate_band(name: str, band: Band) -> dict[str, np.ndarray]:
    parts = {"": band.value, "_sigma": band.sigma, "_lower": band.lower, "_upper": band.upper}
    return {name + ending: np.asarray(values) for ending, values in parts.items()}
