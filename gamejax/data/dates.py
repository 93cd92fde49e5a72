"""Dates and durations as x: the time since an origin, in a stated unit."""

import datetime as dt
from typing import Any, NamedTuple

import jax
import numpy as np

from gamejax.data.date_text import dates_from_numbers, is_date, parse_dates
from gamejax.support import units
from gamejax.support.arrays import first_place, is_traced
from gamejax.support.errors import InputError, warn

_SECOND = np.timedelta64(1, "s")
_WRITE_ISO = "Write the year first, as in 2024-01-31, or pass dates rather than text"


class _Unit(NamedTuple):
    word: str
    seconds: float


# By astropy's names, the longest first. Its year is the Julian one, of 365.25 days.
_UNITS = {
    "yr": _Unit("year", 365.25 * 86400),
    "d": _Unit("day", 86400),
    "h": _Unit("hour", 3600),
    "min": _Unit("minute", 60),
    "s": _Unit("second", 1),
}


class Times(NamedTuple):
    """A user's dates or durations.

    Attributes:
        values: numpy's datetime64, in UTC if they have a time zone; or its timedelta64.
        offset: that of the earliest from UTC, or `None` if they have no time zone.
    """

    values: np.ndarray
    offset: dt.timedelta | None = None

    @property
    def are_dates(self) -> bool:
        return self.values.dtype.kind == "M"


class TimeAxis(NamedTuple):
    """x = (date − origin) / unit.

    Attributes:
        origin: ISO text, with an offset if the dates had a time zone; "" for durations.
        unit: a unit of time, as astropy writes it.
    """

    origin: str
    unit: str

    @property
    def unit_word(self) -> str:
        """Such as "day"."""
        return _UNITS[self.unit].word if self.unit in _UNITS else self.unit

    @property
    def meaning(self) -> str:
        """Such as "days since 2023-12-20"."""
        plural = f"{self.unit_word}s" if self.unit in _UNITS else self.unit
        return f"{plural} since {self.origin}"

    @property
    def zone(self) -> dt.tzinfo | None:
        return self._start.tzinfo

    def to_x(self, name: str, times: Times) -> np.ndarray:
        """`times` on this axis, in float64."""
        if not times.are_dates:
            return np.asarray(times.values / _SECOND / self._unit_seconds)
        offset = self._start.utcoffset()
        if times.offset is None and offset:
            warn(f"{name} has no time zone, so it is taken to be in the data's, {self.zone}")
        if times.offset and offset is None:
            warn(f"{name} has a time zone but the data had none, so they are taken to be in UTC")
        start = np.datetime64(self._start.replace(tzinfo=None), "us")
        if times.offset is not None and offset:
            start -= np.timedelta64(offset)
        # Nanoseconds overflow within three centuries, so they are counted apart.
        coarse = times.values.astype("datetime64[us]")
        seconds = (coarse - start) / _SECOND + (times.values - coarse) / _SECOND
        return np.asarray(seconds / self._unit_seconds)

    def to_dates(self, x: Any) -> np.ndarray:
        """`x` as datetime64, on the clock of the origin's time zone."""
        microseconds = np.round(np.asarray(x, float) * self._unit_seconds * 1e6)
        start = np.datetime64(self._start.replace(tzinfo=None), "us")
        return np.asarray(start + microseconds.astype("timedelta64[us]"))

    def to_times(self, x: Any) -> Times:
        """`x` as dates that another axis can place."""
        offset = self._start.utcoffset()
        return Times(self.to_dates(x) - np.timedelta64(offset or dt.timedelta()), offset)

    def to_texts(self, x: Any, resolution: str = "ms") -> list[str]:
        """`x` as ISO text, rounded to one of numpy's units, and no longer than it needs to be."""
        half = np.timedelta64(1, resolution).astype("timedelta64[ns]") // 2  # type: ignore[call-overload]
        dates = np.ravel(self.to_dates(x)) + half.astype("timedelta64[us]")
        dates = dates.astype(f"datetime64[{resolution}]")
        shortest: Any = resolution
        for unit in ("D", "m", "s"):
            if (dates == dates.astype(f"datetime64[{unit}]")).all():
                shortest = unit
                break
        zone = self.origin[-6:] if self.zone and shortest != "D" else ""
        return [text + zone for text in np.datetime_as_string(dates, shortest).tolist()]

    def to_text(self, x: float, span: float) -> str:
        """One date, as finely as a range of that `span` needs."""
        seconds = span * self._unit_seconds
        steps = {"D": 30 * 86400, "m": 3600, "s": 60}
        resolution = next((unit for unit, least in steps.items() if seconds >= least), "ms")
        return self.to_texts(x, resolution)[0]

    def round_as_written(self, x: float, span: float) -> float:
        """The x of exactly the date that `to_text` gives."""
        date = dt.datetime.fromisoformat(self.to_text(x, span)).replace(tzinfo=self.zone)
        return (date - self._start).total_seconds() / self._unit_seconds

    def check(self) -> None:
        """Refuse an origin that is no date, or a unit that is not of time."""
        if not is_date(self.origin) or not self.unit:
            raise InputError(
                f"x_origin must be a date, with a unit of time as x_unit, not {self.origin!r} "
                f"and {self.unit!r}"
            )
        self.to_dates(0.0)

    @property
    def _start(self) -> dt.datetime:
        return parse_dates([self.origin], None, _WRITE_ISO)[0]

    @property
    def _unit_seconds(self) -> float:
        if self.unit in _UNITS:
            return _UNITS[self.unit].seconds
        return units.factor("the time", self.unit, "s")


