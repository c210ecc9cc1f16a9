"""A warranty chart, of shipments by the period of their return, as lifetimes."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._observations.staircase import watched_periods
from bayeslife._support.errors import DataError, warn
from bayeslife._support.types import Array
from bayeslife._tables import Column, Table, read_table
from bayeslife._tables.cells import label
from bayeslife._tables.grid import Wishes
from bayeslife._tables.names import words
from bayeslife._tables.numbers import read_numbers

_SHIPPED = re.compile(
    r"ship(ped|ments?)?|sold|sales|produced|built|installed|quantity|qty|units|volume|size|n"
)
_LABEL = re.compile(r"(month|week|quarter|year|period|date|day|lot|batch|cohort|unnamed|id|index|code)")
_SUMMARY = re.compile(r"totals?|sum|remaining|surviv\w*|suspen\w*|censored|rate|percent|cumulative")
_PERIOD = re.compile(r"\d|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_LAYOUT = (
    "A chart has a row for each shipment: its period, the number shipped, then its returns in each period."
)


def from_nevada(table: Any) -> pd.DataFrame:
    """Turn a warranty (Nevada) chart of shipments and returns into observations.

    Parameters
    ----------
    table : data frame, dict or path
        A row for each shipment: its period (a column, or the index), the number shipped, and then the number
        returned in each period. The periods are the calendar's, empty before the shipment, or periods in
        service, empty where they have not yet come.

    Returns
    -------
    pandas.DataFrame
        ``lower``, ``upper``, ``count`` and ``shipment``, as `Model` reads them. Ages are in periods. Returns in
        a shipment's k-th period failed in ``(k - 1, k]``, and the rest are censored at the end of its last.

    Examples
    --------
    >>> chart = {"month": ["Jun", "Jul"], "shipped": [100, 140], "Jul": [3, None], "Aug": [5, 2]}
    >>> bl.from_nevada(chart)
       lower  upper  count shipment
    0    0.0    1.0      3      Jun
    1    1.0    2.0      5      Jun
    2    2.0    inf     92      Jun
    3    0.0    1.0      2      Jul
    4    1.0    inf    138      Jul
    """
    chart = read_table(table, wishes=Wishes(is_chart=True))
    warnings = list(chart.warnings)
    names, shipped, periods = _parts(chart)
    is_total = np.array(
        [bool(re.fullmatch(r"(grand )?totals?:?|sum|all", label(n), re.IGNORECASE)) for n in names.values]
    )
    if is_total.any():
        warnings.append(f"Skipped the totals in {names.rows(is_total)}.")
        names, shipped, periods = _parts(chart.take(~is_total))
    sizes, returns = _counts(shipped), np.column_stack(list(map(_counts, periods)))
    shipped.refuse_missing(np.isnan(sizes))
    shipped.refuse(
        np.nansum(returns, axis=1) > sizes, "fewer units than were returned", f"Correct the row. {_LAYOUT}"
    )
    first, stop = watched_periods(names, periods, returns, warnings)
    rows = []
    for name, size, own, a, b in zip(names.values, sizes, np.nan_to_num(returns), first, stop, strict=True):
        rows += [(age, age + 1.0, number, name) for age, number in enumerate(own[a:b])]
        rows.append((b - a, np.inf, size - own.sum(), name))
    warn(*warnings)
    frame = pd.DataFrame([row for row in rows if row[2]], columns=["lower", "upper", "count", "shipment"])
    return frame.astype({"lower": float, "upper": float, "count": np.int64})


def _has_word(pattern: re.Pattern[str], column: Column) -> bool:
    return any(map(pattern.fullmatch, words(column.name)))


def _holds_numbers(column: Column) -> bool:
    with suppress(DataError):
        return not np.isnan(read_numbers(column)).all()
    return False


def _parts(chart: Table) -> tuple[Column, Column, list[Column]]:
    """The shipments' names and sizes, and a column of returns for each period."""
    columns = [chart.at(position) for position in range(len(chart.headings))]
    is_label = [
        _has_word(_LABEL, c) and (not re.search(r"\d", c.name) or "Unnamed" in c.name) for c in columns
    ]
    is_label = [is_named or c.name == "column 1" for c, is_named in zip(columns, is_label, strict=True)]
    numeric = [c for c, named in zip(columns, is_label, strict=True) if not named and _holds_numbers(c)]
    by_name = [c for c in numeric if _has_word(_SHIPPED, c)]
    # "Shipment" may number the rows, beside the column that says how many units they hold.
    shipped = (
        max(by_name[:2], key=lambda c: np.nansum(read_numbers(c))) if by_name else next(iter(numeric), None)
    )
    if shipped is None or not len(chart):
        raise DataError(f"The chart has no column of the numbers shipped. {_LAYOUT}")
    if (
        not by_name
        and _PERIOD.search(shipped.name)
        and isinstance(chart.frame.columns[shipped.position], str)
        and not shipped.name.startswith("column ")
    ):
        raise DataError(
            f"{shipped.title} would be the numbers shipped, but is named like a period. {_LAYOUT}"
        )
    place = columns.index(shipped)
    labels = [c for i, c in enumerate(columns) if is_label[i] or (i < place and not _PERIOD.search(c.name))]
    periods = [c for c in columns if c is not shipped and c not in labels and not _has_word(_SUMMARY, c)]
    if not periods:
        raise DataError(f"The chart has no columns of returns. {_LAYOUT}")
    if any(_PERIOD.search(c.name) for c in periods) and (
        odd := [c for c in periods if not _PERIOD.search(c.name)]
    ):
        raise DataError(
            f"{odd[0].title} is among the periods of return, but is not named like one. Remove it."
        )
    index = chart.frame.index.to_series()
    return labels[0] if labels else Column("shipment", index, chart.row_word), shipped, periods


def _counts(column: Column) -> Array:
    column.refuse_errors()
    counts = read_numbers(column)
    is_bad = (counts < 0) | np.isinf(counts) | (counts > np.floor(counts))
    column.refuse(is_bad, "a number that is not a count of units", "Correct it.")
    return counts
