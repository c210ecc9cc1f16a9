"""A family's functions on NumPy arrays, at any time and with the edges of the support handled."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bayeslife._families import numerics
from bayeslife._families.base import Family
from bayeslife._maths.ops import NUMPY, Operation
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._types import Array, Value

_EARLIEST = 1e-300


def _on_support(function: Operation, t: Value, params: Sequence[Value], before: float, after: float) -> Array:
    t = np.asarray(t, dtype=float)
    with np.errstate(all="ignore"):
        value = function(NUMPY, np.where((t > 0) & (t < np.inf), t, 1.0), *params)
    shape = np.broadcast_shapes(t.shape, *map(np.shape, params))
    return np.select(
        [t <= 0, t == np.inf, np.isnan(t)], [before, after, np.nan], np.broadcast_to(value, shape)
    )


def logsf(family: Family, t: Value, params: Sequence[Value]) -> Array:
    # A NaN from valid arguments comes of infinities that meet where the survival has underflowed.
    value = _on_support(family.logsf, t, params, 0.0, -np.inf)
    return np.where(np.isnan(value) & ~np.isnan(sum(params, t)), -np.inf, value)


def logcdf(family: Family, t: Value, params: Sequence[Value]) -> Array:
    value = _on_support(family.logcdf, t, params, -np.inf, 0.0)
    return np.where(np.isnan(value) & ~np.isnan(sum(params, t)), 0.0, value)


def logpdf(family: Family, t: Value, params: Sequence[Value]) -> Array:
    """The log density; at 0 it is the limit from above."""
    value = _on_support(family.logpdf, t, params, -np.inf, -np.inf)
    value = np.where(np.isnan(value) & ~np.isnan(sum(params, t)), -np.inf, value)
    if not np.any(t == 0):
        return value
    nearest, near = logpdf(family, _EARLIEST, params), logpdf(family, _EARLIEST**0.9, params)
    with np.errstate(invalid="ignore"):
        limit = np.select([nearest > near + 1e-7, nearest < near - 1e-7], [np.inf, -np.inf], nearest)
    return np.where(t == 0, limit, value)


@lru_cache(maxsize=64)
def _logsf_slope(family: Family) -> Program:
    xp = Trace()
    inputs = xp.inputs(1 + len(family.parameters))
    return Program(xp, inputs, xp.derivatives([family.logsf(xp, *inputs)], inputs[0]))


def hazard(family: Family, t: Value, params: Sequence[Value]) -> Array:
    log_survival = logsf(family, t, params)
    with np.errstate(all="ignore"):
        value = np.exp(logpdf(family, t, params) - log_survival)
    # Far out the two logs cancel, and the derivative of the log survival keeps more digits.
    is_far = log_survival < -1e4
    if is_far.any():
        [slope] = _logsf_slope(family)(*map(np.asarray, (t, *params)))
        value = np.where(is_far, np.where(np.isnan(slope), np.inf, -slope), value)
    return value


def quantile(family: Family, logp: Value, logq: Value, params: Sequence[Value]) -> Array:
    with np.errstate(all="ignore"):
        t = family.quantile(NUMPY, np.asarray(logp), np.asarray(logq), *params)
        t = np.broadcast_to(t, np.broadcast_shapes(*map(np.shape, (logp, *params))))
        start = sum(v for p, v in zip(family.parameters, params, strict=True) if p.name == "threshold")
        return np.select(
            [np.isnan(logp + logq), logq == -np.inf, logp == -np.inf], [np.nan, np.inf, start], t
        )


def conditional_quantile(family: Family, logq: Value, given: Value, params: Sequence[Value]) -> Array:
    """The age by which the units alive at `given` have thinned to log survival `logq`."""
    logq = logq + logsf(family, given, params) if np.any(given) else np.asarray(logq)
    with np.errstate(all="ignore"):
        return np.maximum(quantile(family, NUMPY.log1mexp(logq), logq, params), given)


def random(family: Family, rng: np.random.Generator, size: tuple[int, ...], params: Sequence[Value]) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(family.random(rng, size, *params))


def tail_index(family: Family, params: Sequence[Value]) -> Array:
    with np.errstate(all="ignore"):
        return np.broadcast_to(family.tail_index(*params), np.broadcast_shapes(*map(np.shape, params)))


def moment(family: Family, order: float, params: Sequence[Value]) -> Array:
    """The mean of ``T ** order`` for a positive order; infinite where it does not exist."""
    exists = order < tail_index(family, params)
    with np.errstate(all="ignore"):
        return np.where(exists, family.moment(order, *params) if exists.any() else 0.0, np.inf)


def restricted_mean(family: Family, end: Value, given: Value, params: Sequence[Value]) -> Array:
    """The mean of ``min(T, end)`` for units alive at age `given`."""
    if np.all(end == np.inf) and not np.any(given):
        return moment(family, 1.0, params) + np.zeros(np.shape(end))
    area = numerics.survival_integral(family, params, given, np.maximum(end, given))
    value = np.minimum(given + area, end)
    return np.where((end == np.inf) & (tail_index(family, params) <= 1), np.inf, value)
