"""The Gompertz family."""

from collections.abc import Sequence

import numpy as np

from bayeslife._families.base import SCALE, Family, HazardFamily, Parameter, log_ratio
from bayeslife._families.structure import Effect
from bayeslife._families.weibull import EXPONENTIAL
from bayeslife._maths.ops import Ops, polynomial
from bayeslife._support.types import Value

# The shape is about exp(rate * modal life), so lives that end within a narrow span of ages make it huge.
_STARTS = (-3, -0.3, 0.3, 5, 100, 1e4, 1e9, 1e20)
_SHAPE = Parameter("shape", "real", starts=_STARTS, spread=4.0, _reach=250, _is_growth=True)


class Gompertz(HazardFamily):
    """h(t) = exp(shape t / scale) / scale. With a negative shape, a share exp(1 / shape) never fails."""

    name = "gompertz"
    parameters = (SCALE, _SHAPE)

    def log_hazard(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return shape * (t / scale) - xp.log(scale)

    def log_cumulative_hazard(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        y = shape * (t / scale)
        is_small = xp.abs(y) < 0.01
        series = polynomial(xp.where(is_small, y, 0.0), 0, 1 / 2, 1 / 24, 0, -1 / 2880)
        direct = xp.maximum(y, 0.0) + xp.log1mexp(-xp.where(is_small, 1.0, xp.abs(y)))
        direct = direct - xp.log(xp.where(is_small, 1.0, xp.abs(shape)))
        return xp.where(is_small, log_ratio(xp, t, scale) + series, direct)

    def quantile(self, xp: Ops, logp: Value, logq: Value, scale: Value, shape: Value) -> Value:
        is_flat = xp.equal(shape, 0.0)
        growth = xp.log1p(xp.maximum(-shape * logq, -1.0)) / xp.where(is_flat, 1.0, shape)
        return scale * xp.where(is_flat, -logq, growth)

    def tail_index(self, scale: Value, shape: Value) -> Value:
        return np.where(shape < 0, 0.0, np.inf)

    def _times_ratio(
        self, xp: Ops, effect: Effect, log_ratio: Value, params: Sequence[Value]
    ) -> Sequence[Value] | None:
        return [value * xp.exp(-log_ratio) for value in params] if effect == "hazard" else None

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return [(EXPONENTIAL, {"shape": 0.0})]


GOMPERTZ = Gompertz()
