"""Summaries of a distribution that are integrals over its support, on arrays of parameters.

The integrands are built from F and S and keep one sign where they can, so nothing cancels. Whether an
integral exists is read from the power laws of the two tails, and never from the quadrature.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial.legendre import Legendre

from bayeslife._distribution import evaluate, hazard_shape
from bayeslife._families import numerics
from bayeslife._families.base import Family
from bayeslife._families.numerics import with_last_axis
from bayeslife._maths.ops import NUMPY
from bayeslife._maths.quadrature import integrate
from bayeslife._support.types import Array, Value

_LOG_ODDS = np.array([-650, -150, -40, -16, -6, -2, -0.1, 0.1, 2, 6, 16, 40, 150, 650])
# Below this squared coefficient of variation, central moments from raw ones lose too many digits.
_CONCENTRATED = 0.02


def _edges(family: Family, params: Sequence[Value]) -> Array:
    return np.sort(
        numerics.log_times(family, -NUMPY.softplus(-_LOG_ODDS), -NUMPY.softplus(_LOG_ODDS), params)
    )


def _log_age(t: Value) -> Array:
    return np.log(np.clip(t, 1e-305, 1e305))[..., None]


def _with_tails(
    integrand: Callable[..., Array], edges: Array, args: Sequence[Value], early: Value, late: Value
) -> Array:
    """An integral in log time whose integrand dies away at the rates `early` and `late` outside the edges."""
    total = integrate(integrand, edges, args)
    for end, rate in ((0, early), (-1, late)):
        rest = integrand(edges[..., end], *args) / rate
        total = total + np.where(np.isnan(rest), 0.0, rest)
    return np.where((early <= 0) | (late <= 0), np.inf, total)


def negative_moment(family: Family, order: float, params: Sequence[Value]) -> Array:
    def integrand(x: Array, *params: Array) -> Array:
        return -order * np.exp(order * x + evaluate.logcdf(family, np.exp(x), params))

    is_delayed = evaluate.split_origin(family, params)[0] > 0
    index = np.where(
        is_delayed, np.inf, numerics.head_index(family, numerics.at_unit_scale(family, params)[1])
    )
    return _with_tails(integrand, _edges(family, params), params, index + order, -order)


def deviations(family: Family, order: int, centre: Array, params: Sequence[Value]) -> tuple[Array, Array]:
    """The mean of ``|T - centre| ** order``, as its parts below and above the centre."""

    def side(tail: Callable[..., Array]) -> Callable[..., Array]:
        def integrand(x: Array, centre: Array, *params: Array) -> Array:
            log_distance = (order - 1) * np.log(np.abs(np.exp(x) - centre)) if order > 1 else 0.0
            return order * np.exp(x + log_distance + tail(family, np.exp(x), params))

        return integrand

    edges, middle, args = _edges(family, params), _log_age(centre), [centre, *params]
    late = evaluate.tail_index(family, params) - order
    return (
        integrate(side(evaluate.logcdf), np.minimum(edges, middle), args),
        _with_tails(side(evaluate.logsf), np.maximum(edges, middle), args, np.inf, late),
    )


def central_moments(family: Family, highest: int, params: Sequence[Value]) -> list[Array]:
    """The central moments, listed by order from 0."""

    def centred(moments: list[Array]) -> list[Array]:
        return [
            np.where(
                np.isinf(moments[k]),
                np.inf,
                sum(math.comb(k, j) * moments[j] * (-moments[1]) ** (k - j) for j in range(k + 1)),
            )
            for k in range(highest + 1)
        ]

    orders, one = range(1, highest + 1), np.ones(np.broadcast_shapes(*map(np.shape, params)))
    raw = [one, *(evaluate.moment(family, k, params) for k in orders)]
    central = centred(raw)
    rows = central[2] < _CONCENTRATED * raw[1] ** 2
    if rows.any():
        # The median is within one standard deviation of the mean, so moments about it convert safely.
        params = [np.broadcast_to(p, rows.shape)[rows] for p in params]
        median = evaluate.quantile(family, -math.log(2), -math.log(2), params)
        parts = {k: deviations(family, k, median, params) for k in orders}
        about_median = [one[rows], *(above + (-1) ** k * below for k, (below, above) in parts.items())]
        for moment, exact in zip(central, centred(about_median), strict=True):
            moment[rows] = exact
    return central


def mean_residual_life(family: Family, age: Array, params: Sequence[Value]) -> Array:
    start = np.maximum(age, 0.0)
    life = numerics.survival_integral(family, params, start) + (start - age)
    index = evaluate.tail_index(family, params)
    # This far out, what is left of life is too short to tell from the age, and the hazard is level over it.
    is_far = evaluate.logsf(family, age, params) < -1e7
    if is_far.any():
        life = np.where(is_far, 1 / (evaluate.hazard(family, age, params) * (1 - 1 / index)), life)
    return np.select([np.isnan(age), index <= 1], [np.nan, np.inf], life)


def laplace_transform(family: Family, s: Array, params: Sequence[Value]) -> Array:
    def integrand(x: Array, s: Array, *params: Array) -> Array:
        return np.exp(np.log(s) + x - s * np.exp(x) + evaluate.logcdf(family, np.exp(x), params))

    own = np.minimum(np.array([-40, -10, -3, 0, 2, 4, 5.5, 6.7]) - _log_age(s), 705)
    edges = np.clip(_edges(family, params), own[..., :1], own[..., -1:])
    edges = np.sort(
        np.concatenate([edges, np.broadcast_to(own, (*edges.shape[:-1], own.shape[-1]))], axis=-1)
    )
    return np.where(s == 0, 1.0, np.minimum(integrate(integrand, edges, [s, *params]), 1.0))


def partial_mean(family: Family, p: Array, params: Sequence[Value]) -> Array:
    """The integral of the quantile function from 0 to `p`."""

    def integrand(x: Array, p: Array, *params: Array) -> Array:
        return np.exp(x) * np.maximum(p - np.exp(evaluate.logcdf(family, np.exp(x), params)), 0.0)

    top = _log_age(evaluate.quantile(family, np.log(p), np.log1p(-p), params))
    edges = np.minimum(_edges(family, params), top)
    value = _with_tails(integrand, edges, [p, *params], 1.0, np.inf)
    return np.where(p == 1, evaluate.moment(family, 1, params), value)


def l_moment(family: Family, order: int, params: Sequence[Value]) -> Array:
    """Hosking's L-moment of order 2 or more, integrated by parts."""
    polynomial = Legendre.basis(order - 1).deriv() * 2 / (order * (order - 1))

    def integrand(x: Array, *params: Array) -> Array:
        logp, logq = (tail(family, np.exp(x), params) for tail in (evaluate.logcdf, evaluate.logsf))
        return np.exp(x + logp + logq) * polynomial(np.exp(logp) - np.exp(logq))

    late = evaluate.tail_index(family, params) - 1
    return _with_tails(integrand, _edges(family, params), params, np.inf, late)


