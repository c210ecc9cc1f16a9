"""The gamma family."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayeslife._families.base import SCALE, Family, Parameter, log_ratio
from bayeslife._families.weibull import EXPONENTIAL
from bayeslife._maths.incomplete import log_gamma_tails
from bayeslife._maths.ops import Ops
from bayeslife._support.types import Array, Value


def log_gamma_draws(rng: np.random.Generator, size: tuple[int, ...], shape: Value) -> Array:
    """Logs of gamma variates, which do not underflow when the shape is small."""
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape


class Gamma(Family):
    """F(t) = P(shape, t / scale), the regularised incomplete gamma function."""

    name = "gamma"
    parameters = (SCALE, Parameter("shape", starts=(0.2, 1, 5, 40, 1000), spread=2.5, _widens=-0.5))

    def logpdf(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        logu = log_ratio(xp, t, scale)
        return shape * logu - xp.exp(logu) - xp.gammaln(shape) - xp.log(t)

    def logcdf(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return log_gamma_tails(xp, shape, log_ratio(xp, t, scale))[0]

    def logsf(self, xp: Ops, t: Value, scale: Value, shape: Value) -> Value:
        return log_gamma_tails(xp, shape, log_ratio(xp, t, scale))[1]

    def quantile(self, xp: Ops, logp: Value, logq: Value, scale: Value, shape: Value) -> Value:
        if xp.numeric and np.any(np.isfinite(logp + logq) & (np.minimum(logp, logq) < -690)):
            # The probability itself underflows.
            return super().quantile(xp, logp, logq, scale, shape)
        lower, upper = xp.gammaincinv(shape, xp.exp(logp)), xp.gammainccinv(shape, xp.exp(logq))
        return scale * xp.where(logp < logq, lower, upper)

    def random(self, rng: np.random.Generator, size: tuple[int, ...], scale: Value, shape: Value) -> Array:
        return scale * rng.standard_gamma(shape, size)

    def tail_index(self, scale: Value, shape: Value) -> Value:
        return np.inf

    def moment(self, order: float, scale: Value, shape: Value) -> Value:
        return scale**order * special.poch(shape, order)

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return [(EXPONENTIAL, {"shape": 1.0})]


GAMMA = Gamma()
