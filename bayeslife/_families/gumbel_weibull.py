"""The Gumbel-Weibull family."""

import numpy as np

from bayeslife._families.base import EXPONENT, SCALE, Family, Parameter, log_ratio
from bayeslife._families.weibull import WEIBULL
from bayeslife._maths.ops import Ops
from bayeslife._support.types import Value


class GumbelWeibull(Family):
    """F(t) = exp(-beta (exp(z) - 1)^(-1 / spread)), with z = (t / scale)^shape."""

    name = "gumbel_weibull"
    parameters = (
        SCALE,
        EXPONENT,
        Parameter("beta", starts=(0.1, 0.7, 2, 10), spread=2.0, _reach=150),
        Parameter("spread", starts=(0.2, 1, 4, 20)),
    )

    def _log_neg_logcdf(
        self, xp: Ops, t: Value, scale: Value, shape: Value, beta: Value, spread: Value
    ) -> Value:
        return xp.log(beta) - xp.log_expm1_exp(shape * log_ratio(xp, t, scale)) / spread

    def logpdf(self, xp: Ops, t: Value, scale: Value, shape: Value, beta: Value, spread: Value) -> Value:
        y = self._log_neg_logcdf(xp, t, scale, shape, beta, spread)
        log_slope = WEIBULL.log_hazard(xp, t, scale, shape) - WEIBULL.logcdf(xp, t, scale, shape)
        return y - xp.exp(y) - xp.log(spread) + log_slope

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return -xp.exp(self._log_neg_logcdf(xp, t, *params))

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return xp.log1mexp_neg_exp(self._log_neg_logcdf(xp, t, *params))

    def quantile(
        self, xp: Ops, logp: Value, logq: Value, scale: Value, shape: Value, beta: Value, spread: Value
    ) -> Value:
        return scale * xp.exp(xp.log_softplus(spread * (xp.log(beta) - xp.log_neg_log(logp, logq))) / shape)

    def tail_index(self, *params: Value) -> Value:
        return np.inf


GUMBEL_WEIBULL = GumbelWeibull()
