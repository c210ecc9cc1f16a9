"""From a table and the user's arguments to `Observations`."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayeslife._observations.ages import ages_from_dates, read_ages, read_times
from bayeslife._observations.events import read_events, status_warnings
from bayeslife._observations.modes import Causes
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._observations.roles import Roles
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife._tables import Column, Table
from bayeslife._tables.numbers import read_numbers

_MAX_COUNT = 10**12
_AT_ZERO = (
    "A lifetime must be above 0. If the unit failed before it was first checked, give it as an interval "
    "with lower= and upper=; if it never worked, remove the row."
)


def read_observations(
    table: Table,
    *,
    time: Any = None,
    event: Any = None,
    count: Any = None,
    entry: Any = None,
    lower: Any = None,
    upper: Any = None,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
    as_of: Any = None,
    mode: Any = None,
    failure: Any = None,
    covariates: Collection[str] = (),
) -> Observations:
    """Read and check the lifetimes in a table.

    Parameters
    ----------
    table : Table
        The data.
    time, event, count, entry, lower, upper : str or array, optional
        A column's name, or its values. By default, the column of that name.
    start, end, mode : str or array, optional
        The same, with no default: dates in place of `time`, and each failure's cause.
    unit : str, optional
        What dates (by default, days) and durations are counted in.
    as_of : date or str, optional
        The date at which units with no `end` are censored.
    failure : scalar or list, optional
        The values of `event` that mean a failure.
    covariates : collection of str
        The names that formulas use. Their columns are never taken by default.

    Returns
    -------
    Observations
        One row for each of the table's. Doubts are in its ``warnings``, and are not raised.
    """
    arguments = {"time": time, "event": event, "count": count, "entry": entry, "lower": lower}
    arguments |= {"upper": upper, "start": start, "end": end, "mode": mode}
    roles = Roles(table, arguments, covariates)
    columns, warnings = roles.columns, [*table.warnings, *roles.warnings]
    size = len(next(iter(columns.values())))
    if size == 0:
        raise DataError("The data have no rows.")
    if failure is not None and "event" not in columns:
        raise DataError("failure= says what the event column's values mean. Name that column with event=.")
    if as_of is not None and roles.way != "dates":
        raise DataError("as_of= goes with dates. Pass start= and end= too, or leave it out.")

    causes = Causes(columns["mode"]) if "mode" in columns else None
    entries = None
    if roles.way == "bounds":
        lows, highs = _read_bounds(roles, unit, failure, warnings)
    else:
        if roles.way == "dates":
            lows, censored, entries = ages_from_dates(columns, unit, as_of)
            marked: Array | None = censored if censored.any() else None
        else:
            lows, marked = read_times(columns["time"], unit)
        ages = columns["end" if roles.way == "dates" else "time"]
        shortest = _check_ages(ages, lows)
        failed = _read_failed(roles, ages, marked, causes, failure, warnings)
        if shortest == 0:
            ages.refuse(failed & (lows == 0), "a failure at age 0", _AT_ZERO)
        lows, highs = lows.copy(), np.where(failed, lows, np.inf)

    if "entry" in columns:
        entries = np.array(read_ages(columns["entry"], unit) if entries is None else entries)
        lows = _apply_entry(columns["entry"], entries, lows, highs)
    counts = _read_counts(columns["count"]) if "count" in columns else np.ones(size, np.int64)
    codes, modes = (
        causes.modes(np.isfinite(highs), counts, warnings) if causes else (np.full(size, NO_MODE), ())
    )
    names = {
        role: columns[role].name
        for role in arguments
        if role in columns and columns[role].position is not None
    }
    entries = np.zeros(size) if entries is None else entries
    return Observations(lows, highs, entries, counts, codes, modes, names, tuple(warnings))


def _check_ages(column: Column, ages: Array) -> float:
    """Refuse ages that are missing, negative or infinite, and return the least."""
    least = ages.min()
    if not (least >= 0 and ages.max() < np.inf):
        column.refuse_missing(np.isnan(ages))
        _refuse_negative(column, ages)
        column.refuse(np.isinf(ages), "an infinite age", "Give the last age at which the unit was seen.")
    return float(least)


def _refuse_negative(column: Column, ages: Array) -> None:
    fix = "Ages count up from 0: correct it or remove the row. To mark censored units, use event=."
    column.refuse(ages < 0, "a negative age", fix)


def _read_failed(
    roles: Roles, ages: Column, marked: Array | None, causes: Causes | None, failure: Any, warnings: list[str]
) -> Array:
    """Which rows are failures. `marked` rows are censored by a mark on the time, or by having no end date."""
    source = roles.columns.get("event")
    if source is not None:
        failed = read_events(source, failure, warnings)
    elif causes is not None and marked is None:
        return causes.failed(warnings)
    else:
        if marked is None:
            warnings += status_warnings(roles.table, roles.unused())
        elif roles.way == "dates" and causes is not None:
            return causes.failed(warnings) & ~marked  # a unit can be retired without failing
        elif roles.way == "dates":
            doubts = status_warnings(roles.table, roles.unused())
            warnings += [doubt.replace("every row", "every row with an end date") for doubt in doubts]
        return np.ones(len(ages), bool) if marked is None else ~marked
    if marked is not None:
        problem = "no date" if roles.way == "dates" else "a mark for censoring"
        ages.refuse(
            failed & marked, f"{problem}, though {source.name!r} says it failed,", "Correct one of them."
        )
    return failed


def _read_bounds(roles: Roles, unit: str | None, failure: Any, warnings: list[str]) -> tuple[Array, Array]:
    lower, upper = roles.columns["lower"], roles.columns["upper"]
    lows, highs = read_ages(lower, unit), read_ages(upper, unit)
    lower.refuse(
        np.isnan(lows) & np.isnan(highs),
        f"a missing value, and so has {upper.name!r},",
        "Give at least one bound, or remove the row.",
    )
    lows = np.where(np.isnan(lows) | (lows == -np.inf), 0.0, lows)
    _check_ages(lower, lows)
    _refuse_negative(upper, highs)
    if (is_zero := (highs == 0) & (lows > 0)).any():
        warnings.append(
            f"{upper.title} is 0 in {upper.rows(is_zero)}, read as open: the unit had not failed."
        )
    highs = np.where(np.isnan(highs) | is_zero, np.inf, highs)
    lower.refuse(lows > highs, f"a lower bound above the upper bound {upper.name!r}", "Correct or swap them.")
    if "event" in roles.columns:
        highs = _reconcile_events(roles, lows, highs, failure, warnings)
    upper.refuse(highs == 0, "a failure at age 0", _AT_ZERO)
    return lows, highs


def _reconcile_events(roles: Roles, lows: Array, highs: Array, failure: Any, warnings: list[str]) -> Array:
    """The upper bounds, given an event column too: equal bounds on a censored row are its age."""
    event = roles.columns["event"]
    if failure is None and "event" not in roles.given and roles.given & {"lower", "upper"}:
        # The bounds that the user named say everything, so the column only serves as a check.
        del roles.columns["event"]
        try:
            differs = read_events(event, None, warnings) != np.isfinite(highs)
        except DataError:
            return highs
        if differs.any():
            warnings.append(
                f"{event.title} was not used, and disagrees with the bounds in {event.rows(differs)}. "
                f"To use it, pass event={event.name!r}."
            )
        return highs
    failed = read_events(event, failure, warnings)
    highs = np.where(~failed & (lows == highs), np.inf, highs)
    fix = "A failure has an upper bound and a unit still running has none: correct the row."
    event.refuse(failed != np.isfinite(highs), "a status that contradicts the bounds", fix)
    return highs


def _apply_entry(column: Column, entries: Array, lows: Array, highs: Array) -> Array:
    """The lower bounds, of which an open one becomes the age at entry."""
    _check_ages(column, entries)
    is_left = (lows == 0) & np.isfinite(highs)
    column.refuse(
        np.where(is_left, entries >= highs, entries > lows),
        "an entry after the unit's exit (its time, or its interval's bound)",
        "Entry is the age at which observation began, on the same clock as the times: correct the row.",
    )
    return np.maximum(lows, entries)


def _read_counts(column: Column) -> Array:
    counts = read_numbers(column)
    column.refuse_missing(np.isnan(counts))
    column.refuse(
        (counts < 0) | (counts > _MAX_COUNT) | (counts != np.floor(counts)),
        "a count that is not a whole number from 0 to 10^12",
        "A count is the number of units that share the row. If the column means something else, rename it.",
    )
    if not counts.any():
        raise DataError(f"{column.title} is 0 in every row, so there are no units.")
    return counts.astype(np.int64)
