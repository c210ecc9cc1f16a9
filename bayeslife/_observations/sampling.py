"""How the units came to be in the data and their times written down: right truncation, weights and rounding."""

from dataclasses import replace
from typing import Any, get_args, get_type_hints

import numpy as np

from bayeslife._observations.observations import Kind, Observations, Rounding
from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.numbers import read_numbers

# Rounding to a step adds step^2 / 12 to the variance: 2% of it when the step is half an SD.
_COARSE_STEP, _TIED_SHARE, _FEW_FAILURES = 0.5, 0.5, 20
_STOPS_DEAD = 10


def read_rounding(resolution: Any, direction: Any) -> Rounding | None:
    directions = get_args(get_type_hints(Rounding)["direction"])
    if not isinstance(direction, str) or direction not in directions:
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
        upper <= np.maximum(o.entry, lower),
        f"a failure that, if rounded {rounding.direction}, came when the unit was not being watched,",
        "Correct it, or choose another rounding=.",
    )
    lower, upper = (
        np.where(is_rounded, np.maximum(lower, o.entry), o.lower),
        np.where(is_rounded, upper, o.upper),
    )
    return replace(o, lower=lower, upper=upper, recorded=recorded, rounding=rounding)


def is_on_grid(o: Observations, ages: Array) -> Array:
    """Whether each age is one that a rounded failure could have been written as."""
    recorded = o.filled("recorded")
    recorded = recorded[~np.isnan(recorded)]
    if o.rounding is None or not len(recorded):
        return np.zeros(len(ages), bool)
    steps = (np.r_[ages, recorded] - recorded[0]) / o.rounding.step
    misses = np.abs(steps - np.round(steps))
    # Months that are written as years, to two decimals, miss their grid a little.
    slack = misses[len(ages) :].max()
    return misses[: len(ages)] <= (1.5 * slack + 1e-6 if slack < 0.1 else -1)


def censored_on_grid(o: Observations) -> Array:
    """The censored rows, if their ages seem rounded down or up like the failures'. A study's end is exact."""
    if o.rounding is None or o.rounding.direction == "nearest":
        return np.array([], int)
    rows = np.flatnonzero(~o.failed & o.is_last & (o.count > 0))
    rows = rows[o.lower[rows] < o.lower[rows].max(initial=0)]
    # One or two ages are planned withdrawals.
    is_rounded = len(np.unique(o.lower[rows])) > 2 and is_on_grid(o, o.lower[rows]).mean() > 0.9
    return rows if is_rounded else rows[:0]


def censoring_hint(rounding: Rounding) -> str:
    move = "Add {:g} to" if rounding.direction == "down" else "Subtract {:g} from"
    return (
        f"The censoring ages lie on the failures' grid, and are read as exact. If they too were rounded "
        f"{rounding.direction}, lives come out too {'short' if rounding.direction == 'down' else 'long'}. "
        f"{move.format(rounding.step / 2)} those rows' times, to censor them in the middle of their step."
    )


def is_censoring_coarse(o: Observations) -> bool:
    """Whether half a step on each of `censored_on_grid` would move the failure rate by enough to matter."""
    if o.rounding is None or not len(rows := censored_on_grid(o)):
        return False
    shift = o.count[rows].sum() * o.rounding.step / 2 / (o.count @ (o.rough_ages - o.entry))
    return bool(shift > 0.03 or shift * np.sqrt(o.count[o.failed].sum()) > 0.25)


def rounding_warnings(o: Observations) -> list[str]:
    """Where the times show another rounding than the one that was stated."""
    ties = tied_step(o.as_recorded())
    if o.rounding is None or o.recorded is None:
        return [tie_hint(ties[0])] if ties and ties[1] else []
    step, warnings = o.rounding.step, [censoring_hint(o.rounding)] if is_censoring_coarse(o) else []
    recorded = o.recorded[~np.isnan(o.recorded)]
    gaps = np.diff(np.unique(recorded))
    gaps = gaps[gaps > 1e-6 * step]
    if (gaps < step / 2).sum() > _FEW_FAILURES and step > _COARSE_STEP * recorded.std():
        warnings.append(
            f"resolution={step:g} says that failures were recorded to that step, but their times are finer, some "
            f"only {gaps.min():.3g} apart. Give resolution= in the unit of the times, or leave it out."
        )
    elif ties and ties[1] and ties[0] > 1.5 * step and len(gaps) > 2:
        warnings.append(
            f"resolution={step:g} was given, but the failure times are heavily tied at steps of {ties[0]:g}. "
            f"If they were rounded to that, pass resolution={ties[0]:g}."
        )
    return warnings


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


def _with_last_step(o: Observations, seen_by: Array) -> Array:
    """The true ages by which units had to fail, if `seen_by` is the last time that could be written down."""
    rows = np.isfinite(seen_by)
    if o.rounding is None or not is_on_grid(o, seen_by[rows]).all():
        return seen_by
    steps_before = np.round((seen_by - o.filled("recorded")) / o.rounding.step)
    last, previous = (o.count[steps_before == steps].sum() for steps in (0, 1))
    # Failures that stop dead a step short show that watching ended as that step began.
    if o.rounding.direction == "down" and not last and previous >= _STOPS_DEAD:
        return seen_by
    return o.rounding.bounds(seen_by)[1]


def with_seen_by(o: Observations, column: Column, seen_by: Array) -> Observations:
    """The rows as right-truncated. A censored unit is then known to have failed by that age too."""
    column.refuse_missing(np.isnan(seen_by))
    seen_by = _with_last_step(o, np.array(seen_by))
    slack = 1e-6 * o.rounding.step if o.rounding else 0.0
    is_too_early = np.where(o.kind == Kind.EXACT, seen_by < o.lower, seen_by <= o.lower + slack)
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
