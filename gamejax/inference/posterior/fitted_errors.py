"""What a posterior holds of the errors that were fitted with it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import equinox as eqx
import numpy as np

from gamejax.likelihood.base import Residuals
from gamejax.results.band import ONE_SIGMA, Band, from_draws
from gamejax.results.residual_checks import place_text
from gamejax.support.arguments import check_name
from gamejax.support.arrays import Numbers, library_for
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Header, Record

# Below this share of the draws, the errors were still moving when the fits ended.
UNSETTLED = 0.05
# So many outliers in a row are seldom chance.
_RUN = 3


class Outlier(NamedTuple):
    """A point that is more probably wild than not.

    Attributes:
        data: the name of its data set.
        row: its place there, counting from 0.
        x: where it was measured.
        y: its value.
        residual: y less the curve.
        probability: that it is wild.
    """

    data: str
    row: int
    x: float
    y: float
    residual: float
    probability: float


class FittedErrors(eqx.Module):
    """Nothing, where the errors were taken as given.

    Attributes:
        draws: each parameter's value in each member, by name.
        wild: the probability that each row is an outlier, over all data sets in turn.
        evenness: the effective share of the draws, once they were weighed for these errors.
    """

    draws: dict[str, Numbers] = eqx.field(default_factory=dict)
    wild: Numbers = eqx.field(default_factory=lambda: np.zeros(0))
    evenness: Numbers = eqx.field(default_factory=lambda: np.ones(()))

    def parameters(self) -> dict[str, Band]:
        """Each about its median, since a level is skewed."""
        return {
            n: from_draws(library_for(v).median(v), v, ONE_SIGMA) for n, v in self.draws.items()
        }

    def outliers(self, residuals: Mapping[str, Residuals]) -> Iterator[Outlier]:
        ends = np.cumsum([len(part.data) for part in residuals.values()])
        for (name, part), wild in zip(residuals.items(), np.split(self.wild, ends), strict=False):
            for row in np.flatnonzero(wild > 0.5).tolist():
                values = part.data.x, part.data.y, part.residuals, wild
                yield Outlier(name, row, *(float(each[row]) for each in values))

    def warnings(self) -> list[str]:
        if self.evenness >= UNSETTLED:
            return []
        return [
            "The errors did not settle: these data hardly tell noise from the curve, as happens "
            "with few points or almost no noise. Give the errors, or compare another seed."
        ]

    def record(self) -> Record:
        if not self.draws:
            return Record()
        own = Record({"errors": list(self.draws)}, {"wild": self.wild, "evenness": self.evenness})
        return (own | Record(arrays=self.draws).under("draw")).under("errors")


def outlier_run_warnings(residuals: Mapping[str, Residuals], outliers: list[Outlier]) -> list[str]:
    """A warning for each data set in which neighbouring outliers lie on one side of the curve."""
    found = []
    for name, part in residuals.items():
        sides = np.zeros(len(part.data))
        for outlier in outliers:
            if outlier.data == name:
                sides[outlier.row] = np.sign(outlier.residual)
        order = np.argsort(part.data.x, kind="stable")
        sums = np.abs(np.convolve(sides[order], np.ones(_RUN), "same"))
        if sums.max() == _RUN:
            place = place_text(part.data, part.data.x[order][np.argmax(sums)])
            found.append(
                f"Neighbouring rows near {place} were all set aside as outliers, on one side of "
                "the curve. They may be a real, narrow feature: compare the fit without outliers."
            )
    return found


def load_fitted_errors(header: Header, arrays: Arrays, members: int, rows: int) -> FittedErrors:
    """Those that `header` and `arrays` hold, trusting neither."""
    if "errors" not in header:
        return FittedErrors()
    names = map(check_name, header["errors"])
    draws: dict[str, Numbers] = {n: arrays.take(f"errors.draw.{n}", members) for n in names}
    wild, evenness = arrays.take("errors.wild", rows), arrays.take("errors.evenness")
    if any(each.min() < 0 for each in (*draws.values(), wild)) or wild.max() > 1:
        raise InputError("it is corrupt: its fitted errors are out of range")
    return FittedErrors(draws, wild, evenness)
