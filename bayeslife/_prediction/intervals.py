"""Intervals for a quantity, from its values at posterior draws or beside an estimate."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayeslife._support.types import Array

# The scale on which an estimate's delta-method interval is symmetric.
Scale: TypeAlias = Literal["identity", "log", "logit"]


# The delta method differentiates over this many standard errors.
STEP = 1e-4


class Interval(NamedTuple):
    estimate: Array
    se: Array
    lower: Array
    upper: Array


def ranked_limits(values: Array, level: float, back: Callable[[Array], Array] = np.asarray) -> list[Array]:
    """The median, equal-tailed limits and infinite share of ``back(values)``, which rises with `values`.

    Draws lie along the last axis.
    """
    n, level = values.shape[-1], float(level)
    places, fractions = np.divmod(np.array([0.5, (1 - level) / 2, (1 + level) / 2]) * (n - 1), 1)
    # The ranks below the three quantiles, those above them, and the last.
    ranks = np.minimum(np.r_[places, places + 1, n], n - 1).astype(int)
    with np.errstate(all="ignore"):
        found = back(np.moveaxis(np.sort(values)[..., ranks], -1, 0))
        below, above, most = found[:3], found[3:6], found[6]
        share = fractions.reshape(-1, *[1] * (values.ndim - 1))
        # NumPy's quantile gives NaN next to an infinite draw.
        is_settled = np.isinf(below) | (below == above) | (share == 0)
        limits = np.where(is_settled, below, below + share * (above - below))
        is_finite = np.isfinite(most)
        return [
            *limits,
            np.zeros(is_finite.shape) if is_finite.all() else np.isposinf(back(values)).mean(axis=-1),
        ]


def posterior_interval(values: Array, level: float) -> Interval:
    """The median, SD and equal-tailed interval of draws along the first axis."""
    median, lower, upper, _ = ranked_limits(np.ascontiguousarray(np.moveaxis(values, 0, -1)), level)
    with np.errstate(all="ignore"):
        spread = np.where(np.isinf(values).any(axis=0), np.inf, values.std(axis=0))
    return Interval(median, spread, lower, upper)


def neighbours(values: Array, root: Array) -> Array:
    """An estimate, then a small step up and down each column of a root of its covariance."""
    steps = STEP * root.T
    return values + np.r_[np.zeros((1, len(values))), steps, -steps]


def root_of(beside: Array) -> Array:
    """The root of the covariance of any smooth values, from what they are at `neighbours`."""
    up, down = np.split(beside[1:], 2)
    return ((up - down) / (2 * STEP)).T


def _spread(values: Array, has_errors: bool) -> Array:
    if not has_errors:
        return np.full(values.shape[1:], np.nan)
    spread = np.hypot.reduce(root_of(values).T, axis=0, initial=0.0)
    return np.where(np.isnan(spread), np.inf, spread)


def delta_interval(
    values: Array, level: float, scale: Scale, *, has_errors: bool, is_far: Array | None = None
) -> Interval:
    """The delta method on values at `neighbours`, with the interval symmetric on the given scale.

    Neighbours that are `is_far` lie at an unknown's own limits, not a small step away. Their distances on each side
    add in quadrature (Zou's method of variance estimates recovery), and `se` leaves them out.
    """
    maps: dict[Scale, tuple[Callable[..., Array], Callable[..., Array]]] = {
        "identity": (np.asarray, np.asarray),
        "log": (np.log, np.exp),
        "logit": (special.logit, special.expit),
    }
    forward, back = maps[scale]
    far = values[:0] if is_far is None else values[is_far]
    values = values if is_far is None else values[np.arange(len(values)) * ~is_far]
    with np.errstate(all="ignore"):
        se, linked_se = (_spread(x, has_errors) for x in (values, forward(values)))
        centre, half = forward(values[0]), special.ndtri((1 + level) / 2) * linked_se
        # At the end of its range a quantity has no interval but itself.
        at_end = np.isinf(centre) & has_errors
        below, above = (
            np.where(at_end, 0.0, np.hypot(half, np.linalg.norm(side(forward(far) - centre, 0.0), axis=0)))
            for side in (np.fmin, np.fmax)
        )
        lower, upper = (
            np.minimum(back(centre - below), values[0]),
            np.maximum(back(centre + above), values[0]),
        )
    return Interval(values[0], se, lower, upper)
