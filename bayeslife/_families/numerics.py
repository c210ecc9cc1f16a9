"""Quantiles and integrals for any family, on arrays of parameters at once.

SciPy's root finders and quadrature take one distribution at a time, or need finite values at the ends; a
posterior has thousands of distributions, whose tails overflow.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayeslife._maths.ops import NUMPY
from bayeslife._types import Array, Value

if TYPE_CHECKING:
    from bayeslife._families.base import Family

_LOG_TIME_LIMIT = 700.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Panels end at these log odds of failure, so that they follow the distribution wherever its mass lies. They
# crowd around 0, where an equal mixture crosses from one half to the other.
_BREAKS = np.array(
    [-36, -20, -11, -6, -3, -1.3, -0.3, -0.02, 0.02, 0.3, 1.3, 3, 6, 11, 20, 36, 60, 110, 220, 650]
)


def log_quantile(
    family: "Family", logp: Value, logq: Value, params: Sequence[Value], iterations: int = 60
) -> Array:
    """Bisect for the log time, which is infinite where the probability is never reached."""
    shape = np.broadcast_shapes(*map(np.shape, (logp, logq, *params)))
    is_lower = np.broadcast_to(logp < logq, shape)
    low, high = np.full(shape, -_LOG_TIME_LIMIT), np.full(shape, _LOG_TIME_LIMIT)
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            middle = (low + high) / 2
            t = np.exp(middle)
            below = is_lower.any() and family.logcdf(NUMPY, t, *params) < logp
            above = not is_lower.all() and family.logsf(NUMPY, t, *params) > logq
            too_early = np.where(is_lower, below, above)
            low, high = np.where(too_early, middle, low), np.where(too_early, high, middle)
    return np.select([high == _LOG_TIME_LIMIT, low == -_LOG_TIME_LIMIT], [np.inf, -np.inf], (low + high) / 2)


def tail_index(family: "Family", params: Sequence[Value]) -> Array:
    """Minus the slope of log survival in log time, far out; infinite if that is still steepening."""
    with np.errstate(all="ignore"):
        near, middle, far = (family.logsf(NUMPY, np.exp(x), *params) for x in (100.0, 200.0, 300.0))
        first, second = (near - middle) / 100, (middle - far) / 100
        # A log survival derived from the log CDF stops falling where it underflows, near -690.
        has_underflowed = (middle == far) & (far < -600)
        is_power_law = (second <= 1.05 * first) & (far > -1e7) & ~has_underflowed
        # Rounding keeps an index of exactly 1 from passing for a finite mean.
        return np.where(is_power_law, np.round(second, 9), np.inf)


def breaks(family: "Family", params: Sequence[Value], log_survival: Value = 0.0) -> Array:
    """Log times, along a new last axis, that split the life after a given log survival into smooth panels."""
    logq = np.asarray(log_survival)[..., None] - NUMPY.softplus(_BREAKS)
    with np.errstate(all="ignore"):
        t = family.quantile(NUMPY, NUMPY.log1mexp(logq), logq, *(np.asarray(p)[..., None] for p in params))
        return np.clip(np.nan_to_num(np.log(t), nan=np.inf), -_LOG_TIME_LIMIT, _LOG_TIME_LIMIT)


def panels(edges: Array, widest: float) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights between edges on the last axis, splitting panels that are too wide."""
    nodes, weights = [], []
    for i in range(edges.shape[-1] - 1):
        start, width = edges[..., i, None], edges[..., i + 1, None] - edges[..., i, None]
        pieces = int(np.clip(np.ceil(np.nanmax(width, initial=0) / widest), 0, 12))
        for piece in range(pieces):
            nodes.append(start + width * (piece + (_NODES + 1) / 2) / pieces)
            weights.append(width * _WEIGHTS / (2 * pieces))
    if not nodes:
        return edges[..., :1], np.zeros_like(edges[..., :1])
    return np.concatenate(nodes, axis=-1), np.concatenate(weights, axis=-1)


def survival_integral(
    family: "Family", params: Sequence[Value], start: Value = 0.0, end: Value = np.inf, order: float = 1.0
) -> Array:
    """The integral of ``order * t**(order - 1) * S(t) / S(start)`` from `start` to `end`, where it is finite."""
    with np.errstate(all="ignore"):
        log_given = np.where(start > 0, family.logsf(NUMPY, np.maximum(start, 1e-300), *params), 0.0)
        log_given = log_given if np.any(start) else np.zeros(())
        edges = breaks(family, params, log_given)
        low, high = np.log(start)[..., None], np.log(end)[..., None]
        # A finite end may lie beyond every quantile, when some units never fail.
        top = np.where(np.isfinite(high), high, edges[..., -1:])
        # What lies more than 40 e-folds below the median, or the end, is lost in rounding.
        floor = np.maximum(low, np.minimum(edges[..., 8:9], top) - 40 / order)
        edges = np.clip(edges, floor, np.maximum(top, floor))
        edges = np.concatenate([edges, np.maximum(top, edges[..., -1:])], axis=-1)
        x, weights = panels(edges, widest=4 / order)

        def integrand(x: Array) -> Array:
            logsf = family.logsf(NUMPY, np.exp(x), *(np.asarray(p)[..., None] for p in params))
            return order * np.exp(order * x + logsf - log_given[..., None])

        total = np.exp(order * edges[..., 0]) - start**order + np.nansum(weights * integrand(x), axis=-1)
        if np.all(np.isfinite(end)):
            return total
        # Past the last panel a heavy tail is a power law.
        rest = np.nan_to_num(integrand(edges[..., -1:])[..., 0] / (family.tail_index(*params) - order))
        return total + np.where(np.isfinite(end), 0.0, rest)


def moment(family: "Family", order: float, params: Sequence[Value]) -> Array:
    return survival_integral(family, params, order=order)
