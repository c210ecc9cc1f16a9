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
    ages.refuse(
        upper <= o.entry,
        "a failure recorded at age 0 or at its entry",
        "A time that was rounded up is later than that. Correct it, or choose another rounding=.",
    )
    lower, upper = np.where(is_rounded, np.maximum(lower, o.entry), o.lower), np.where(is_rounded, upper, o.upper)
    return replace(o, lower=lower, upper=upper, recorded=recorded, rounding=rounding)


def tie_warnings(o: Observations) -> list[str]:
    """A hint where most failures share their times, on a grid coarse enough to bias the fit."""
    rows = np.flatnonzero(o.lower == o.upper)
    # A sample shows heavy ties as well as all the rows do.
    rows = rows[:: 1 + len(rows) // 20_000]
    times, index = np.unique(o.lower[rows], return_inverse=True)
    units = np.bincount(index, o.count[rows])
    if units.sum() < _FEW_FAILURES or len(times) < 2 or len(times) > _TIED_SHARE * units.sum():
        return []
    step = np.diff(times).min()
    is_on_grid = np.allclose((multiples := (times - times[0]) / step), np.round(multiples), rtol=0, atol=1e-3)
    spread = np.sqrt(np.average((times - np.average(times, weights=units)) ** 2, weights=units))
    is_coarse = step > _COARSE_STEP * spread or units[times < 1.5 * step].sum() > 0.25 * units.sum()
    if not (is_on_grid and is_coarse):
        return []
    return [
        f"The failure times are heavily tied, at steps of {step:g}, and are read as exact. If they were "
        f"rounded, pass resolution={step:g}, and rounding='down' or 'up' unless it was to the nearest."
    ]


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
