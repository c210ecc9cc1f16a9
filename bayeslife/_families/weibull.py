"""The Weibull and exponential families."""

from collections.abc import Sequence

from scipy import special

from bayeslife._families.base import EXPONENT, SCALE, Family, HazardFamily, log_ratio
from bayeslife._families.structure import Effect
from bayeslife._maths.ops import Ops
from bayeslife._support.types import Value


class Exponential(HazardFamily):
    """S(t) = exp(-t / scale)."""

    name = "exponential"
    parameters = (SCALE,)
    _unimodal = True

    def log_hazard(self, xp: Ops, t: Value, scale: Value) -> Value:
        return -xp.log(scale)

    def log_cumulative_hazard(self, xp: Ops, t: Value, scale: Value) -> Value:
        return log_ratio(xp, t, scale)

    def quantile(self, xp: Ops, logp: Value, logq: Value, scale: Value) -> Value:
        return -scale * logq

    def moment(self, order: float, scale: Value) -> Value:
        return scale**order * special.gamma(1 + order)

    def _times_ratio(
        self, xp: Ops, effect: Effect, log_ratio: Value, params: Sequence[Value]
    ) -> Sequence[Value] | None:
        return [params[0] * xp.exp(-log_ratio)] if effect == "hazard" else None


class Weibull(HazardFamily):
    """S(t) = exp(-(t / scale)^shape)."""

    name = "weibull"
    parameters = (SCALE, EXPONENT)
    _unimodal = _log_linear = True

    def log_hazard(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return xp.log(shape) - xp.log(t) + shape * log_ratio(xp, t, scale)

    def log_cumulative_hazard(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return shape * log_ratio(xp, t, scale)

    def quantile(self, xp: Ops, logp: Value, logq: Value, scale: Value, shape: Value) -> Value:
        return scale * xp.exp(xp.log_neg_log(logq, logp) / shape)

    def moment(self, order: float, scale: Value, shape: Value) -> Value:
        return scale**order * special.gamma(1 + order / shape)

    def _times_ratio(
        self, xp: Ops, effect: Effect, log_ratio: Value, params: Sequence[Value]
    ) -> Sequence[Value] | None:
        scale, shape = params
        return [scale * xp.exp(-log_ratio / shape), shape] if effect == "hazard" else None

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return [(EXPONENTIAL, {"shape": 1.0})]


EXPONENTIAL, WEIBULL = Exponential(), Weibull()
