"""Ages from the dates on which units started, ended and were last known to run."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslife._observations.ages import in_units
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.cells import is_missing, is_number
from bayeslife._tables.dates import holds_dates, is_month, is_serial, read_dates

_YEARS = (1000, 2250)
_NEVER = 9999
# What spreadsheets and databases show for a date that is 0 or was never set.
_UNSET = ((1753, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 1))
_DATED_NAME = re.compile(r"date|datum|fecha|日", re.IGNORECASE)
_AS_OF = "For units still running, pass as_of= with the date on which they were last known to run."


class Spans(NamedTuple):
    """Each unit's age, whether it has no end or one after `as_of`, and its age at entry if that is a date."""

    ages: Array
    running: Array
    late: Array
    entries: Array | None


def ages_from_dates(given: Mapping[str, Column], unit: str | None, as_of: Any, warnings: list[str]) -> Spans:
    """Count from the "start" column to the "end" one, or to `as_of` if that comes first."""
    columns = _date_columns(given, as_of, warnings)
    dates = dict(zip(columns, read_dates(list(columns.values())), strict=True))
    dates["end"] = dates["end"].where(dates["end"].year != _NEVER)
    for role, column in columns.items():
        _check_dates(column, dates[role], role, warnings)
    if len({each.tz is None for each in dates.values() if not each.isna().all()}) > 1:
        raise DataError("Only some of the date columns have a time zone. Give all or none one.")
    start, end, ends, unit = dates["start"], dates["end"], columns["end"], unit or "days"
    running, late = end.isna(), np.zeros(len(end), bool)
    ages = np.full(len(start), np.nan) if running.all() else in_units(end - start, unit)
    ends.refuse(ages < 0, "a date before the start date", "Correct the dates.")
    if not running.all():
        _check_century(ends, in_units(end - start, "years") >= 100)
    if as_of is None:
        ends.refuse(running | _is_century_end(end), "no date, or a placeholder for one,", _AS_OF)
    else:
        moment, limit = _read_as_of(as_of, start.tz)
        columns["start"].refuse(start > limit, "a date after as_of", "Correct it, or remove the row.")
        late = late if running.all() else end > limit
        # What began during the last day has no age yet at its start.
        reach = np.maximum(in_units(moment - start, unit), 0)
        if "entry" in dates:
            reach = np.where(
                dates["entry"] <= limit, np.maximum(reach, in_units(dates["entry"] - start, unit)), reach
            )
        ages = np.where(running | late, reach, ages)
    if late.any():
        warnings.append(
            f"{ends.title} is after as_of in {ends.rows(late)}: censored at as_of, as still running then."
        )
    return Spans(ages, running, late, in_units(dates["entry"] - start, unit) if "entry" in dates else None)


def _date_columns(given: Mapping[str, Column], as_of: Any, warnings: list[str]) -> dict[str, Column]:
    """The columns that hold dates, checked to hold them in forms that go together."""
    firsts = {
        role: next((cell for cell in given[role].values if not is_missing(cell)), None)
        for role in ("start", "end", "entry")
        if role in given
    }
    if "entry" in given and not (
        holds_dates(given["entry"]) or (is_serial(firsts["start"]) and is_serial(firsts["entry"]))
    ):
        del firsts["entry"]
    filled = {role: cell for role, cell in firsts.items() if cell is not None}
    for role, cell in filled.items():
        if is_number(cell) and not (is_serial(cell) or re.fullmatch(r"\d{8}(\.0)?", str(cell))):
            raise DataError(
                f"{given[role].title} holds numbers, but {role}= takes dates. Pass ages as time= (and "
                "entry= for the age when observation began); in a spreadsheet, format the cells as dates."
            )
    if len(set(map(is_month, filled.values()))) > 1:
        month = next(given[role] for role, cell in filled.items() if is_month(cell))
        raise DataError(
            f"{month.title} has months without a day, but other dates have one. Give all or none a day."
        )
    is_dated = as_of is not None or any(_DATED_NAME.search(given[role].name) for role in filled)
    if all(map(is_serial, filled.values())) and not is_dated:
        warnings.append(
            "The numbers in start= and end= were read as a spreadsheet's dates, in days since 1899-12-30. "
            "If they are ages, pass them as entry= and time=."
        )
    return {role: given[role] for role in firsts}


def _check_dates(column: Column, dates: pd.DatetimeIndex, role: str, warnings: list[str]) -> None:
    if role != "end":
        column.refuse_missing(dates.isna())
    years = np.asarray(dates.year)
    fix = "Correct it." + " For a unit still running, leave it empty and pass as_of=." * (role == "end")
    column.refuse(
        (years < _YEARS[0]) | (years > _YEARS[1]), f"a year outside {_YEARS[0]} to {_YEARS[1]}", fix
    )
    is_old = years <= _UNSET[-1][0]
    if is_old.any() and not ((years < 1950) & (years > _UNSET[-1][0])).any():
        is_unset = np.any(
            [(years == y) & (dates.month == m) & (dates.day == d) for y, m, d in _UNSET], axis=0
        )
        if (is_unset == is_old).all() and (years >= 1950).any():
            warnings.append(
                f"{column.title} has what programs write for an unknown date in {column.rows(is_unset)}. "
                "It was read as a date: correct it if it is none."
            )


def _is_century_end(dates: pd.DatetimeIndex) -> Array:
    return (dates.year > 2000) & (dates.year % 100 == 99) & (dates.month == 12) & (dates.day == 31)


def _check_century(ends: Column, is_long: Array) -> None:
    """A century or more up to a two-digit year is more likely a wrong guess of its century."""
    is_long[is_long] = [
        isinstance(cell, str) and not re.search(r"\d{4}", cell) for cell in ends.values[is_long]
    ]
    ends.refuse(is_long, "a year whose century is uncertain", "Write years with four digits.")


def _read_as_of(as_of: Any, zone: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The moment to which running units are counted, and the last that it covers: a date covers its whole day."""
    try:
        moment = read_dates([Column("as_of", pd.Series([as_of]))])[0][0]
    except DataError:
        moment = pd.NaT
    if pd.isna(moment) or not _YEARS[0] <= moment.year <= _YEARS[1]:
        raise DataError(f"as_of={as_of!r} is not a date, or is ambiguous. Write it like '2024-01-31'.")
    clock = moment.tz_localize(None)
    is_whole_day = clock == clock.normalize()
    limit = clock + pd.Timedelta(days=1) if is_whole_day else clock
    own = zone if zone is None else moment.tz or zone
    # Clocks skip an hour in spring and repeat one in autumn.
    first, last = (
        each.tz_localize(own, nonexistent="shift_forward", ambiguous=True) for each in (clock, limit)
    )
    return first, last - pd.Timedelta(microseconds=int(is_whole_day))
