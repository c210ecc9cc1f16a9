"""From a table and the user's arguments to `Observations`."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslife._observations import sampling
from bayeslife._observations.ages import AT_ZERO, check_ages, read_ages, read_times
from bayeslife._observations.bounds import read_bounds
from bayeslife._observations.calendar import ages_from_dates
from bayeslife._observations.covariates import column_labels
from bayeslife._observations.events import read_events, read_failure
from bayeslife._observations.modes import Causes
from bayeslife._observations.observations import NO_MODE, Observations, Rounding
from bayeslife._observations.plausibility import plausibility_warnings
from bayeslife._observations.roles import Roles
from bayeslife._observations.spells import with_units
from bayeslife._observations.unused import status_warnings
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife._tables import Column, Table
from bayeslife._tables.dates import is_date
from bayeslife._tables.numbers import read_numbers

_MAX_COUNT = 10**12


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
    id: Any = None,
    seen_by: Any = None,
    weights: Any = None,
    background: Any = None,
    resolution: float | None = None,
    rounding: str = "nearest",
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
    id, seen_by, weights, background : str or array, optional
        Each row's unit, its age of right truncation, its weight, and a known hazard at its exit.
    resolution, rounding : optional
        The step to which failure times were recorded, and in which direction.
    covariates : collection of str
        The names that formulas use. Their columns are never taken by default.

    Returns
    -------
    Observations
        One row for each of the table's. Doubts are in its ``warnings``, and are not raised.
    """
    arguments = {"time": time, "event": event, "count": count, "entry": entry, "lower": lower}
    arguments |= {"upper": upper, "start": start, "end": end, "mode": mode}
    arguments |= {"id": id, "seen_by": seen_by, "weights": weights, "background": background}
    grid = sampling.read_rounding(resolution, rounding)
    failure = read_failure(failure)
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
    late, dated = None, {}
    if roles.way == "bounds":
        lows, highs = read_bounds(roles, unit, failure, warnings)
        ages, shortest = columns["upper"], highs.min()
    else:
        if roles.way == "dates":
            lows, censored, late, dated = ages_from_dates(columns, unit, as_of, warnings)
            marked: Array | None = censored if censored.any() else None
        else:
            lows, marked = read_times(columns["time"], unit)
        ages = columns["end" if roles.way == "dates" else "time"]
        shortest = check_ages(ages, lows)
        failed = _read_failed(roles, ages, marked, causes, failure, warnings)
        if late is not None and late.any():
            failed = failed & ~late
            causes = causes and causes.without(late)
        lows, highs = lows.copy(), np.where(failed, lows, np.inf)
    if shortest == 0 and grid is None:
        ages.refuse(highs == 0, "a failure at age 0", AT_ZERO)

    entries = np.zeros(size)
    if "entry" in columns:
        entries = np.array(dated["entry"] if "entry" in dated else read_ages(columns["entry"], unit))
        lows = _apply_entry(columns["entry"], entries, lows, highs, "entry" in roles.given)
    counts = _read_counts(columns["count"]) if "count" in columns else np.ones(size, np.int64)
    codes, modes = (
        causes.modes(np.isfinite(highs), counts, warnings) if causes else (np.full(size, NO_MODE), ())
    )
    names = {
        role: columns[role].name
        for role in arguments
        if role in columns and columns[role].position is not None
    }
    o = Observations(lows, highs, entries, counts, codes, modes, names)
    o = sampling.with_rounding(o, grid, ages) if grid else o
    if "seen_by" in columns:
        limits = dated["seen_by"] if "seen_by" in dated else read_ages(columns["seen_by"], unit)
        o = sampling.with_seen_by(o, columns["seen_by"], limits)
    elif any(name.casefold() == "seen_by" for name in roles.unused().values()):
        warnings.append(
            "Column 'seen_by' was not used. If the data are right-truncated, pass seen_by='seen_by'."
        )
    o = sampling.with_weights(o, columns["weights"]) if "weights" in columns else o
    o = sampling.with_background(o, columns["background"]) if "background" in columns else o
    o = with_units(o, column_labels(columns["id"])) if "id" in columns else o
    warnings += [*sampling.rounding_warnings(o), *plausibility_warnings(o, roles, unit)]
    return replace(o, warnings=tuple(warnings), reading=_plain(failure, unit, as_of, seen_by, grid))


def _plain(failure: Any, unit: str | None, as_of: Any, seen_by: Any, grid: Rounding | None) -> dict[str, Any]:
    """The arguments that name no column, in a form that can be saved."""
    marks = failure and [m.item() if isinstance(m, np.generic) else m for m in failure]
    given = {
        "failure": marks and [m if isinstance(m, str | int | float) else str(m) for m in marks],
        "unit": unit,
        "as_of": as_of if as_of is None else str(as_of),
        "seen_by": float(seen_by) if isinstance(seen_by, int | float | np.number) else None,
    }
    given |= {"seen_by": str(seen_by)} if is_date(seen_by) else {}
    given |= {"resolution": grid.step, "rounding": grid.direction} if grid else {}
    return {name: value for name, value in given.items() if value is not None}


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
            warnings += status_warnings(roles.table, roles.unused(), roles.has_covariates)
        elif roles.way == "dates" and causes is not None:
            return causes.failed(warnings) & ~marked  # a unit can be retired without failing
        elif roles.way == "dates":
            doubts = status_warnings(roles.table, roles.unused(), roles.has_covariates)
            warnings += [doubt.replace("every row", "every row with an end date") for doubt in doubts]
        return np.ones(len(ages), bool) if marked is None else ~marked
    if marked is not None:
        problem = "no date" if roles.way == "dates" else "a mark for censoring"
        ages.refuse(
            failed & marked, f"{problem}, though {source.name!r} says it failed,", "Correct one of them."
        )
    return failed


def _apply_entry(column: Column, entries: Array, lows: Array, highs: Array, is_named: bool) -> Array:
    """The lower bounds, of which an open one becomes the age at entry."""
    check_ages(column, entries)
    is_left = (lows == 0) & np.isfinite(highs) & (highs > 0)
    column.refuse(
        np.where(is_left, entries >= highs, entries > lows),
        "an entry after the unit's exit (its time, or its interval's bound)",
        "Entry is the age at which observation began, on the same clock as the times: correct the row."
        + " If the column means something else, pass entry=0." * (not is_named),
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
