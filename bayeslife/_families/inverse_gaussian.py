"""The inverse Gaussian family."""

import math

import numpy as np

from bayeslife._families.base import SCALE, Family, Parameter, log_ratio
from bayeslife._maths.ops import LOG_2, LOG_SQRT_2PI, Ops
from bayeslife._support.types import Array, Value


class InverseGaussian(Family):
    """The first-passage time with mean `scale` and lambda = scale * shape."""

    name = "inverse_gaussian"
    parameters = (SCALE, Parameter("shape", starts=(0.02, 0.3, 2, 20, 500), spread=2.5, _widens=-0.5))

    def logpdf(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        half = log_ratio(xp, t, scale) / 2
        return xp.log(shape) / 2 - LOG_SQRT_2PI - half - xp.log(t) - 2 * shape * xp.sinh(half) ** 2

    def _tails(self, xp: Ops, t: Value, scale: Value, shape: Value) -> tuple[Value, Value]:
        """The tail beyond the mean or before it is exp(-x^2) (erfcx(|x|) -+ erfcx(y)) / 2."""
        half = xp.clip(log_ratio(xp, t, scale) / 2, -150.0, 150.0)
        x, gap = xp.sqrt(2 * shape) * xp.sinh(half), xp.sqrt(2 * shape) * xp.exp(-half)
        is_lower, is_far = x < 0, x > 200
        near_x = xp.where(is_far, 0.0, x)
        first, second = xp.erfcx(xp.abs(near_x)), xp.erfcx(near_x + xp.where(is_far, 1.0, gap))
        near = xp.log(xp.maximum(xp.where(is_lower, first + second, first - second), 1e-100))
        # Far out the two terms cancel, so their asymptotic series are subtracted by hand.
        a = 1 / xp.where(is_far, x, 200.0)
        b = 1 / (1 / a + gap)
        series = xp.log1p(3.75 * (a * b) ** 2 - (a * a + a * b + b * b) / 2)
        far = xp.log(gap) + xp.log(a) + xp.log(b) - math.log(math.pi) / 2 + series
        return xp.both_tails(is_lower, xp.where(is_far, far, near) - x * x - LOG_2)

    def logcdf(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return self._tails(xp, t, scale, shape)[0]

    def logsf(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return self._tails(xp, t, scale, shape)[1]

    def random(self, rng: np.random.Generator, size: tuple[int, ...], scale: Value, shape: Value) -> Array:
        return scale * rng.wald(1.0, shape, size)

    def tail_index(self, scale: Value, shape: Value) -> Value:
        return np.inf

    def moment(self, order: float, scale: Value, shape: Value) -> Value:
        return scale if order == 1 else super().moment(order, scale, shape)


INVERSE_GAUSSIAN = InverseGaussian()
