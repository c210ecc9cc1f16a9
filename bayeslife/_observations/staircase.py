"""Finding, in a warranty chart, the periods through which each shipment was watched."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.cells import is_number
from bayeslife._tables.dates import read_dates


def watched_periods(
    names: Column, periods: Sequence[Column], returns: Array, warnings: list[str]
) -> tuple[Array, Array]:
    """For each shipment, the position of its first period and of the one after its last. Empty cells are NaN."""
    is_filled, (n_rows, width) = ~np.isnan(returns), returns.shape
    leading, trailing = (
        np.where(f.any(axis=1), f.argmax(axis=1), width) for f in (is_filled, is_filled[:, ::-1])
    )
    # Where zeros are left empty, an empty cell at a row's end says nothing about when it was watched.
    has_gaps = bool((np.maximum(width - leading - trailing, 0) > is_filled.sum(axis=1)).any())
    steps, none, whole = np.minimum(np.arange(n_rows), width), np.zeros(n_rows, int), np.full(n_rows, width)
    dated = _from_dates(names, periods, is_filled)
    if dated is not None:
        first, stop = dated, whole
    elif _is_by_age(returns, leading, trailing, steps):
        first, stop = none, width - (steps if has_gaps or not trailing.any() else trailing)
    else:
        is_stair = (
            not has_gaps and leading.any() and (leading >= steps).all() and (np.diff(leading) >= 0).all()
        )
        is_newest_first = not has_gaps and leading.any() and (np.diff(leading) <= 0).all()
        first, stop = leading if is_stair or is_newest_first else steps, whole
        if (first != steps).any() and is_stair and (first - first[0] != steps)[first < width].any():
            warnings.append(
                "The rows do not start one period apart. Each shipment's first cell that is not empty was taken "
                "as its first period: write 0 for a period with no returns."
            )
    if (stop == width).all() and not has_gaps and (limit := _warranty(first, width - trailing, width)):
        stop = np.minimum(first + limit, width)
        warnings.append(
            f"The rows end after {limit} periods, so units were taken as watched for that long. If the empty "
            "cells after them mean no returns, write 0."
        )
    for position, column in enumerate(periods):
        column.refuse(
            (returns[:, position] > 0) & ((position < first) | (position >= stop)),
            "returns outside the periods in which their shipment was in service",
            "List shipments and periods in order, and leave empty the periods before a shipment or not yet come.",
        )
    return first, stop


def _is_by_age(returns: Array, leading: Array, trailing: Array, steps: Array) -> bool:
    """Whether the columns are periods in service, so that later shipments end early and do not start late."""
    width = returns.shape[1]
    if leading[leading < width].any() or trailing.any():
        is_last_short = bool(trailing[trailing < width].sum() > leading[leading < width].sum())
        return is_last_short and bool((np.isfinite(returns) & (np.arange(width) < steps[:, None])).any())
    is_early, is_late = np.arange(width) < steps[:, None], np.arange(width) >= width - steps[:, None]
    return bool((returns[is_early] > 0).any() and not (returns[is_late] > 0).any())


def _warranty(first: Array, ends: Array, width: int) -> int:
    """The number of periods after which two or more rows end, if all that could be longer do."""
    lengths = np.maximum(ends - first, 0)
    limit = int(lengths.max())
    is_band = (lengths == np.minimum(limit, width - first)).all() and (first + limit < width).sum() > 1
    return limit if is_band else 0


def _from_dates(names: Column, periods: Sequence[Column], is_filled: Array) -> Array | None:
    """The position of each shipment's first period, if shipments and periods are both named by dates."""
    headings = Column("periods", pd.Series([column.name for column in periods], dtype=object))
    if is_number(names.values.iloc[0]) and not re.fullmatch(r"\d{5}|\d{8}", str(names.values.iloc[0])):
        return None
    try:
        shipped, returned = (dates.tz_localize(None) for dates in read_dates([names, headings]))
    except DataError:
        return None
    if shipped.hasnans or returned.hasnans or len(returned) < 2:
        return None
    dates = returned.append(shipped)
    is_monthly = (np.diff(returned) >= np.timedelta64(28, "D")).all() and not returned.to_period(
        "M"
    ).has_duplicates
    is_monthly &= (
        len(set(np.diff(returned.year * 12 + returned.month))) == 1 or len(set(np.diff(returned))) > 1
    )
    counted = np.asarray(dates.year * 12 + dates.month if is_monthly else (dates - returned[0]).days)
    gaps = np.diff(counted[: len(returned)])
    if gaps[0] <= 0 or (gaps != gaps[0]).any():
        uneven = periods[1 + int(np.argmax((gaps != gaps.min()) | (gaps <= 0)))]
        raise DataError(
            f"{uneven.title} is not one period after the last. Give every period a column, in order."
        )
    own = (counted[len(returned) :] - counted[0]) // gaps[0]
    inside = np.flatnonzero((own >= 0) & (own < len(returned)))
    # Returns are counted from the period of shipment itself, or else from the next.
    first = own + int(own.min() < 0 or not is_filled[inside, own[inside]].any())
    names.refuse(
        first < 0, "a shipment whose first periods have no column", "Add them, or remove the shipment."
    )
    return np.minimum(first, len(returned))
