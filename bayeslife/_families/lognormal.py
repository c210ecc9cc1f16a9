"""The lognormal and Birnbaum-Saunders families, in which a function of time is standard normal."""

from typing import Any

import numpy as np

from bayeslife._families.base import SCALE, Family, Parameter, log_ratio
from bayeslife._maths.ops import LOG_2, LOG_SQRT_2PI, Ops
from bayeslife._support.types import Value


class _NormalScore(Family):
    def score(self, xp: Ops, t: Value, *params: Any, **_: Any) -> Value:
        raise NotImplementedError

    def log_slope(self, xp: Ops, t: Value, *params: Any, **_: Any) -> Value:
        """The log of the score's derivative in log time."""
        raise NotImplementedError

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        z = self.score(xp, t, *params)
        return self.log_slope(xp, t, *params) - LOG_SQRT_2PI - xp.log(t) - 0.5 * z * z

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return xp.log_ndtr(self.score(xp, t, *params))

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return xp.log_ndtr(-self.score(xp, t, *params))

    def tail_index(self, *params: Value) -> Value:
        return np.inf


class LogNormal(_NormalScore):
    """F(t) = Phi((log t - mu) / sigma)."""

    name = "lognormal"
    parameters = (Parameter("mu", "log_scale"), Parameter("sigma", "inverse_exponent"))
    _unimodal = True

    def score(self, xp: Ops, t: Value, mu: Value, sigma: Value) -> Value:
        return (xp.log(t) - mu) / sigma

    def log_slope(self, xp: Ops, t: Value, mu: Value, sigma: Value) -> Value:
        return -xp.log(sigma)

    def quantile(self, xp: Ops, logp: Value, logq: Value, mu: Value, sigma: Value) -> Value:
        return xp.exp(mu + sigma * xp.normal_quantile(logp, logq))

    def moment(self, order: float, mu: Value, sigma: Value) -> Value:
        return np.exp(order * mu + (order * sigma) ** 2 / 2)


class BirnbaumSaunders(_NormalScore):
    """F(t) = Phi((sqrt(u) - 1 / sqrt(u)) / shape), with u = t / scale."""

    name = "birnbaum_saunders"
    parameters = (SCALE, Parameter("shape", starts=(0.03, 0.2, 0.7, 2.5, 10)))

    def score(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return 2 * xp.sinh(log_ratio(xp, t, scale) / 2) / shape

    def log_slope(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        logu = log_ratio(xp, t, scale)
        return xp.softplus(logu) - logu / 2 - LOG_2 - xp.log(shape)

    def quantile(self, xp: Ops, logp: Value, logq: Value, scale: Value, shape: Value) -> Value:
        half = shape * xp.normal_quantile(logp, logq) / 2
        root = xp.abs(half) + xp.sqrt(1 + half * half)
        return scale * xp.where(half < 0, 1 / root, root) ** 2

    def moment(self, order: float, scale: Value, shape: Value) -> Value:
        return scale * (1 + shape**2 / 2) if order == 1 else super().moment(order, scale, shape)


LOGNORMAL, BIRNBAUM_SAUNDERS = LogNormal(), BirnbaumSaunders()
