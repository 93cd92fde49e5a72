"""What a posterior holds of the errors that were fitted with it."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import equinox as eqx
import numpy as np

from gamejax.inference.noise_profile import F_KNOTS, X_KNOTS, Knots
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
# Above this probability, a row is reported as an outlier.
_LIKELY = 0.5


class Outlier(NamedTuple):
    """A point that is more probably an outlier than not.

    Attributes:
        data: the name of its data set.
        row: its place there, counting from 0.
        x: where it was measured.
        y: its value.
        residual: y less the curve.
        probability: that it is an outlier.
    """

    data: str
    row: int
    x: float
    y: float
    residual: float
    probability: float


class ProfileDraws(NamedTuple):
    """How the noise varies: each member's ln(σ/level) at the `knots`, `(members, knots)`."""

    knots: Knots
    values: Numbers

    def compute_factors(self, x: Numbers, f: Numbers) -> Numbers:
        """σ/level where the curve is `f` at `x`, of shape `(members, points)`."""
        return library_for((self, x, f)).exp(self.values @ self.knots.weigh(x, f))


class FittedErrors(eqx.Module):
    """Nothing, where the errors were taken as given.

    Attributes:
        draws: each parameter's value in each member, by name, of shape `(members,)`.
        outlier_chances: each row's probability to be an outlier, over all data sets in turn.
        evenness: the effective share of the draws, once they were weighed for these errors.
        given_sigma: the values' errors as they were given, shape `(rows,)`, or `(0,)` if unknown.
        central_level: the level at which the posterior's data have their errors.
        is_stale: 1 if the data have been replaced since the errors were fitted, or else 0.
        profile: how the noise varies, if it does.
    """

    draws: dict[str, Numbers] = eqx.field(default_factory=dict)
    outlier_chances: Numbers = eqx.field(default_factory=lambda: np.zeros(0))
    evenness: Numbers = eqx.field(default_factory=lambda: np.ones(()))
    given_sigma: Numbers = eqx.field(default_factory=lambda: np.zeros(0))
    central_level: Numbers = eqx.field(default_factory=lambda: np.ones(()))
    is_stale: Numbers = eqx.field(default_factory=lambda: np.zeros(()))
    profile: ProfileDraws | None = None

    @property
    def has_outliers(self) -> bool:
        return bool(np.any(self.outlier_chances > _LIKELY))

    def parameters(self) -> dict[str, Band]:
        """Each parameter's band about its median, since a level is skewed."""
        bands = {}
        for name, values in self.draws.items():
            median = library_for(values).median(values)
            bands[name] = from_draws(median, values, ONE_SIGMA)
        return bands

    def outliers(self, residuals: Mapping[str, Residuals]) -> Iterator[Outlier]:
        """The likely outliers, given the `residuals` of every data set, in order."""
        start = 0
        for name, part in residuals.items():
            end = start + len(part.data)
            chances = self.outlier_chances[start:end]
            for row in np.flatnonzero(chances > _LIKELY).tolist():
                yield Outlier(
                    data=name,
                    row=row,
                    x=float(part.data.x[row]),
                    y=float(part.data.y[row]),
                    residual=float(part.residuals[row]),
                    probability=float(chances[row]),
                )
            start = end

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
        header = {"errors": list(self.draws)}
        summary = Record(header, {"wild": self.outlier_chances, "evenness": self.evenness})
        if len(self.given_sigma):
            summary |= Record(arrays={"given": self.given_sigma, "level": self.central_level})
        if self.is_stale:
            summary |= Record(arrays={"stale": self.is_stale})
        if self.profile is not None:
            knots, values = self.profile
            summary |= Record(arrays={"x": knots.x, "f": knots.f, "values": values}).under(
                "profile"
            )
        draws = Record(arrays=self.draws).under("draw")
        return (summary | draws).under("errors")


def outlier_run_warnings(residuals: Mapping[str, Residuals], outliers: list[Outlier]) -> list[str]:
    """A warning for each data set in which neighbouring outliers lie on one side of the curve."""
    warnings = []
    for name, part in residuals.items():
        sides = np.zeros(len(part.data))
        for outlier in outliers:
            if outlier.data == name:
                sides[outlier.row] = np.sign(outlier.residual)
        order = np.argsort(part.data.x, kind="stable")
        run_lengths = np.abs(np.convolve(sides[order], np.ones(_RUN), "same"))
        if run_lengths.max() == _RUN:
            place = place_text(part.data, part.data.x[order][np.argmax(run_lengths)])
            warnings.append(
                f"Neighbouring rows near {place} were all set aside as outliers, on one side of "
                "the curve. They may be a real, narrow feature: compare the fit without outliers."
            )
    return warnings


def load_fitted_errors(header: Header, arrays: Arrays, members: int, rows: int) -> FittedErrors:
    """Those that `header` and `arrays` hold, trusting neither."""
    if "errors" not in header:
        return FittedErrors()
    draws: dict[str, Numbers] = {}
    for name in map(check_name, header["errors"]):
        draws[name] = arrays.take(f"errors.draw.{name}", members)
    outlier_chances = arrays.take("errors.wild", rows)
    evenness = arrays.take("errors.evenness")
    has_negative_draws = any(values.min() < 0 for values in draws.values())
    if has_negative_draws or outlier_chances.min() < 0 or outlier_chances.max() > 1:
        raise InputError("it is corrupt: its fitted errors are out of range")
    errors = FittedErrors(
        draws,
        outlier_chances,
        evenness,
        is_stale=np.array(float("errors.stale" in arrays)),
        profile=_load_profile(arrays, members),
    )
    if "errors.given" not in arrays:
        return errors
    given_sigma = arrays.size("errors.given", None)
    central_level = arrays.size("errors.level")
    if len(given_sigma) > rows or not (given_sigma.all() and central_level):
        raise InputError("it is corrupt: its errors as given are out of range")
    return dataclasses.replace(errors, given_sigma=given_sigma, central_level=central_level)


def _load_profile(arrays: Arrays, members: int) -> ProfileDraws | None:
    if "errors.profile.values" not in arrays:
        return None
    knots = Knots(
        arrays.take("errors.profile.x", X_KNOTS), arrays.take("errors.profile.f", F_KNOTS)
    )
    if any((np.diff(places) < 0).any() for places in knots):
        raise InputError("it is corrupt: the knots of its noise are out of order")
    return ProfileDraws(knots, arrays.take("errors.profile.values", members, X_KNOTS + F_KNOTS))
