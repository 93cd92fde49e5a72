"""A fit as the commands present it, whichever engine made it."""

import abc
import functools
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np

from gamejax.cli.inputs import make_printable
from gamejax.cosmology.analysis.findings import Findings
from gamejax.results.fit import Fit, name_variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Json = dict[str, Any]
# A function of `plots`, with its arguments.
Drawing: TypeAlias = "functools.partial[Figure]"


class Results(abc.ABC):
    """What is printed and written of a fit. Each engine has a subclass. Use it in float64.

    Attributes:
        fit: the fit.
        findings: what the library says to quote of it.
    """

    # The table's bounds besides those at 68%: the ending of their columns, and their level.
    wider_levels: ClassVar[dict[str, float]] = {}

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.findings = Findings(fit)

    @property
    def variable(self) -> str:
        """What x is called. It is always an identifier."""
        return name_variable(self.fit)

    def summarise(self) -> Json:
        """The content of `summary.json`: the engine's part, and how the data were read."""
        summary = self._summarise_fit()
        reading_notes = []
        for data in self.fit.likelihood.datasets:
            for note in data.about.notes:
                reading_notes.append(make_printable(f"{data.about.name}: {note}."))
        summary["warnings"] = reading_notes + summary["warnings"]
        quantity = self.fit.quantity
        axis = quantity.time_axis
        if axis:
            summary["dates"] = {
                "origin": axis.origin,
                "unit": axis.unit_word,
                "meaning": axis.meaning,
                "range": [quantity.place_text(x) for x in quantity.x_range],
                "quoted_at": quantity.place_text(self.findings.quoted_at),
            }
        return summary

    @abc.abstractmethod
    def _summarise_fit(self) -> Json:
        """The engine's part of the summary."""

    @abc.abstractmethod
    def format_summary(self, summary: Json) -> str:
        """The summary as text for the screen."""

    @abc.abstractmethod
    def format_formula(self) -> tuple[str, str]:
        """The formula to write, as text and as LaTeX."""

    def list_extra_figures(self) -> list[Drawing]:
        """The figures that only this engine has."""
        return []

    def list_extra_columns(self) -> dict[str, np.ndarray]:
        """The columns of the table that only this engine has."""
        return {}
