"""How the units came to be in the data and their times written down: right truncation, weights and rounding."""

from dataclasses import replace
from typing import Any, get_args, get_type_hints

import numpy as np

from bayeslife._observations.ages import read_ages
from bayeslife._observations.observations import Kind, Observations, Rounding
from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.numbers import read_numbers

# Rounding to a step adds step^2 / 12 to the variance: 2% of it when the step is half an SD.
_COARSE_STEP, _TIED_SHARE, _FEW_FAILURES = 0.5, 0.5, 20


def read_rounding(resolution: Any, direction: Any) -> Rounding | None:
    directions = get_args(get_type_hints(Rounding)["direction"])
    if direction not in directions:
        raise DataError(f"rounding cannot be {direction!r}. {suggest(str(direction), directions)}")
    if resolution is None:
        if direction != "nearest":
            raise DataError("rounding= needs resolution=, the step to which times were recorded.")
        return None
    is_number = isinstance(resolution, int | float | np.number) and not isinstance(resolution, bool)
    if not (is_number and 0 < resolution < np.inf):
        raise DataError(f"resolution must be a positive number in the unit of the times, not {resolution!r}.")
    return Rounding(float(resolution), direction)


def with_rounding(o: Observations, rounding: Rounding, ages: Column) -> Observations:
    """The rows with each exact failure as the interval that its recorded time stands for."""
    is_rounded = o.kind == Kind.EXACT
    recorded = np.where(is_rounded, o.lower, np.nan)
    lower, upper = rounding.bounds(recorded)
    upper = np.minimum(upper, o.filled("seen_by"))
    ages.refuse(
        upper <= np.maximum(o.entry, lower),
        f"a failure that, if rounded {rounding.direction}, came when the unit was not being watched,",
        "Correct it, or choose another rounding=.",
    )
    lower, upper = (
        np.where(is_rounded, np.maximum(lower, o.entry), o.lower),
        np.where(is_rounded, upper, o.upper),
    )
    return replace(o, lower=lower, upper=upper, recorded=recorded, rounding=rounding)


def tied_step(o: Observations) -> tuple[float, bool] | None:
    """The grid on which most failures share their times, if any, and whether it is coarse enough to bias a fit."""
    # A sample shows heavy ties as well as all the rows do.
    o = o.take(slice(None, None, 1 + len(o) // 20_000))
    rows = np.flatnonzero((o.lower == o.upper) & (o.count > 0))
    times, index = np.unique(o.lower[rows], return_inverse=True)
    units = np.bincount(index, o.count[rows])
    if units.sum() < _FEW_FAILURES or len(times) < 2 or len(times) > _TIED_SHARE * units.sum():
        return None
    step = float(np.diff(times).min())
    multiples = (times - times[0]) / step
    if np.abs(multiples - np.round(multiples)).max() > 1e-3:
        return None
    spread = np.sqrt(np.average((times - np.average(times, weights=units)) ** 2, weights=units))
    return step, bool(step > _COARSE_STEP * spread or units[times < 1.5 * step].sum() > 0.25 * units.sum())


def tie_hint(step: float) -> str:
    return (
        f"The failure times are heavily tied, at steps of {step:g}, and are read as exact. If they were "
        f"rounded, pass resolution={step:g}, and rounding='down' or 'up' unless it was to the nearest."
    )


def with_seen_by(o: Observations, column: Column, unit: str | None) -> Observations:
    """The rows as right-truncated. A censored unit is then known to have failed by that age too."""
    seen_by = np.array(read_ages(column, unit))
    column.refuse_missing(np.isnan(seen_by))
    is_too_early = np.where(o.kind == Kind.EXACT, seen_by < o.lower, seen_by <= o.lower)
    column.refuse(
        is_too_early,
        "an age at which the unit had not yet failed",
        "seen_by is the age by which a unit had to fail to be in the data, on the same clock as the times. "
        "Give inf for a unit that would be there in any case.",
    )
    return o if np.isinf(seen_by).all() else replace(o, upper=np.minimum(o.upper, seen_by), seen_by=seen_by)


def read_rates(column: Column, what: str) -> Array:
    """Finite numbers from 0 up."""
    values = np.array(read_numbers(column), dtype=float)
    column.refuse_missing(np.isnan(values))
    column.refuse((values < 0) | np.isinf(values), f"a negative or infinite {what}", "Correct the row.")
    return values


def with_weights(o: Observations, column: Column) -> Observations:
    weights = read_rates(column, "weight")
    if not (weights * o.count).any():
        raise DataError(f"{column.title} is 0 for every unit.")
    return replace(o, weight=weights)


def with_background(o: Observations, column: Column) -> Observations:
    if o.seen_by is not None:
        raise DataError(
            "seen_by= needs the background's whole survival curve. Give background= as a number or a life table."
        )
    return replace(o, background=read_rates(column, "hazard"))
