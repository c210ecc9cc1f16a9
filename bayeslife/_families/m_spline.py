"""A hazard that is a spline in time, smoothed by its prior, after Jackson's survextrap."""

import itertools
import operator
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bayeslife._families.base import Family, HazardFamily, Parameter
from bayeslife._families.knots import checked_knots, checked_whole, failure_knots
from bayeslife._families.structure import Effect, Structure
from bayeslife._families.weibull import EXPONENTIAL
from bayeslife._maths.ops import NUMPY, Ops, polynomial
from bayeslife._observations.observations import Observations
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array, Value


class MSpline(HazardFamily):
    """h(t) is a sum of B-splines in t with positive coefficients, and is constant after the last knot.

    gamma0 is the log cumulative hazard at the middle knot. Each ratio is that of a coefficient to the one before.
    """

    name = "m_spline"
    _unimodal = True

    def __init__(self, df: int, knots: Sequence[float] | None, degree: int) -> None:
        self.df, self.degree, self.knots = df, degree, None if knots is None else tuple(map(float, knots))
        gaps = np.ones(df - 1)
        if knots is not None:
            gaps = np.diff(np.convolve(self._padded, np.ones(degree + 2), "valid"))
        # Half of the walk's variance goes by steps, as the failures do, and half by time, as a forecast does.
        spreads = np.sqrt((1 / max(df - 1, 1) + gaps / gaps.sum()) / 2).tolist()
        ratios = (
            Parameter(f"ratio{i}", starts=(1.0,), spread=spread, _is_smoothed=True, _reach=40)
            for i, spread in enumerate(spreads, 1)
        )
        self.parameters = (Parameter("gamma0", "log_hazard"), *ratios)

    @property
    def _edges(self) -> list[float]:
        if self.knots is None:
            raise ModelError("Outside a fit, a spline needs its knots: m_spline(knots=[...]).")
        return [0.0, *self.knots]

    @property
    def _padded(self) -> Array:
        """The B-splines' knots, with the last at 1."""
        return np.pad(self._edges, self.degree, "edge") / self._edges[-1]

    @property
    def _middle(self) -> float:
        return self._edges[len(self._edges) // 2]

    @cached_property
    def _pieces(self) -> Array:
        """The B-splines' integrals by interval, spline and power (from 1) of the share of the interval passed."""
        x, powers = np.array(self._edges) / self._edges[-1], np.arange(1, self.degree + 2)
        basis = scipy.interpolate.BSpline(self._padded, np.eye(self.df), self.degree)
        derivatives = np.stack([basis(x[:-1], power - 1) for power in powers], axis=-1)
        return derivatives * np.diff(x)[:, None, None] ** powers / scipy.special.factorial(powers)

    def _basis(self, xp: Ops, t: Value) -> tuple[list[Value], list[Value]]:
        """Each B-spline and its integral, with the last knot as the unit of time."""
        heights: list[Value] = [0.0] * self.df
        areas: list[Value] = [0.0] * self.df
        last, powers = self._edges[-1], np.arange(1, self.degree + 2)
        for m, (start, end) in enumerate(itertools.pairwise(self._edges)):
            # A time on a knot belongs to the interval that ends there.
            d = xp.where(t <= start, 0.0, xp.where(t <= end, (t - start) / (end - start), 1.0))
            for i in range(m, m + self.degree + 1):
                areas[i] = areas[i] + d * polynomial(d, *self._pieces[m, i].tolist())
                slope = polynomial(d, *(self._pieces[m, i] * powers * last / (end - start)).tolist())
                heights[i] = xp.where((t > start) & (t <= end), xp.maximum(slope, 0.0), heights[i])
        heights[-1] = xp.where(t > last, 1.0, heights[-1])
        areas[-1] = areas[-1] + xp.where(t > last, t / last - 1, 0.0)
        return heights, areas

    @cached_property
    def _middle_areas(self) -> list[float]:
        return list(map(float, self._basis(NUMPY, self._middle)[1]))

    def _coefficients(self, ratios: Sequence[Value]) -> list[Value]:
        """The B-splines' coefficients that make the cumulative hazard 1 at the middle knot."""
        relative = list(itertools.accumulate(ratios, operator.mul, initial=1.0))
        total = _dot(relative, self._middle_areas)
        return [value / total for value in relative]

    def log_hazard(self, xp: Ops, t: Value, gamma0: Value, *ratios: Value) -> Value:
        height = _dot(self._coefficients(ratios), self._basis(xp, t)[0])
        return gamma0 + xp.log(height) - float(np.log(self._edges[-1]))

    def log_cumulative_hazard(self, xp: Ops, t: Value, gamma0: Value, *ratios: Value) -> Value:
        return gamma0 + xp.log(_dot(self._coefficients(ratios), self._basis(xp, t)[1]))

    def quantile(self, xp: Ops, logp: Value, logq: Value, gamma0: Value, *ratios: Value) -> Value:
        """Solve the one interval's polynomial, which is many times quicker than the whole spline."""
        from scipy.optimize.elementwise import find_root

        if not xp.numeric:
            return super().quantile(xp, logp, logq, gamma0, *ratios)
        weights = np.stack(np.broadcast_arrays(*self._coefficients(ratios)), axis=-1)
        pieces = np.einsum("...i,mir->...mr", weights, self._pieces)
        target = np.exp(NUMPY.log_neg_log(logq, logp) - gamma0) + np.zeros(weights.shape[:-1])
        totals, edges = np.cumsum(pieces.sum(axis=-1), axis=-1), np.array(self._edges)
        m = (totals[..., :-1] < target[..., None]).sum(axis=-1)
        place = (*np.indices(weights.shape[:-1], sparse=True), m)
        own, before = np.moveaxis(pieces[place], -1, 0), np.where(m > 0, totals[(*place[:-1], m - 1)], 0.0)
        found = find_root(
            lambda d, rest, *own: d * polynomial(d, *own) - rest,
            (0.0, 1.0),
            args=(target - before, *own),
            tolerances={"fatol": 0.0},
        )
        inside = edges[m] + np.diff(edges)[m] * np.where(found.status == -1, 1.0, found.x)
        beyond = (target - totals[..., -1]) / weights[..., -1]
        return np.where(beyond <= 0, inside, edges[-1] * (1 + beyond))

    def starts(self, p: Array, t: Array) -> list[tuple[float, ...]]:
        """The constant hazard through the quantiles."""
        return [(np.log(-np.log1p(-p).sum() / t.sum() * self._middle), *[1.0] * (self.df - 1))]

    @property
    def _structure(self) -> Structure:
        return super()._structure._replace(effect="hazard")

    def _times_ratio(
        self, xp: Ops, effect: Effect, log_ratio: Value, params: Sequence[Value]
    ) -> Sequence[Value] | None:
        return [params[0] + log_ratio, *params[1:]] if effect == "hazard" else None

    def _knots(self) -> Array:
        return np.log([self._edges[1] / 100, *self._edges[1:]])

    def _steps(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        return () if self.degree else self._edges[1:-1]

    def unseen(self, first: float, last: float) -> str:
        """In words, the ages outside these two that have a parameter of their own, if there are any."""
        if self.df > 1 and self._edges[-2] >= last:
            return f"after {last:g}"
        return f"before {first:g}" if self.df > 1 and self._edges[1] <= first < self._edges[-1] else ""

    def _for_data(self, observations: Observations) -> Family:
        if self.knots is None:
            return MSpline(self.df, failure_knots(observations, self.df - self.degree), self.degree)
        failures = observations.lower[observations.failed & (observations.count > 0)]
        if self.degree == 0 and (last := failures.max(initial=0.0)) > self.knots[-1]:
            # A step function's last knot would otherwise mean nothing.
            return MSpline(self.df + 1, [*self.knots, last], 0)
        return self

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return [(EXPONENTIAL, {})]

    def _recipe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "df": self.df,
            "knots": self.knots and list(self.knots),
            "degree": self.degree,
        }


def _dot(coefficients: Sequence[Value], basis: Sequence[Value]) -> Value:
    return sum(a * b for a, b in zip(coefficients, basis, strict=True))


def m_spline(df: int = 10, knots: Sequence[float] | None = None, degree: int = 3) -> Family:
    """A hazard of any shape, which its prior keeps smooth.

    The hazard is a spline in time, and is constant after the last knot. The prior is a random walk in the logs
    of its coefficients, with a step size learnt from the data, as in Christopher Jackson's R package
    survextrap. Knots past the data let the hazard go on changing there,
    so that a forecast's band widens. The MLE has no smoothing. A formula acts on the hazard.

    Parameters
    ----------
    df : int, default 10
        The number of parameters. The ``df - degree`` knots lie at evenly spaced quantiles of the failure
        times, up to the last.
    knots : sequence of float, optional
        The knots after age 0, as times. They take the place of `df`.
    degree : int, default 3
        The degree of the polynomials between knots, from 0 to 5. With 0 the hazard is piecewise constant.

    Returns
    -------
    Family
        Its parameters are ``gamma0``, the log cumulative hazard at the middle knot, and ``ratio1``,
        ``ratio2``, ..., the ratio of each coefficient to the one before.

    Examples
    --------
    >>> steps = bl.m_spline(knots=[1, 2], degree=0)(gamma0=0.0, ratio1=3.0)
    >>> steps.hazard([0.5, 1.5, 10]).round(6)
    array([1., 3., 3.])
    """
    degree = checked_whole("degree", degree, 0, 5)
    if knots is not None:
        knots = checked_knots(knots, least=1, may_start_at_zero=True)
        df = len(knots) + degree
    return MSpline(checked_whole(f"df, for degree {degree},", df, degree + 1, 60), knots, degree)
