"""The spline model of Royston and Parmar, on the log cumulative hazard."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayeslife._families.base import Effect, Family, HazardFamily, Parameter
from bayeslife._families.weibull import WEIBULL
from bayeslife._maths.ops import Ops
from bayeslife._observations.observations import Observations
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array, Value


class RoystonParmar(HazardFamily):
    """log H(t) = gamma0 + s(log t), where s is a natural cubic spline that is 0 midway between the end knots.

    The parameters after gamma0 are the B-spline coefficients of the slope of s. Keeping them positive keeps
    the hazard positive at every age; when they are equal, the family is a Weibull with that shape.
    """

    name = "royston_parmar"

    def __init__(self, df: int, knots: Sequence[float] | None) -> None:
        self.df, self.knots = df, None if knots is None else tuple(map(float, knots))
        slopes = (Parameter(f"slope{i + 1}", starts=(1.0,)) for i in range(df))
        self.parameters = (Parameter("gamma0", "log_hazard"), *slopes)

    @property
    def _log_knots(self) -> Array:
        if self.knots is None:
            raise ModelError("Outside a fit, a spline needs its knots: royston_parmar(knots=[...]).")
        return np.log(self.knots)

    @cached_property
    def _pieces(self) -> tuple[Array, Array]:
        """Each basis slope as quadratics on the knot intervals, and its integral up to the middle."""
        from scipy.interpolate import BSpline

        x = self._log_knots
        # Tying the two coefficients at each end makes the slope level there, as a natural spline's is.
        tied = np.eye(self.df)[[0, *range(self.df), -1]]
        basis = BSpline(np.r_[x[0], x[0], x, x[-1], x[-1]], tied, 2)
        quadratics = np.stack([basis(x[:-1]), basis(x[:-1], 1), basis(x[:-1], 2) / 2], axis=1)
        return quadratics, basis.integrate(x[0], (x[0] + x[-1]) / 2)

    def _spline(self, xp: Ops, t: Value, slopes: Sequence[Value]) -> tuple[Value, Value]:
        """The spline and its slope."""
        x, knots, (quadratics, to_middle) = xp.log(t), self._log_knots.tolist(), self._pieces

        def combine(weights: Array) -> Value:
            return sum(float(w) * slope for w, slope in zip(weights, slopes, strict=True) if w)

        value = slopes[0] * xp.minimum(x - knots[0], 0.0) + slopes[-1] * xp.maximum(x - knots[-1], 0.0)
        slope = slopes[0]
        for start, end, quadratic in zip(knots[:-1], knots[1:], quadratics, strict=True):
            c0, c1, c2 = map(combine, quadratic)
            # Ties at a knot go to the piece on its left, so that the derivative in time counts once.
            d = xp.where(x <= start, 0.0, xp.where(x <= end, x - start, end - start))
            value = value + d * (c0 + d * (c1 / 2 + d * (c2 / 3)))
            slope = xp.where(x > start, c0 + d * (c1 + d * c2), slope)
        return value - combine(to_middle), xp.where(x > knots[-1], slopes[-1], slope)

    def log_cumulative_hazard(self, xp: Ops, t: Value, gamma0: Value, *slopes: Value) -> Value:
        return gamma0 + self._spline(xp, t, slopes)[0]

    def log_hazard(self, xp: Ops, t: Value, gamma0: Value, *slopes: Value) -> Value:
        value, slope = self._spline(xp, t, slopes)
        return gamma0 + value + xp.log(slope) - xp.log(t)

    def starts(self, p: Array, t: Array) -> list[tuple[float, ...]]:
        """The Weibull through the quantiles."""
        x = np.log(t) - (self._log_knots[0] + self._log_knots[-1]) / 2
        slope, level = np.polyfit(x, np.log(-np.log1p(-p)), 1) if np.ptp(x) > 1e-6 else (1.0, 0.0)
        return [(level, *[slope] * self.df)]

    @property
    def _effect(self) -> Effect:
        return "hazard"

    def _bends(self) -> Array:
        return self._log_knots

    def _for_data(self, observations: Observations) -> Family:
        if self.knots is not None:
            return self
        failed = observations.take(observations.failed & (observations.count > 0))
        times = failed.rough_ages
        levels = np.linspace(0, 1, self.df + 1)
        knots = times
        if len(times):
            # Quantiles of the log failure times with each row repeated by its count, interpolated linearly.
            order = np.argsort(times)
            ranks = levels * (failed.n_units - 1)
            ends = np.cumsum(failed.count[order])
            below, above = (
                np.log(times[order])[np.searchsorted(ends, f(ranks), "right")] for f in (np.floor, np.ceil)
            )
            knots = np.exp(below + (above - below) * (ranks % 1))
        if len(np.unique(knots)) <= self.df:
            raise ModelError(
                f"The failure times are too few or too tied to place {self.df + 1} distinct knots. "
                "Use royston_parmar(df=...) with fewer, or give the knots."
            )
        return RoystonParmar(self.df, knots.tolist())

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return [(WEIBULL, {})]

    def _recipe(self) -> dict[str, Any]:
        return {"name": self.name, "df": self.df, "knots": self.knots and list(self.knots)}


def royston_parmar(df: int = 3, *, knots: Sequence[float] | None = None) -> Family:
    """A Royston-Parmar spline, the flexible yardstick for other families.

    The log cumulative hazard is a natural cubic spline in log time. Unlike every other family, a formula
    acts on the log hazard, so its coefficients are log hazard ratios.

    Parameters
    ----------
    df : int, default 3
        The number of slope parameters; 1 is the Weibull. The ``df + 1`` knots lie at evenly spaced
        quantiles of the failure times, from the first to the last.
    knots : sequence of float, optional
        All the knots, the two end ones included, as times. They take the place of `df`.

    Returns
    -------
    Family
    """
    if knots is not None:
        if len(knots) < 2 or not np.all(np.diff([0, *knots, np.inf]) > 0):
            raise ModelError("The knots must be two or more positive times, in increasing order.")
        df = len(knots) - 1
    if df != int(df) or df < 1:
        raise ModelError(f"df must be a whole number from 1, not {df!r}.")
    return RoystonParmar(int(df), knots)
