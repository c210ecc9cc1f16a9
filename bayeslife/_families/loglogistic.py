"""The log-logistic family."""

from collections.abc import Sequence

import numpy as np

from bayeslife._families.base import EXPONENT, SCALE, Family, log_ratio
from bayeslife._families.structure import Effect
from bayeslife._maths.ops import Ops
from bayeslife._support.types import Value


class LogLogistic(Family):
    """S(t) = 1 / (1 + (t / scale)^shape)."""

    name = "loglogistic"
    parameters = (SCALE, EXPONENT)
    _unimodal = _log_linear = True

    def logpdf(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return xp.log(shape) - xp.log(t) + self.logcdf(xp, t, scale, shape) + self.logsf(xp, t, scale, shape)

    def logcdf(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return -xp.softplus(-(shape * log_ratio(xp, t, scale)))

    def logsf(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return -xp.softplus(shape * log_ratio(xp, t, scale))

    def quantile(self, xp: Ops, logp: Value, logq: Value, scale: Value, shape: Value) -> Value:
        return scale * xp.exp((logp - logq) / shape)

    def tail_index(self, scale: Value, shape: Value) -> Value:
        return shape

    def moment(self, order: float, scale: Value, shape: Value) -> Value:
        return scale**order / np.sinc(order / shape)

    def _times_ratio(
        self, xp: Ops, effect: Effect, log_ratio: Value, params: Sequence[Value]
    ) -> Sequence[Value] | None:
        scale, shape = params
        return [scale * xp.exp(-log_ratio / shape), shape] if effect == "odds" else None


LOGLOGISTIC = LogLogistic()
