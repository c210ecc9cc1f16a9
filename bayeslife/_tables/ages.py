"""Reading ages from numbers, durations and dates."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.cells import is_missing
from bayeslife._tables.dates import holds_dates
from bayeslife._tables.numbers import read_numbers, spelt_numbers

_DAY = 86400.0
_SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 * _DAY / 12,
    "years": 365.25 * _DAY,
}
_ABBREVIATIONS = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours"}
_ABBREVIATIONS |= {"d": "days", "w": "weeks", "wk": "weeks", "mo": "months", "y": "years", "yr": "years"}
_CENSORING_MARK = re.compile(r"^\s*>\s*(?=.*\d)|(?<=[\d.])\s*[+*]\s*$")
AT_ZERO = (
    "A lifetime must be above 0. If the unit failed before it was first checked, give it as an interval "
    "with lower= and upper=. If the time was rounded, pass resolution=; if it never worked, remove the row."
)


def unit_name(unit: str) -> str | None:
    """The full name of a unit of time, if that is what the word means."""
    word = str(unit).strip().casefold()
    singular = word if len(word) < 3 else word.removesuffix("s")
    name = _ABBREVIATIONS.get(singular, singular + "s")
    return name if name in _SECONDS else None


def unit_seconds(unit: str) -> float:
    """The length of a unit of time."""
    if (name := unit_name(unit)) is None:
        raise DataError(f"There is no unit {unit!r}. {suggest(unit, _SECONDS)}")
    return _SECONDS[name]


def in_units(durations: Any, unit: str) -> Array:
    return np.asarray(durations / datetime.timedelta(seconds=unit_seconds(unit)), dtype=float)


def read_ages(column: Column, unit: str | None) -> Array:
    """A column of numbers or durations as floats, NaN where it is empty."""
    if column.values.dtype.kind in "iuf":
        return read_numbers(column)
    if holds_dates(column):
        raise DataError(
            f"{column.title} holds dates, not ages. Pass the lifetimes' dates as start= and end=, with unit=; "
            "entry= and seen_by= may then be dates too."
        )
    durations = _durations(column)
    if durations is None:
        return read_numbers(column)
    if unit is None:
        raise DataError(f"{column.title} holds durations. Say what to count them in, such as unit='hours'.")
    return in_units(durations, unit)


def _durations(column: Column) -> Any:
    values = column.values
    if values.dtype.kind == "m":
        return pd.TimedeltaIndex(values)
    first = next((cell for cell in values if not is_missing(cell)), None)
    if not isinstance(first, datetime.timedelta | np.timedelta64):
        return None
    is_duration = np.array([isinstance(cell, datetime.timedelta | np.timedelta64) for cell in values])
    is_other = ~is_duration & ~values.map(is_missing).to_numpy(dtype=bool)
    column.refuse(is_other, "a value that is not a duration", "Write it like the others.")
    return pd.to_timedelta(values.where(is_duration, None).tolist())


def read_times(column: Column, unit: str | None) -> tuple[Array, Array | None]:
    """The ages, and which of them are marked as censored (34+, 34* or >34), if any is."""
    if column.values.dtype.kind == "O":
        codes, cells = column.distinct()
        bare = [_CENSORING_MARK.sub("", cell) if isinstance(cell, str) else cell for cell in cells]
        marked = np.array([isinstance(a, str) and a != b for a, b in zip(cells, bare, strict=True)])
        column.refuse(
            np.array([str(cell).lstrip().startswith("<") for cell in cells])[codes],
            "a left-censored time",
            "Give such data as lower= and upper=, with an empty lower bound on those rows.",
        )
        if marked.any():
            return spelt_numbers(column, codes, bare), marked[codes]
    return read_ages(column, unit), None


def check_ages(column: Column, ages: Array) -> None:
    """Refuse ages that are missing, negative or infinite."""
    if not (ages.min() >= 0 and ages.max() < np.inf):
        column.refuse_missing(np.isnan(ages))
        refuse_negative(column, ages)
        column.refuse(np.isinf(ages), "an infinite age", "Give the last age at which the unit was seen.")


def refuse_negative(column: Column, ages: Array) -> None:
    fix = "Ages count up from 0: correct it or remove the row. To mark censored units, use event=."
    column.refuse(ages < 0, "a negative age", fix)