def entropy(family: Family, order: float, params: Sequence[Value]) -> Array:
    """Renyi's entropy, which is Shannon's at order 1. It is undefined if some units never fail."""
    edges = hazard_shape.grid(family, params)
    early = numerics.head_index(family, numerics.at_unit_scale(family, params)[1])
    late = evaluate.tail_index(family, params)
    at_edges = evaluate.logpdf(family, np.exp(edges), with_last_axis(params))

    def shannon(x: Array, *params: Array) -> Array:
        log_density = evaluate.logpdf(family, np.exp(x), params)
        return -log_density * np.exp(x + log_density)

    def renyi(x: Array, peak: Array, *params: Array) -> Array:
        return np.exp(x + order * evaluate.logpdf(family, np.exp(x), params) - peak)

    if order == 1:
        value = integrate(shannon, edges, params)
        # Any mass outside the edges follows a power law.
        for end, index, sign in ((0, early, -1), (-1, late, 1)):
            rest = np.exp(edges + at_edges)[..., end] / index * (1 + sign / index - at_edges[..., end])
            value = value + np.where(np.isfinite(rest), rest, 0.0)
    else:
        peak = np.max(edges + order * at_edges, axis=-1)
        # A rate within rounding of 0 is the border, where the integral diverges.
        rates = [np.where(r < 1e-8, 0.0, r) for r in (order * (early - 1) + 1, order * (late + 1) - 1)]
        value = (peak + np.log(_with_tails(renyi, edges, [peak, *params], *rates))) / (1 - order)
    return np.where(late == 0, np.nan, value)
