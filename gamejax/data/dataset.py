"""Checked measurements."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from gamejax.data import checks, dates
from gamejax.data.kinds import find_kind
from gamejax.support import limits as size_limits
from gamejax.support import units
from gamejax.support.arrays import Numbers, real_array
from gamejax.support.errors import InputError, warn

_FEWEST_ROWS = 3
# The fields of `About` that hold one entry for each row, or none.
_BY_ROW = ("references", "quantities", "fiducial_omega_m")


@dataclasses.dataclass(frozen=True)
class About:
    """What is known of a data set besides its numbers.

    Attributes:
        name: a short name, for summaries and figures.
        kind: what y is: `"hubble"`, `"distance-modulus"` or `"generic"`.
        citation: what to cite for the whole set.
        references: what to cite for each row, where rows differ.
        quantities: what each row measures, where rows differ.
        columns: the names of the x, y and sigma columns, for data read from a file.
        arbitrary_zero: whether y is known only up to an added constant.
        x_unit: the unit of x, as astropy writes it. `Dataset` takes it from a quantity or a column.
        y_unit: the same for y.
        fiducial_omega_m: for growth, the Ωm of the flat ΛCDM with which each row was measured.
            Rows that have it get the Alcock–Paczynski correction.
        relative: whether y is H/H₀ rather than H.
        x_origin: where x was given as dates, the date at x = 0, as ISO text. x is then the time
            since it, in `x_unit`. `Dataset` chooses both, unless they are set.
        notes: the warnings that reading its file gave, which a command's summary repeats.
        anchor: whether the rows are separate measurements for a `Probe` or a `Model`, and need not
            make a curve. One row is then enough.
    """

    name: str = "data"
    kind: str = "generic"
    citation: str = ""
    references: tuple[str, ...] = ()
    quantities: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    arbitrary_zero: bool = False
    x_unit: str = ""
    y_unit: str = ""
    fiducial_omega_m: tuple[float, ...] = ()
    relative: bool = False
    x_origin: str = ""
    notes: tuple[str, ...] = ()
    anchor: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", find_kind(self.kind).value)
        object.__setattr__(self, "fiducial_omega_m", tuple(map(float, self.fiducial_omega_m)))
        if self.x_origin:
            object.__setattr__(self, "x_origin", dates.normalise_origin(self.x_origin))


class Dataset(eqx.Module):
    """Measurements `y` at `x`, with independent errors, a covariance, or neither. A pytree.

    Rows stay in the order given. `data[rows]` cuts the covariance on both axes. Without errors,
    only `infer` and `infer_jointly` can use it, which fit one noise level for all rows.

    Args:
        x: shape `(n,)` or `(n, 1)`. Lists, arrays, and pandas and astropy columns all serve.
            Units are kept in `about`. Dates become the time since `about.x_origin`, and they and
            durations are counted in `about.x_unit`.
        y: shape `(n,)`.
        sigma: standard deviations in the units of `y`: shape `(n,)`, or one for all rows.
        cov: the total covariance of `y`, shape `(n, n)`, instead of `sigma`.
        x_sigma: standard deviations of `x`: shape `(n,)`, or one for all rows; 0 where x is exact.
            With dates, they are durations, or numbers in `about.x_unit`.
        limits: shape `(n,)`: 0 for a measurement, +1 where `y` is an upper limit on the
            measurement, and −1 where it is a lower limit. Only `infer` takes this and `x_sigma`.
        about: names and citations.

    Attributes:
        sigma: shape `(n,)`; with a covariance, the root of its diagonal; without errors, NaN.
        cov: shape `(n, n)`, or `None` for independent errors.
        whitener: a matrix W with W C Wᵀ = 1; for independent errors, only its diagonal.
        x_sigma: shape `(n,)`, or `None` if every x is exact.
        limits: shape `(n,)`, or `None` if every row is a measurement.
        has_errors: whether any were given for `y`.

    >>> import gamejax as gj
    >>> data = gj.Dataset([0.1, 0.5, 1.0, 1.5], [71, 88, 121, 160], sigma=5.0)
    >>> len(data[data.x > 0.2])
    3
    """

    x: Float[np.ndarray, " n"]
    y: Float[np.ndarray, " n"]
    sigma: Float[np.ndarray, " n"]
    cov: Float[np.ndarray, "n n"] | None
    whitener: np.ndarray
    x_sigma: Float[np.ndarray, " n"] | None
    limits: Float[np.ndarray, " n"] | None
    about: About = eqx.field(static=True)
    has_errors: bool = eqx.field(static=True)

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        sigma: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        *,
        x_sigma: ArrayLike | None = None,
        limits: ArrayLike | None = None,
        about: About | None = None,
    ) -> None:
        x, about = _place_on_axis(x, about)
        y_unit = units.unit_of(y) or about.y_unit
        self.about = dataclasses.replace(about, y_unit=y_unit)
        self.x = checks.numbers("x", x)
        self.y = checks.numbers("y", y)
        size = len(self.x)
        checks.same_length("y", self.y, size)
        size_limits.check("the number of rows", size, size_limits.ROWS)
        if not about.anchor or size == 0:
            require_curve(self)
        if x_sigma is not None:
            x_sigma = checks.x_errors(_convert_x_errors(x_sigma, about), size)
        self.x_sigma = x_sigma
        self.limits = None if limits is None else checks.limit_flags(limits, size)
        if sigma is not None:
            sigma = checks.errors(_convert_errors("sigma", sigma, y_unit), size)
        self.has_errors = sigma is not None or cov is not None
        if cov is None:
            self.sigma = np.full(size, np.nan) if sigma is None else sigma
            self.cov = None
            self.whitener = 1 / self.sigma
        else:
            cov_unit = units.square_unit(y_unit) if y_unit else ""
            cov = _convert_errors("cov", cov, cov_unit)
            self.cov, self.whitener = checks.covariance(cov, size)
            self.sigma = np.sqrt(np.diag(self.cov))
            if sigma is not None and not np.allclose(sigma, self.sigma, rtol=1e-3, atol=0):
                raise InputError(
                    "sigma and cov disagree: give the total covariance alone, "
                    "as cov + np.diag(sigma**2) if cov holds only systematics"
                )
        for array in (
            self.x,
            self.y,
            self.sigma,
            self.cov,
            self.whitener,
            self.x_sigma,
            self.limits,
        ):
            if array is not None:
                array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Sequence[int] | np.ndarray) -> "Dataset":
        try:
            kept = np.atleast_1d(np.arange(len(self))[rows])
        except IndexError as error:
            raise InputError(f"cannot select these rows: {error}") from None

        kept_labels: dict[str, Any] = {}
        for name in _BY_ROW:
            labels = getattr(self.about, name)
            if labels:
                kept_labels[name] = tuple(labels[row] for row in kept)
        about = dataclasses.replace(self.about, **kept_labels)
        return Dataset(
            self.x[kept],
            self.y[kept],
            self.sigma[kept] if self.has_errors and self.cov is None else None,
            None if self.cov is None else self.cov[np.ix_(kept, kept)],
            x_sigma=None if self.x_sigma is None else self.x_sigma[kept],
            limits=None if self.limits is None else self.limits[kept],
            about=about,
        )

    def __repr__(self) -> str:
        if not self.has_errors:
            errors = "no errors"
        elif self.cov is None:
            errors = "independent errors"
        else:
            errors = "a covariance"
        holds = ", ".join([errors, *describe_x_errors_and_limits(self)])
        return f"<Dataset {self.about.name!a}: {len(self)} rows with {holds}>"


def count_limits(data: Dataset, flag: int) -> int:
    """How many rows are upper limits, for a `flag` of +1; or lower ones, for −1."""
    return 0 if data.limits is None else int(np.sum(data.limits == flag))


def describe_x_errors_and_limits(data: Dataset) -> list[str]:
    """Those of them that `data` have, such as `["errors in x", "3 upper limits"]`."""
    phrases = [] if data.x_sigma is None else ["errors in x"]
    for flag, side in ((1, "upper"), (-1, "lower")):
        count = count_limits(data, flag)
        if count:
            phrases.append(f"{count} {side} limit{'s' if count > 1 else ''}")
    return phrases


def require_plain_rows(data: Dataset, user: str) -> None:
    """Refuse limits and errors in x, which `user`, such as "a joint fit", cannot allow for."""
    phrases = describe_x_errors_and_limits(data)
    if phrases:
        raise InputError(
            f"{data.about.name} has {' and '.join(phrases)}, which {user} cannot allow for; "
            "fit these data by infer (gamejax infer), or leave out x_sigma and limits; for a file, "
            "give 'none' for them (--x-sigma, --limits)"
        )


def require_curve(data: Dataset) -> None:
    """Refuse rows that are too few to make a curve, or that all have one x."""
    if len(data) < _FEWEST_ROWS:
        message = f"too few points: {len(data)}, where at least {_FEWEST_ROWS} are needed"
        if len(data) and not (data.about.anchor or data.about.columns):
            message += "; a probe's few measurements take about=About(anchor=True)"
        raise InputError(message)
    if np.ptp(data.x) == 0:
        raise InputError(f"every x is {data.x[0]}; a curve needs points at different x")


def require_errors(data: Dataset) -> None:
    """Refuse data that have neither sigma nor a covariance."""
    if not data.has_errors:
        raise InputError(
            f"the errors of {data.about.name} are missing: give sigma or cov, or use infer "
            "(gamejax infer), which fits the noise level with the curve"
        )


def _place_on_axis(x: ArrayLike, user_about: About | None) -> tuple[ArrayLike, About]:
    """`x` with any times as numbers, and an `About` that has their unit and origin."""
    about = user_about or About()
    times = dates.find_times("x", x)
    if times is None:
        if user_about is None and dates.times_from_numbers(x) is not None:
            warn(
                "x looks like dates written as whole numbers, but is taken as plain numbers, which "
                "jump at the end of each month or year; if they are dates, pass them as dates"
            )
        about = dataclasses.replace(about, x_unit=units.unit_of(x) or about.x_unit)
    else:
        axis = dates.choose_axis(times, about.x_origin, about.x_unit)
        about = dataclasses.replace(about, x_origin=axis.origin, x_unit=axis.unit)
        x = axis.to_x("x", times)
    if about.x_origin:
        dates.TimeAxis(about.x_origin, about.x_unit).check()
    return x, about


def _convert_errors(name: str, errors: object, unit: str) -> np.ndarray:
    """`errors` in `unit`, where there is one."""
    errors_unit = units.unit_of(errors) if unit else ""
    return np.asarray(real_array(name, errors) * units.factor(name, errors_unit, unit))


def _convert_x_errors(x_sigma: object, about: About) -> np.ndarray:
    """`x_sigma` in the unit of x."""
    times = dates.find_times("x_sigma", x_sigma)
    if times is None:
        return _convert_errors("x_sigma", x_sigma, about.x_unit)
    if times.are_dates:
        raise InputError("x_sigma holds dates; give durations, or numbers in the unit of x")
    if not about.x_unit:
        raise InputError("x_sigma holds durations, but x is plain numbers")
    return dates.TimeAxis("", about.x_unit).to_x("x_sigma", times)


def with_errors(
    data: Dataset, sigma: ArrayLike | None = None, cov: ArrayLike | None = None
) -> Dataset:
    """The same rows with other errors of y, which are checked; or with none."""
    return Dataset(
        data.x, data.y, sigma, cov, x_sigma=data.x_sigma, limits=data.limits, about=data.about
    )


def with_values(data: Dataset, y: Numbers | None = None, sigma: Numbers | None = None) -> Dataset:
    """`data` with other `y` or `sigma`, which may be traced. Correlations stay as they are."""
    if y is not None:
        data = eqx.tree_at(lambda d: d.y, data, y)
    if sigma is not None:
        # With S = diag(stretch), the covariance becomes S C S and the whitener W S⁻¹.
        stretch = sigma / data.sigma
        if data.cov is None:
            whitener = data.whitener / stretch
        else:
            whitener = data.whitener / stretch[None]
            cov = stretch[:, None] * data.cov * stretch[None]
            data = eqx.tree_at(lambda d: d.cov, data, cov)
        data = eqx.tree_at(lambda d: (d.sigma, d.whitener), data, (sigma, whitener))
    return data


def with_about(data: Dataset, **fields: Any) -> Dataset:
    """`data` with those fields of its `about` replaced, and nothing checked again."""
    changed = copy.copy(data)
    object.__setattr__(changed, "about", dataclasses.replace(data.about, **fields))
    return changed
