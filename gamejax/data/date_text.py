"""Dates as people write them. A whole column settles whether the day or the month comes first."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from gamejax.support.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_ONE_OR_TWO = r"[0-9]{1,2}"
_FULL_YEAR = r"[0-9]{4}"
_YEAR = r"(?:[0-9]{4}|[0-9]{2})"
_ORDINAL = rf"{_ONE_OR_TWO}(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_WHOLE_DAY = "|".join(
    [
        rf"{_FULL_YEAR}[-/.](?:{_ONE_OR_TWO}|{_MONTH})[-/.]{_ONE_OR_TWO}",
        rf"{_ONE_OR_TWO}[-/.]{_ONE_OR_TWO}[-/.]{_YEAR}",
        rf"{_ONE_OR_TWO}[-/]?{_MONTH}[-/]?{_YEAR}",
        rf"{_ORDINAL} {_MONTH},? {_FULL_YEAR}",
        rf"{_MONTH}[- ]{_ORDINAL},?[- ]{_FULL_YEAR}",
        r"[0-9]{8}(?=T[0-9]| [0-9]{1,2}:)",
    ]
)
_MONTH_OR_QUARTER = "|".join(
    [
        rf"{_FULL_YEAR}[-/m](?:0?[1-9]|1[0-2])",
        rf"{_ONE_OR_TWO}[-/]{_FULL_YEAR}",
        rf"{_MONTH}[-/ ]{_FULL_YEAR}",
        rf"{_MONTH}-[0-9]{{2}}",
        rf"{_FULL_YEAR}[- ]{_MONTH}",
        rf"{_FULL_YEAR}[- ]?q[1-4]",
        rf"q[1-4][- ]{_FULL_YEAR}",
    ]
)
# In hours from UTC. Names that stand for several zones, such as CST and IST, are left out.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE_NAME = "|".join(_ZONES)
_CLOCK = (
    r"(?P<hour>[0-9]{1,2})(?::|(?<=T[0-9]{2}))(?P<minute>[0-9]{2})"
    r"(?::?(?P<second>[0-9]{2}(?:[.,][0-9]+)?))? ?(?P<half>[ap]m)?"
    rf" ?(?P<zone>{_ZONE_NAME}|(?:utc|gmt)?[-+][0-9]{{2}}(?::?[0-9]{{2}})?)?"
)
_DATE = re.compile(
    rf"{_WEEKDAY}(?P<day>{_WHOLE_DAY}|{_MONTH_OR_QUARTER})(?:(?:T|,? +|_){_CLOCK})?", re.IGNORECASE
)
_TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE)
# A date among words. A signed number after its time is a value, unless it has a colon.
DATE_AMONG_WORDS = (
    rf"(?i:(?:{_WHOLE_DAY})(?: {_ONE_OR_TWO}:[0-9]\S*(?: [ap]m)?"
    rf"(?: (?:{_ZONE_NAME})| [-+][0-9]{{2}}:00)?)?)"
)
# Only a time of day or a month's name lets a date hold a space.
SPACED_DATE_SIGN = re.compile("|".join([":[0-9]", *_MONTHS]), re.IGNORECASE)

# Whole numbers are taken for dates only within these years.
_YEARS_OF_NUMBERS = range(1700, 2201)
_LAYOUTS_OF_NUMBERS = {
    6: "%Y%m",
    8: "%Y%m%d",
    10: "%Y%m%d%H",
    12: "%Y%m%d%H%M",
    14: "%Y%m%d%H%M%S",
}
# A year of two digits lies in the century that starts here.
_FIRST_SHORT_YEAR = 1950


def is_date(text: str) -> bool:
    """Whether `text` has the form of a date, with or without a time."""
    return bool(_DATE.fullmatch(text))


def is_time_of_day(text: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(text))


class UnreadableDateError(InputError):
    """One text that is no date. `row` is its place among those given."""

    def __init__(self, row: int, text: str, order: str | None = None) -> None:
        in_order = f" in the order {order}" if order else ""
        super().__init__(f"{text[:40]!r} is not a date{in_order}")
        self.row = row


def parse_dates(texts: Sequence[str], order: str | None, remedy: str) -> list[dt.datetime]:
    """The dates that `texts` spell, all in one order of day, month and year.

    Without `order`, it is the only one that makes dates of them all. Where several do, the error
    asks which is meant, and ends with `remedy`.
    """
    matches = []
    for row, text in enumerate(texts):
        match = _DATE.fullmatch(text)
        if match is None:
            raise UnreadableDateError(row, text)
        matches.append(match)
    _refuse_days_without_years(matches)
    _refuse_seasons(texts)
    order_is_open = any(
        re.match(r"[0-9]{1,2}[-/.][0-9]{1,2}[-/.]", match["day"]) for match in matches
    )
    if order or not order_is_open:
        return _parse_in_order(matches, order if order_is_open else None)
    readings = _parse_in_every_order(matches)
    first = next(iter(readings.values()))
    for row, date in enumerate(first):
        if any(dates[row] != date for dates in readings.values()):
            choices = [f"{dates[row]:%d %B %Y} ({name})" for name, dates in readings.items()]
            raise InputError(f"is {texts[row]} {' or '.join(choices)}? {remedy}")
    return first


def dates_from_numbers(numbers: np.ndarray) -> list[dt.datetime] | None:
    """The dates that numbers such as 20231220 or 202312 spell, if every one of them does."""
    if not numbers.size or not 1e5 < numbers.min() <= numbers.max() < 1e14 or (numbers % 1).any():
        return None
    layout = _LAYOUTS_OF_NUMBERS.get(len(f"{numbers.max():.0f}"))
    if layout is None:
        return None
    dates = []
    for number in numbers.flat:
        text = f"{number:.0f}"
        try:
            date = dt.datetime.strptime(text, layout)
        except ValueError:
            return None
        # strptime also takes fields of one digit.
        if date.year not in _YEARS_OF_NUMBERS or date.strftime(layout) != text:
            return None
        dates.append(date)
    return dates


def has_short_year(text: str) -> bool:
    """Whether a date leaves its century unsaid."""
    match = _DATE.fullmatch(text)
    return match is not None and not re.search(_FULL_YEAR, match["day"])


def month_number(text: str) -> int | None:
    """1 for January or Jan, and so on."""
    return _MONTHS.index(text[:3].lower()) + 1 if re.fullmatch(_MONTH, text.lower()) else None


def _parse_in_every_order(matches: list[re.Match[str]]) -> dict[str, list[dt.datetime]]:
    readings = {}
    failures = []
    for order in ORDERS:
        try:
            readings[order] = _parse_in_order(matches, order)
        except UnreadableDateError as error:
            failures.append(error)
    if not readings:
        raise max(failures, key=lambda error: error.row)
    # Most dates such as 15/01/24 are valid year first too, but then lie scattered over decades.
    spans = {order: _span_in_years(dates) for order, dates in readings.items()}
    if spans.get("ymd", 0) > min(spans.values()) + 1:
        del readings["ymd"]
    return readings


def _span_in_years(dates: list[dt.datetime]) -> int:
    years = [date.year for date in dates]
    return max(years) - min(years)


def _refuse_days_without_years(matches: list[re.Match[str]]) -> None:
    """Jan-24 is a month of 2024, unless it is followed by Jan-25, as days are."""
    days = [match["day"] for match in matches]
    short = [day for day in days if re.fullmatch(r"[A-Za-z.]+-[0-9]{2}", day)]
    months = {day[:3] for day in short}
    numbers = {day[-2:] for day in short}
    if len(numbers) > len(months) and len(months) < 12:
        raise InputError(f"{short[0]} could be a month or a day; write the year with four digits")


def _refuse_seasons(texts: Sequence[str]) -> None:
    """2001-02 is a February, unless it is followed by 2002-03, as pairs of years are."""
    if len(set(texts)) > 1 and all(
        len(text) == 7 and text[:4].isdigit() and text[5:] == f"{int(text[:4]) + 1}"[2:]
        for text in texts
    ):
        raise InputError(f"{texts[0]} seems to be a pair of years; write one year for each row")


def _parse_in_order(matches: list[re.Match[str]], order: str | None) -> list[dt.datetime]:
    dates = []
    for row, match in enumerate(matches):
        try:
            dates.append(_add_clock(_parse_day(match["day"], order or "ymd"), match))
        except (ValueError, OverflowError):
            raise UnreadableDateError(row, match[0], order) from None
    return dates


def _parse_day(text: str, order: str) -> dt.datetime:
    """Midnight of that day, or of the first day of that month or quarter."""
    if text.isdigit():
        return dt.datetime.strptime(text, "%Y%m%d")
    quarter = re.search(r"[qQ]([1-4])", text)
    if quarter:
        year = re.findall(_FULL_YEAR, text.replace(quarter[0], " "))[0]
        return dt.datetime(int(year), 3 * int(quarter[1]) - 2, 1)
    numbers = re.findall(r"[0-9]+", text)
    name = re.search(_MONTH, text, re.IGNORECASE)
    # `order` is narrowed to the fields that are written as numbers, one letter for each.
    if len(numbers[0]) == 4:
        order = "ymd"
    elif name or len(numbers) == 2:
        order = "dmy"
    if name:
        order = order.replace("m", "")
    if len(numbers) < len(order):
        order = order.replace("d", "")
    fields = dict(zip(order, numbers, strict=True))
    month = month_number(name[0]) if name else int(fields["m"])
    return dt.datetime(_expand_year(fields["y"]), month or 0, int(fields.get("d", 1)))


def _expand_year(text: str) -> int:
    if len(text) == 4:
        return int(text)
    if len(text) != 2:
        raise ValueError(text)
    return _FIRST_SHORT_YEAR + (int(text) - _FIRST_SHORT_YEAR) % 100


def _add_clock(day: dt.datetime, match: re.Match[str]) -> dt.datetime:
    if match["hour"] is None:
        return day
    hours = int(match["hour"])
    minutes = int(match["minute"])
    seconds = float((match["second"] or "0").replace(",", "."))
    if hours > (12 if match["half"] else 24) or minutes > 59 or seconds >= 61:
        raise ValueError(match[0])
    if match["half"]:
        hours = hours % 12 + (12 if match["half"].lower() == "pm" else 0)
    date = day + dt.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return date.replace(tzinfo=_parse_zone(match["zone"])) if match["zone"] else date


def _parse_zone(text: str) -> dt.timezone:
    if text.lower() in _ZONES:
        return dt.timezone(dt.timedelta(hours=_ZONES[text.lower()]))
    digits = re.sub(r"[^0-9]", "", text).ljust(4, "0")
    offset = dt.timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return dt.timezone(-offset if "-" in text else offset)
