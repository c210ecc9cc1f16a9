"""The exponential power family, the base of IDUB."""

from bayeslife._families.base import EXPONENT, SCALE, HazardFamily, log_ratio
from bayeslife._families.weibull import WEIBULL
from bayeslife._maths.ops import Ops
from bayeslife._support.types import Value


class ExponentialPower(HazardFamily):
    """S(t) = exp(1 - exp((t / scale)^shape))."""

    name = "exponential_power"
    parameters = (SCALE, EXPONENT)

    def log_hazard(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        z = xp.exp(xp.minimum(shape * log_ratio(xp, t, scale), 600.0))
        return WEIBULL.log_hazard(xp, t, scale, shape) + z

    def log_cumulative_hazard(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return xp.log_expm1_exp(shape * log_ratio(xp, t, scale))

    def quantile(self, xp: Ops, logp: Value, logq: Value, scale: Value, shape: Value) -> Value:
        return scale * xp.exp(xp.log_softplus(xp.log_neg_log(logq, logp)) / shape)


EXPONENTIAL_POWER = ExponentialPower()
