"""Columns of dates, read with one order of day and month."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError
from bayeslife._tables.cells import is_missing, label
from bayeslife._tables.table import Column

_CLOCK = r"(?P<clock>(?:[T ]|, )\d{1,2}:\d{2}.*)?"
_NUMERIC = re.compile(rf"(\d{{1,4}})[-/.年] ?(\d{{1,2}})[-/.月] ?(\d{{1,4}})日?{_CLOCK}")
_COMPACT = re.compile(rf"((?:19|20)\d\d)(\d\d)(\d\d){_CLOCK}")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_NAMED = re.compile(
    rf"(?:[a-z]+,? )?(?:{_DAY}[-/ ]?{_MONTH},?[-/ ]?|{_MONTH}[-/ ]{_DAY},?[-/ ])(?:\d\d|\d{{4}}){_CLOCK}",
    re.IGNORECASE,
)
# Where the year, the month and the day stand.
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_USE_ISO = (
    "Write dates as year-month-day (2024-01-31), or convert them with pandas.to_datetime(..., format=)."
)

Moment = datetime.datetime | None


def holds_dates(column: Column) -> bool:
    """Whether a column's first cell that is not empty is a date."""
    if column.values.dtype.kind != "O":
        return column.values.dtype.kind == "M"
    first = next((cell for cell in column.values if not is_missing(cell)), None)
    return is_date(first)


def is_date(cell: object) -> bool:
    """Whether a cell is a date, or text in the form of one."""
    if isinstance(cell, str):
        text = cell.strip()
        is_code = not re.search(r"\d{4}|/", text)  # such as version 1.2.10
        return bool((_NUMERIC.fullmatch(text) and not is_code) or _NAMED.fullmatch(text))
    return isinstance(cell, datetime.date | np.datetime64)


def read_dates(columns: Sequence[Column]) -> list[pd.DatetimeIndex]:
    """Each column's dates, NaT where it is empty. What one column shows of the order holds for all."""
    typed = {column: _Typed(column) for column in columns if column.values.dtype.kind != "M"}
    orders = [order for order in _ORDERS if not any(each.fails(order).any() for each in typed.values())]
    if not orders:
        closest = min(_ORDERS, key=lambda order: sum(each.fails(order).sum() for each in typed.values()))
        for column, each in typed.items():
            column.refuse(each.fails(closest), "a value that is not a date in the form of the rest", _USE_ISO)
    for column, each in typed.items():
        for order in orders[1:]:
            differs = np.array(
                [a != b for a, b in zip(each.moments[orders[0]], each.moments[order], strict=True)]
            )
            problem = f"an ambiguous date, whose day and month order is unknown ({orders[0]} or {order}),"
            column.refuse(differs[each.codes], problem, _USE_ISO)
    return [
        typed[each].dates(orders[0]) if each in typed else pd.DatetimeIndex(each.values) for each in columns
    ]


class _Typed:
    """A column of dates that are not yet datetimes, read in every order."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.codes, cells = column.distinct()
        self.empty = np.array([is_missing(cell) for cell in cells])
        readings = [_moments(None if gap else cell) for cell, gap in zip(cells, self.empty, strict=True)]
        self.moments = dict(zip(_ORDERS, zip(*readings, strict=True), strict=True))

    def fails(self, order: str) -> Any:
        return (np.array([moment is None for moment in self.moments[order]]) & ~self.empty)[self.codes]

    def dates(self, order: str) -> pd.DatetimeIndex:
        moments = self.moments[order]
        zoned = {moment.tzinfo is not None for moment in moments if moment is not None}
        if len(zoned) > 1:
            raise DataError(f"{self.column.title} has a time zone on only some dates. Give all or none one.")
        return pd.to_datetime(list(moments), utc=True in zoned)[self.codes]


def _moments(cell: Any) -> list[Moment]:
    """A cell's date in each order."""
    if isinstance(cell, datetime.date | np.datetime64):
        return [pd.Timestamp(cell)] * len(_ORDERS)
    text = label(cell)
    if parts := _NUMERIC.fullmatch(text) or _COMPACT.fullmatch(text):
        fields, clock = parts.groups()[:3], parts["clock"] or ""
        if len(fields[0]) == 4:
            return [_assemble(*fields, clock=clock)] * len(_ORDERS)
        return [_assemble(*(fields[i] for i in order), clock=clock) for order in _ORDERS.values()]
    return [_timestamp(text) if _NAMED.fullmatch(text) else None] * len(_ORDERS)


def _assemble(*fields: str, clock: str) -> Moment:
    year, month, day = fields
    if len(year) == 2:
        year = ("19" if year >= "69" else "20") + year  # the POSIX rule
    if len(year) != 4 or not 1 <= int(month) <= 12 or int(day) > 31:
        return None
    return _timestamp(f"{year}-{int(month):02}-{int(day):02} {clock.lstrip('T, ')}".strip())


def _timestamp(text: str) -> Moment:
    try:
        return pd.Timestamp(text)
    except (ValueError, OverflowError):
        return None
