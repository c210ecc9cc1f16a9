"""The power generalized Weibull family, the base of EPGW."""

from collections.abc import Sequence

from bayeslife._families.base import EXPONENT, SCALE, Family, HazardFamily, Parameter, log_ratio
from bayeslife._families.weibull import WEIBULL
from bayeslife._maths.ops import Ops
from bayeslife._support.types import Value


class PowerGeneralizedWeibull(HazardFamily):
    """S(t) = exp(1 - (1 + (t / scale)^shape)^alpha)."""

    name = "power_generalized_weibull"
    parameters = (SCALE, EXPONENT, Parameter("alpha", starts=(0.02, 0.15, 1, 6), spread=2.0))

    def log_hazard(self, xp: Ops, t: Value, scale: Value, shape: Value, alpha: Value) -> Value:
        logz = shape * log_ratio(xp, t, scale)
        return xp.log(alpha) + xp.log(shape) - xp.log(t) - xp.softplus(-logz) + alpha * xp.softplus(logz)

    def log_cumulative_hazard(self, xp: Ops, t: Value, scale: Value, shape: Value, alpha: Value) -> Value:
        return xp.log_expm1_exp(xp.log(alpha) + xp.log_softplus(shape * log_ratio(xp, t, scale)))

    def quantile(self, xp: Ops, logp: Value, logq: Value, scale: Value, shape: Value, alpha: Value) -> Value:
        logz = xp.log_expm1_exp(xp.log_softplus(xp.log_neg_log(logq, logp)) - xp.log(alpha))
        return scale * xp.exp(logz / shape)

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return [(WEIBULL, {"alpha": 1.0})]


POWER_GENERALIZED_WEIBULL = PowerGeneralizedWeibull()
