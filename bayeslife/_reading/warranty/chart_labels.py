"""What the labels of a warranty chart's rows and columns say: periods of the calendar, or ages in service."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.cells import label
from bayeslife._tables.dates import is_month, read_dates

MONTH = 365.25 / 12
# The length in days of each unit that a label may name, by its first letters.
_UNITS = {
    r"d|days?|dis|tage?": 1.0,
    r"w|wks?|weeks?|wis|wochen?": 7.0,
    r"m|mos?|mths?|months?|mis|mob|monate?": MONTH,
    r"q|qtrs?|quarters?": 3 * MONTH,
    r"y|yrs?|years?|yis|jahre?": 12 * MONTH,
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = r"(?P<name>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_YEAR, _ANY_YEAR, _GAP = r"(?P<year>(?:19|20)\d\d)", r"(?:fy ?|')?(?P<year>(?:19|20)?\d\d)", r"[-/_., ]*"
_WEEK = r"(?:w|wk|week|cw|kw) ?(?P<week>\d\d?)"
# pandas adds .1 to a heading that comes again.
_BARE_MONTH = re.compile(rf"{_NAME}(?:\.\d?)?")
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_ANY_YEAR}{_GAP}{_NAME}",
        # Unlike a range of ages, these have a month of two digits and a year past 12.
        r"(?P<year>1[3-9]|[2-9]\d)[-/.](?P<month>0\d|1[0-2])",
        r"(?P<month>0\d|1[0-2])[-/.](?P<year>1[3-9]|[2-9]\d)",
        rf"{_YEAR}[m._]?(?P<month>\d\d)",
        rf"{_ANY_YEAR}{_GAP}q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4]){_GAP}{_ANY_YEAR}",
        rf"(?P<quarter>[1-4])q{_GAP}{_ANY_YEAR}",
        rf"{_ANY_YEAR}{_GAP}{_WEEK}",
        rf"{_WEEK}[-/_., ]+{_ANY_YEAR}",
        rf"(?:fy ?)?{_YEAR}",
    )
]
_FIRSTS = (r"0?1[/.-](?P<month>\d\d?)[/.-](?P<year>\d{4}|\d\d)", r"(?P<month>\d\d?)/0?1/(?P<year>\d{4}|\d\d)")
_FILLER = re.compile(r"\b(?:return(?:s|ed)?|claims?|fail(?:s|ed|ures?)|shipped|shipments?|sold|in|of|at)\b|:")
_NUMBER = r"\d+(?:\.\d+)?"
_NUMBERED = re.compile(
    rf"(?P<before>[^\d>≥]*?)(?P<above>>=?|≥|over|after)? ?(?P<first>{_NUMBER})"
    rf"(?: ?(?:-|\N{{EN DASH}}|to|,) ?<?(?P<last>{_NUMBER}))?(?P<after>\D*)"
)
_IN_SERVICE = re.compile(r"\b(?:[dwmy]is|mob|service|age|field)\b|[<≤]")


class Periods(NamedTuple):
    """When some periods of the calendar begin, and how many days each lasts, if their labels say."""

    starts: pd.DatetimeIndex
    days: float = 0.0
    # If not, the labels are months' names alone, and the years are made up so that they follow each other.
    has_years: bool = True

    @property
    def months(self) -> Array:
        return np.asarray(self.starts.year * 12 + self.starts.month)

    @property
    def is_monthly(self) -> bool:
        """Whether they are whole months apart, and not a number of days, such as 28."""
        days, months = np.diff(np.unique(self.starts)), np.diff(np.unique(self.months))
        is_apart = len(days) == len(months) and (days >= np.timedelta64(28, "D")).all()
        return self.days >= MONTH or bool(is_apart and (len(set(months)) == 1 or len(set(days)) > 1))


class Numbers(NamedTuple):
    """Labels such as 3, "M3", "3 MIS" and "4-6 months". An open one, such as "13+", has an infinite `last`."""

    first: Array
    last: Array
    # The length of their unit in days, if they name it.
    unit: float | None
    # Whether they can only be ages. If not, they may number the calendar's periods.
    are_ages: bool


def is_period(heading: Any) -> bool:
    """Whether a heading could name a period, of either kind."""
    return bool(re.search(r"\d", text := _text(heading)) or _BARE_MONTH.fullmatch(text))


def _text(cell: Any) -> str:
    return " ".join(_FILLER.sub(" ", label(cell).casefold().replace("_", " ")).split())


def read_periods(cells: Sequence[Any], beside: Sequence[Any] = ()) -> Periods | None:
    """The periods that the labels name, if all do. The labels `beside` them may show the order of day and month."""
    texts = list(map(_text, cells))
    if all(names := list(map(_BARE_MONTH.fullmatch, texts))):
        return _following_months([_MONTHS.index(name["name"]) for name in names if name])
    # Dates that are all the first of a month need no order of day and month.
    for pattern in (*_PERIODS, *map(re.compile, _FIRSTS)):
        if all(found := list(map(pattern.fullmatch, texts))) and _are_years([m["year"] for m in found if m]):
            with suppress(ValueError):
                starts, days = zip(*(_period(match.groupdict()) for match in found if match), strict=True)
                return Periods(pd.DatetimeIndex(starts), days[0])
    for others in (beside, ()):
        with suppress(DataError):
            columns = [
                Column("", pd.Series(list(map(_date, own)), dtype=object)) for own in (cells, others) if own
            ]
            dates = read_dates(columns)[0].tz_localize(None).normalize()
            return None if dates.hasnans else Periods(dates, MONTH * all(map(is_month, texts)))
    # Labels may also be written in several ways.
    each = [own for cell in cells if len(cells) > 1 and (own := read_periods([cell])) and own.has_years]
    if (
        len(each) == len(cells)
        and _are_years([f"{own.starts[0]:%y}" for own in each])
        and len(lengths := {own.days for own in each} - {0}) < 2
    ):
        return Periods(pd.DatetimeIndex([own.starts[0] for own in each]), max(lengths, default=0.0))
    return None


def _are_years(texts: list[str]) -> bool:
    """Numbers of two digits that jump about are days of the month, or the ends of ranges."""
    return bool((np.diff(np.unique([int(text) for text in texts if len(text) == 2])) % 100 <= 2).all())


def _date(cell: Any) -> Any:
    if isinstance(cell, pd.Period):
        return cell.start_time
    return cell if isinstance(cell, datetime.date | np.datetime64) else _text(cell).upper()


def _period(parts: dict[str, str]) -> tuple[datetime.date, float]:
    year = int(parts["year"]) + (len(parts["year"]) == 2) * (1900 if parts["year"] >= "69" else 2000)
    if "week" in parts:
        return datetime.date.fromisocalendar(year, int(parts["week"]), 1), 7.0
    if "quarter" in parts:
        return datetime.date(year, 3 * int(parts["quarter"]) - 2, 1), 3 * MONTH
    if "name" in parts:
        return datetime.date(year, _MONTHS.index(parts["name"]) + 1, 1), MONTH
    return datetime.date(year, int(parts.get("month", 1)), 1), MONTH if "month" in parts else 12 * MONTH


def _following_months(months: list[int]) -> Periods:
    steps = np.diff(months) % 12
    is_newest_first = (steps > 6).sum() > ((steps > 0) & (steps <= 6)).sum()
    counted = months[0] + np.cumsum(np.r_[0, -(-steps % 12) if is_newest_first else steps])
    return Periods(pd.DatetimeIndex(np.datetime64("2000-01") + counted.astype("m8[M]")), MONTH, False)


def read_numbered(cells: Sequence[Any]) -> Numbers | None:
    """The numbers in the labels, if each has one or a range, and they differ in no other way than their units."""
    found = [match for cell in cells if (match := _NUMBERED.fullmatch(_text(cell)))]
    if len(found) < len(cells):
        return None
    words = [re.findall(r"[^\W\d]+", f"{match['before']} {match['after']}") for match in found]
    units = [
        next((days for w in own for u, days in _UNITS.items() if re.fullmatch(u, w)), None) for own in words
    ]
    unit = min(filter(None, units), default=None)
    prefixes = {re.sub(r"up ?to|\W", "", m["before"]) for m, own in zip(found, units, strict=True) if not own}
    if len(prefixes) > 1:
        return None
    first, last = (np.array([float(m[end] or m["first"]) for m in found]) for end in ("first", "last"))
    # Labels such as "23-Jan" and "23-01" are dates that could not be read, and their first number orders nothing.
    if (last < first).any() or any(_BARE_MONTH.fullmatch(word) for own in words for word in own):
        return None
    is_open = np.array([bool(m["above"] or re.search(r"\+|more|over", m["after"])) for m in found])
    # "3 months" is an age, where "month 3" and "3rd month" may be a place in the calendar.
    are_ages = (last > first).any() or is_open.any() or len(set(units)) > 1
    are_ages |= any(
        _IN_SERVICE.search(m[0]) or (own and m["after"] and not re.match(r"st|nd|rd|th|\.", m["after"]))
        for m, own in zip(found, units, strict=True)
    )
    sizes = np.array([own / unit if own and unit else 1.0 for own in units])
    return Numbers(first * sizes, np.where(is_open, np.inf, last * sizes), unit, bool(are_ages))


def age_bands(numbers: Numbers) -> tuple[Array, Array]:
    """The ages between which each column's returns failed, for labels that are ages."""
    order = np.argsort(numbers.first)
    first, last = numbers.first[order], numbers.last[order]
    is_closed = np.isfinite(last)
    if (last > first)[is_closed].any():
        lower, upper = _ranges(first, last)
    else:
        lower, upper = _ends(first[is_closed])
        lower, upper = np.r_[lower, upper[-1:].repeat((~is_closed).sum())], np.r_[upper, last[~is_closed]]
    places = np.argsort(order)
    return lower[places], upper[places]


