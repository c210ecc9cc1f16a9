"""Reading ages from numbers, durations and dates."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.cells import is_missing, is_number
from bayeslife._tables.dates import holds_dates, read_dates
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


def unit_seconds(unit: str) -> float:
    """The length of a unit of time."""
    word = str(unit).strip().casefold()
    singular = word if len(word) < 3 else word.removesuffix("s")
    name = _ABBREVIATIONS.get(singular, singular + "s")
    if name not in _SECONDS:
        raise DataError(f"There is no unit {unit!r}. {suggest(unit, _SECONDS)}")
    return _SECONDS[name]


def _in_units(durations: Any, unit: str) -> Array:
    return np.asarray(durations / pd.Timedelta(seconds=unit_seconds(unit)), dtype=float)


def read_ages(column: Column, unit: str | None) -> Array:
    """A column of numbers or durations as floats, NaN where it is empty."""
    if column.values.dtype.kind in "iuf":
        return read_numbers(column)
    if holds_dates(column):
        raise DataError(f"{column.title} holds dates, not ages. Pass dates as start= and end=, with unit=.")
    durations = _durations(column)
    if durations is None:
        return read_numbers(column)
    if unit is None:
        raise DataError(f"{column.title} holds durations. Say what to count them in, such as unit='hours'.")
    return _in_units(durations, unit)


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


def ages_from_dates(
    columns: Mapping[str, Column], unit: str | None, as_of: Any
) -> tuple[Array, Array, Array | None]:
    """Each unit's age, whether it has no end date, and its age at entry if that is a date too."""
    roles = ["start", "end"] + ["entry"] * ("entry" in columns and holds_dates(columns["entry"]))
    for role in roles:
        first = next((cell for cell in columns[role].values if not is_missing(cell)), None)
        if is_number(first) and not re.fullmatch(r"\d{8}(\.0)?", str(first)):
            raise DataError(
                f"{columns[role].title} holds numbers, but {role}= takes dates. Pass ages as time= (and "
                "entry= for the age when observation began); in a spreadsheet, format the cells as dates."
            )
    dates = dict(zip(roles, read_dates([columns[role] for role in roles]), strict=True))
    start, running = dates["start"], dates["end"].isna()
    for role in roles:
        if role != "end":
            columns[role].refuse_missing(dates[role].isna())
    if len({each.tz is None for each in dates.values() if not each.isna().all()}) > 1:
        raise DataError("Only some of the date columns have a time zone. Give all or none one.")
    unit = unit or "days"
    ages = np.full(len(start), np.nan) if running.all() else _in_units(dates["end"] - start, unit)
    columns["end"].refuse(ages < 0, "a date before the start date", "Correct the dates.")
    if as_of is None:
        fix = "For units still running, pass as_of= with the date on which they were last known to run."
        columns["end"].refuse(running, "no date", fix)
    else:
        reach = _in_units(_read_as_of(as_of, start.tz) - start, unit)
        columns["start"].refuse(reach < 0, "a date after as_of", "Correct it, or remove the row.")
        # A date without a clock time covers its whole day.
        is_late = ages - reach >= _DAY / unit_seconds(unit) * (1 - 1e-9)
        columns["end"].refuse(is_late, "a date after as_of", "Correct it, or pass a later as_of.")
        ages = np.where(running, reach, ages)
    return ages, running, _in_units(dates["entry"] - start, unit) if "entry" in dates else None


def _read_as_of(as_of: Any, zone: Any) -> pd.Timestamp:
    try:
        moment = read_dates([Column("as_of", pd.Series([as_of]))])[0][0]
    except DataError:
        moment = pd.NaT
    if pd.isna(moment):
        raise DataError(f"as_of={as_of!r} is not a date, or is ambiguous. Write it like '2024-01-31'.")
    if moment.tz is None:
        return moment.tz_localize(zone)
    return moment if zone is not None else moment.tz_localize(None)