def count_seconds(unit: str) -> float:
    """The length of a unit of time, such as "d" or "days"; 0 for any other text."""
    for name, known in _UNITS.items():
        if unit.casefold() in (name, known.word, f"{known.word}s"):
            return known.seconds
    return 0.0


def choose_axis(times: Times, origin: str = "", unit: str = "") -> TimeAxis:
    """The axis for `times`, unless its `origin` or its `unit` is given.

    x starts at the earliest date, which keeps it accurate in float32. Its unit is the longest
    that the range holds three times.
    """
    if not times.values.size:
        raise InputError("x is empty")
    if not times.are_dates:
        span = np.ptp(times.values) / _SECOND
    else:
        dates = times.values.astype("datetime64[us]")
        span = np.ptp(dates) / _SECOND
        origin = origin or _format_origin(dates.min(), times.offset)
    if not unit:
        spanned = (name for name, candidate in _UNITS.items() if span >= 3 * candidate.seconds)
        unit = next(spanned, "s")
    return TimeAxis(origin, unit)


def normalise_origin(origin: str) -> str:
    """The one spelling of a date that `TimeAxis` holds."""
    times = _convert_objects("x_origin", np.array([origin], object))
    return _format_origin(times.values[0], times.offset)


def find_times(name: str, values: Any) -> Times | None:
    """`values`, if they are dates or durations of Python, numpy, pandas or astropy, or text."""
    if isinstance(values, jax.Array) or is_traced(values):
        return None
    if hasattr(values, "to_datetime") and hasattr(values, "scale"):
        values = values.utc.datetime64 if hasattr(values, "utc") else values.to_datetime()
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind in "mM":
        missing = np.isnat(array) | np.ma.getmask(values)
        if missing.any():
            raise InputError(f"{name} is missing at {first_place(missing)}; remove the row")
        if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in ("Y", "M"):
            array = array.astype("timedelta64[s]")
        return Times(array)
    if array.dtype.kind in "OUS" and any(map(_is_time, array.flat)):
        return _convert_objects(name, array.astype(str) if array.dtype.kind == "S" else array)
    return None


def as_points(x: Any, origin: str, unit: str) -> Any:
    """A user's `x` for a curve with that origin and unit: times as numbers, and all else as is."""
    times = find_times("x", x)
    if times is None and origin:
        times = times_from_numbers(x)
    if times is None:
        return x
    if times.are_dates and not origin:
        raise InputError("x holds dates, but this curve was fitted to plain numbers")
    if not times.are_dates and not unit:
        raise InputError("x holds durations, but this curve was fitted to plain numbers")
    return TimeAxis(origin, unit).to_x("x", times)


def times_from_numbers(values: Any) -> Times | None:
    """`values`, if they are all whole numbers that spell dates, such as 20231220."""
    if is_traced(values) or hasattr(values, "unit"):
        return None
    try:
        dates = dates_from_numbers(np.asarray(values, float))
    except (TypeError, ValueError):
        return None
    if dates is None:
        return None
    return Times(np.array(dates, "datetime64[us]").reshape(np.shape(values)))


def _is_time(value: object) -> bool:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return is_date(value.strip())
    kinds = (dt.date, dt.timedelta, np.datetime64, np.timedelta64)
    return isinstance(value, kinds) or hasattr(value, "to_timestamp")


def _convert_objects(name: str, array: np.ndarray) -> Times:
    items = list(array.flat)
    for row, item in enumerate(items):
        # NaT differs from itself.
        if not _is_time(item) or item != item:
            raise InputError(f"{name} is no date at row {row} (counting from 0): {item!s:.40}")
    are_durations = [isinstance(item, dt.timedelta | np.timedelta64) for item in items]
    if all(are_durations):
        return Times(np.array(items, "timedelta64[us]").reshape(array.shape))
    if any(are_durations):
        raise InputError(f"{name} mixes dates with durations")
    texts = [item.strip() for item in items if isinstance(item, str)]
    parsed = iter(parse_dates(texts, None, _WRITE_ISO))
    dates = [next(parsed) if isinstance(item, str) else _as_datetime(item) for item in items]
    offsets = [date.utcoffset() for date in dates]
    if len({offset is None for offset in offsets}) > 1:
        raise InputError(f"{name} mixes dates that have a time zone with dates that have none")
    clocks = np.array([date.replace(tzinfo=None) for date in dates], "datetime64[us]")
    utc = clocks - np.array([offset or 0 for offset in offsets], "timedelta64[us]")
    return Times(utc.reshape(array.shape), offsets[int(np.argmin(utc))])


def _as_datetime(item: Any) -> dt.datetime:
    if hasattr(item, "to_timestamp"):
        item = item.to_timestamp()
    if isinstance(item, np.datetime64):
        item = item.astype("datetime64[us]").item()
    return item if isinstance(item, dt.datetime) else dt.datetime.combine(item, dt.time())


def _format_origin(utc: np.datetime64, offset: dt.timedelta | None) -> str:
    date = utc.item()
    if not isinstance(date, dt.datetime):
        raise InputError(f"dates must lie in the years 1 to 9999, unlike {utc}; give x as numbers")
    if offset is None:
        return date.isoformat().removesuffix("T00:00:00")
    # Before standard time, a zone's offset had seconds, which ISO text cannot hold.
    zone = dt.timezone(dt.timedelta(minutes=offset // dt.timedelta(minutes=1)))
    return date.replace(tzinfo=dt.UTC).astimezone(zone).isoformat()