def _ranges(first: Array, last: Array) -> tuple[Array, Array]:
    """0-3, 3-6 share their bounds; 1-3, 4-6 count periods from 1; and 0-2, 3-5 count them from 0."""
    gaps = (first[1:] - last[:-1])[np.isfinite(last[1:])]
    is_counted = bool(gaps.min() == 1 if len(gaps) else first[0] == 1)
    widths = last - first
    is_from_0 = is_counted and first[0] == 0 and widths[0] in (0, widths[1])
    lower, upper = (first, last + 1) if is_from_0 else (np.maximum(first - is_counted, 0), last)
    before = np.r_[0.0, upper[:-1]]
    # A single number among ranges ends a band, and an open band follows the last.
    return np.where(((widths == 0) & (not is_counted)) | np.isinf(last), before, lower), upper


def _ends(ages: Array) -> tuple[Array, Array]:
    """Single ages, each of which ends a band."""
    steps = np.diff(ages)
    is_from_0 = len(ages) and ages[0] == 0
    widths = steps if is_from_0 else np.diff(ages, prepend=0)
    # Bands such as 1, 3, 6, 12 never narrow. Where they would, a pivot table has left out periods with no returns.
    if (steps == 1).any() and ((widths == 1).all() or (np.diff(widths) < 0).any()):
        return ages + is_from_0 - 1, ages + is_from_0
    if is_from_0:
        # What failed on delivery belongs to the first band.
        ages = np.r_[ages[1] if len(ages) > 1 else 1.0, ages[1:]]
        return np.r_[0.0, 0.0, ages[1:-1]][: len(ages)], ages
    return np.r_[0.0, ages[:-1]][: len(ages)], ages
