"""Intervals for a quantity, from its values at posterior draws or beside an estimate."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayeslife._support.types import Array

# The scale on which an estimate's delta-method interval is symmetric.
Scale: TypeAlias = Literal["identity", "log", "logit"]


# The delta method differentiates over this many standard errors.
_STEP = 1e-4


class Interval(NamedTuple):
    estimate: Array
    se: Array
    lower: Array
    upper: Array


def posterior_interval(values: Array, level: float) -> Interval:
    """The median, SD and equal-tailed interval of draws along the first axis."""
    ordered = np.array(values, order="F")  # each column is quicker to sort in one piece
    ordered.sort(axis=0)
    places = np.array([0.5, (1 - level) / 2, (1 + level) / 2]) * (len(values) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    share = (places % 1).reshape(-1, *[1] * (values.ndim - 1))
    with np.errstate(all="ignore"):
        # NumPy's quantile gives NaN next to an infinite draw.
        median, lower, upper = np.where(
            np.isinf(below), below, np.where(below == above, below, below + share * (above - below))
        )
        spread = np.where(np.isinf(values).any(axis=0), np.inf, values.std(axis=0))
    return Interval(median, spread, lower, upper)


def neighbours(values: Array, root: Array) -> Array:
    """An estimate, then a small step up and down each column of a root of its covariance."""
    steps = _STEP * root.T
    return values + np.r_[np.zeros((1, len(values))), steps, -steps]


def _spread(values: Array, has_errors: bool) -> Array:
    if not has_errors:
        return np.full(values.shape[1:], np.nan)
    up, down = np.split(values[1:], 2)
    spread = np.hypot.reduce((up - down) / (2 * _STEP), axis=0, initial=0.0)
    return np.where(np.isnan(spread), np.inf, spread)


def delta_interval(values: Array, level: float, scale: Scale, *, has_errors: bool) -> Interval:
    """The delta method on values at `neighbours`, with the interval symmetric on the given scale."""
    forward, back = {
        "identity": (np.asarray, np.asarray),
        "log": (np.log, np.exp),
        "logit": (special.logit, special.expit),
    }[scale]
    with np.errstate(all="ignore"):
        se, linked_se = (_spread(x, has_errors) for x in (values, forward(values)))
        # At the end of its range a quantity has no interval but itself.
        centre, half = forward(values[0]), special.ndtri((1 + level) / 2) * linked_se
        half = np.where(np.isinf(centre) & has_errors, 0.0, half)
        lower, upper = np.minimum(back(centre - half), values[0]), np.maximum(back(centre + half), values[0])
    return Interval(values[0], se, lower, upper)
