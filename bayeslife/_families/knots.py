"""Where a spline's knots go, and checks of what the user gives."""

from typing import Any

import numpy as np

from bayeslife._observations.observations import Observations
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array


def checked_whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    is_whole = isinstance(value, int | float | np.number) and np.isfinite(value) and value == int(value)
    if not is_whole or value < least or (most is not None and value > most):
        raise ModelError(
            f"{name} must be a whole number from {least}{f' to {most}' * bool(most)}, not {value!r}."
        )
    return int(value)


def checked_knots(knots: Any, *, least: int, may_start_at_zero: bool = False) -> list[float]:
    try:
        times = [float(knot) for knot in knots]
    except (TypeError, ValueError):
        times = []
    times = times[1:] if may_start_at_zero and times[:1] == [0] else times
    if len(times) < least or not np.isfinite(times).all() or not np.all(np.diff([0, *times]) > 0):
        raise ModelError(
            f"The knots must be {('one', 'two')[least - 1]} or more positive times, in increasing order."
        )
    return times


def failure_times(observations: Observations) -> tuple[Array, Array]:
    """The distinct ages of failure, with an interval at its middle, and the number of units at each."""
    failed = observations.take(observations.failed & (observations.count > 0))
    times, index = np.unique(failed.rough_ages, return_inverse=True)
    return times, np.bincount(index, failed.count).astype(np.int64)


def quantiles(values: Array, counts: Array, levels: Array) -> Array:
    """Quantiles of rising values that are each repeated by a count, interpolated linearly.

    If ties make two of them equal, they are the quantiles of the distinct values instead.
    """
    ranks, ends = levels * (counts.sum() - 1), np.cumsum(counts)
    below, above = (values[np.searchsorted(ends, f(ranks), "right")] for f in (np.floor, np.ceil))
    found = below + (above - below) * (ranks % 1)
    return found if np.all(np.diff(found) > 0) else np.quantile(values, levels)


def failure_knots(observations: Observations, n: int) -> list[float]:
    """`n` knots that share the failures out evenly, the last of them at the last failure."""
    (times, counts), levels = failure_times(observations), np.arange(1, n + 1) / n
    if len(times) <= n:
        ages = times if len(times) else [observations.lower.max(initial=0.0) or 1.0]
        return np.quantile(np.r_[0.0, ages], levels).tolist()
    return quantiles(times, counts, levels).tolist()
