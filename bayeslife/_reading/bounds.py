"""Reading the intervals in which units failed, and checking a status column against them."""

from typing import Any

import numpy as np

from bayeslife._reading.events import censoring_kinds, read_events
from bayeslife._reading.roles import Roles
from bayeslife._reading.unused import looks_like_status
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.ages import check_ages, read_ages, refuse_negative

_KINDS_FIX = (
    "A left-censored row has only an upper bound, a right-censored one only a lower bound, an interval both, "
    "and an exact time equal ones: correct the row."
)


def read_bounds(roles: Roles, unit: str | None, failure: Any, warnings: list[str]) -> tuple[Array, Array]:
    """The ages between which each row failed: from 0 if the lower is open, and to infinity if the upper is."""
    lower, upper = roles.columns["lower"], roles.columns["upper"]
    lows, highs = read_ages(lower, unit), read_ages(upper, unit)
    lower.refuse_missing(
        np.isnan(lows) & np.isnan(highs),
        f"a missing value, and so has {upper.name!r},",
        "Give at least one bound, or remove the row.",
    )
    lows = np.where(np.isnan(lows) | (lows == -np.inf), 0.0, lows)
    check_ages(lower, lows)
    refuse_negative(upper, highs)
    if (is_zero := (highs == 0) & (lows > 0)).any():
        warnings.append(
            f"{upper.title} is 0 in {upper.rows(is_zero)}, read as open: the unit had not failed."
        )
    highs = np.where(np.isnan(highs) | is_zero, np.inf, highs)
    lower.refuse(lows > highs, f"a lower bound above the upper bound {upper.name!r}", "Correct or swap them.")
    event = roles.columns.get("event")
    if event is None:
        warnings += _unused_kinds_warnings(roles, lows, highs)
    elif failure is None and (kinds := censoring_kinds(event)) is not None:
        lows, highs = _with_kinds(kinds, lows, highs)
        event.refuse(_contradicts(kinds, lows, highs), "a status that contradicts the bounds", _KINDS_FIX)
    else:
        highs = _reconcile_events(roles, lows, highs, failure, warnings)
    return lows, highs


def _reconcile_events(roles: Roles, lows: Array, highs: Array, failure: Any, warnings: list[str]) -> Array:
    """The upper bounds, given an event column too: equal bounds on a censored row are its age."""
    event = roles.columns["event"]
    if failure is None and _is_only_a_check(roles):
        try:
            failed = read_events(event, None, warnings)
        except DataError:
            del roles.columns["event"]
            warnings += _all_failed(event, lows, highs)
            return highs
        if not (~failed & (lows == highs)).any():
            del roles.columns["event"]
            warnings += _disagreement(event, failed != np.isfinite(highs), np.isfinite(highs) & ~failed)
            return highs
    failed = read_events(event, failure, warnings)
    highs = np.where(~failed & (lows == highs), np.inf, highs)
    fix = "A failure has an upper bound and a unit still running has none: correct the row."
    event.refuse(failed != np.isfinite(highs), "a status that contradicts the bounds", fix)
    return highs


def _is_only_a_check(roles: Roles) -> bool:
    """Bounds that the user named say everything, so a 0/1 column that was not named may be of another event."""
    return "event" not in roles.given and bool(roles.given & {"lower", "upper"})


def _disagreement(event: Column, differs: Array, survivors: Array) -> list[str]:
    if not differs.any():
        return []
    harm = "Units that it calls censored are being read as failures. " * bool(survivors.any())
    return [
        f"{event.title} was not used, and disagrees with the bounds in {event.rows(differs)}. "
        f"{harm}To use it, pass event={event.name!r}."
    ]


def _all_failed(status: Column, lows: Array, highs: Array) -> list[str]:
    """Where no bound is open, equal ones may be the ages of survivors."""
    if np.isinf(highs).any() or not (lows == highs).any() or not looks_like_status(status):
        return []
    return [
        f"{status.title} looks like a status but was not used, and no upper bound is open, so every row is "
        f"being read as a failure. If some units are censored, pass event={status.name!r}."
    ]


def _with_kinds(kinds: Array, lows: Array, highs: Array) -> tuple[Array, Array]:
    """The bounds, where equal ones on a left- or right-censored row are the age at which it was seen."""
    is_left, is_right = (lows == highs) & (kinds == "left"), (lows == highs) & (kinds == "right")
    return np.where(is_left, 0.0, lows), np.where(is_right, np.inf, highs)


def _contradicts(kinds: Array, lows: Array, highs: Array) -> Array:
    return (
        ((kinds == "right") != np.isinf(highs))
        | ((kinds == "left") & (lows > 0))
        | ((kinds == "interval") & (lows == highs))
        | ((kinds == "exact") & (lows != highs))
    )


def _unused_kinds_warnings(roles: Roles, lows: Array, highs: Array) -> list[str]:
    warnings = []
    for column in map(roles.table.at, roles.unused()):
        # Left and Right alone may be the sides of a machine.
        if (kinds := censoring_kinds(column)) is not None and not {*kinds} <= {"left", "right"}:
            survivors = (kinds == "right") & np.isfinite(highs)
            warnings += _disagreement(column, _contradicts(kinds, lows, highs), survivors)
        else:
            warnings += _all_failed(column, lows, highs)
    return warnings
