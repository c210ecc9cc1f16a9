"""Cauchy distributions cut off at zero: the half-Cauchy and the arctangent."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from bayeslife._families.base import SCALE, Family, Parameter, log_ratio
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._support.types import Array, Value

_LOG_HALF_PI = math.log(math.pi / 2)


class HalfCauchy(Family):
    """F(t) = (2 / pi) arctan(t / scale)."""

    name = "half_cauchy"
    parameters = (SCALE,)
    _unimodal = True

    def logpdf(self, xp: Ops, t: Value, scale: Value) -> Value:
        return -xp.log(scale) - _LOG_HALF_PI - xp.softplus(2 * log_ratio(xp, t, scale))

    def _tails(self, xp: Ops, t: Value, scale: Value) -> tuple[Value, Value]:
        logu = log_ratio(xp, t, scale)
        x = -xp.abs(logu)
        log_angle = xp.where(x < -20, x, xp.log(xp.arctan(xp.exp(xp.maximum(x, -21.0)))))
        return xp.both_tails(logu < 0, log_angle - _LOG_HALF_PI)

    def logcdf(self, xp: Ops, t: Value, scale: Value) -> Value:
        return self._tails(xp, t, scale)[0]

    def logsf(self, xp: Ops, t: Value, scale: Value) -> Value:
        return self._tails(xp, t, scale)[1]

    def quantile(self, xp: Ops, logp: Value, logq: Value, scale: Value) -> Value:
        return scale * xp.sin(xp.exp(logp + _LOG_HALF_PI)) / xp.sin(xp.exp(logq + _LOG_HALF_PI))

    def tail_index(self, scale: Value) -> Value:
        return 1.0

    def moment(self, order: float, scale: Value) -> Value:
        return scale**order / math.cos(order * math.pi / 2)


class Arctangent(Family):
    """S(t) = (arctan(alpha (phi - t)) + pi / 2) / (arctan(alpha phi) + pi / 2).

    From Glen and Leemis, "The Arctangent Survival Distribution".
    """

    name = "arctangent"
    parameters = (Parameter("alpha", "rate"), Parameter("phi", "time", starts=(-5, -0.5, 1, 5), spread=2.0))

    def logpdf(self, xp: Ops, t: Value, alpha: Value, phi: Value) -> Value:
        distance = xp.abs(alpha * (t - phi))
        large = xp.maximum(distance, 1.0)
        log_kernel = 2 * xp.log(large) + xp.log1p(xp.where(distance > 1, 1 / large, distance) ** 2)
        return xp.log(alpha) - xp.log(xp.arctan2(1.0, -alpha * phi)) - log_kernel

    def _tails(self, xp: Ops, t: Value, alpha: Value, phi: Value) -> tuple[Value, Value]:
        before = xp.arctan2(alpha * t, 1 + alpha * phi * (alpha * (phi - t)))
        after = xp.arctan2(1.0, alpha * (t - phi))
        log_angle = xp.log(xp.minimum(before, after))
        return xp.both_tails(before < after, log_angle - xp.log(xp.arctan2(1.0, -alpha * phi)))

    def logcdf(self, xp: Ops, t: Value, alpha: Value, phi: Value) -> Value:
        return self._tails(xp, t, alpha, phi)[0]

    def logsf(self, xp: Ops, t: Value, alpha: Value, phi: Value) -> Value:
        return self._tails(xp, t, alpha, phi)[1]

    def quantile(self, xp: Ops, logp: Value, logq: Value, alpha: Value, phi: Value) -> Value:
        angle = xp.arctan2(1.0, -alpha * phi)
        ratio = xp.sin(xp.exp(logp) * angle) / xp.sin(xp.exp(logq) * angle)
        return xp.sqrt(1 + (alpha * phi) ** 2) * ratio / alpha

    def tail_index(self, alpha: Value, phi: Value) -> Value:
        return 1.0

    def starts(self, p: Array, t: Array) -> list[tuple[float, ...]]:
        """The method of fractiles: the distribution through the first and the last of the quantiles."""
        logp, logq = np.log(p[[0, -1]]), np.log1p(-p[[0, -1]])

        def unit_quantiles(x: float) -> Array:
            return self.quantile(NUMPY, logp, logq, 1.0, math.sinh(x))

        def mismatch(x: float) -> float:
            return float(np.diff(np.log(unit_quantiles(x) / t[[0, -1]]))[0])

        if not mismatch(-8) > 0 > mismatch(14):
            return []
        x = scipy.optimize.brentq(mismatch, -8, 14)
        alpha = float(unit_quantiles(x)[0] / t[0])
        return [(alpha, math.sinh(x) / alpha)]

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return [(HALF_CAUCHY, {"phi": 0.0})]


HALF_CAUCHY, ARCTANGENT = HalfCauchy(), Arctangent()
