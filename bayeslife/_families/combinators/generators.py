"""Families that reshape a base family's CDF: exponentiated-G, beta-G and U-R{GL}."""

from collections.abc import Sequence

import numpy as np

from bayeslife._families.base import Family, Parameter
from bayeslife._families.combinators.compound import Wrapper
from bayeslife._families.gamma import log_gamma_draws
from bayeslife._families.structure import Structure
from bayeslife._maths.incomplete import log_beta_tails
from bayeslife._maths.ops import LOG_2, NEGLIGIBLE, NUMPY, Ops
from bayeslife._support.types import Array, Value


class _Reshaped(Wrapper):
    neutral = 1.0

    def _amended(self, structure: Structure) -> Structure:
        # Reshaping a CDF keeps only a ratio of times.
        return structure if structure.effect == "time" else structure._replace(effect="location")


def _log_complement_of_power(xp: Ops, logp: Value, logq: Value, power: Value) -> Value:
    """log(1 - p^power), where q = 1 - p."""
    return xp.log1mexp_neg_exp(xp.log(power) + xp.log_neg_log(logp, logq))


class Exponentiated(_Reshaped):
    """F = G^power."""

    generator = "exponentiated"
    extra = (Parameter("power", starts=(0.03, 0.25, 1, 6, 80), spread=2.0, _reach=150),)

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, power = self.split(params)
        return xp.log(power) + self.base.logpdf(xp, t, *inner) + (power - 1) * self.base.logcdf(xp, t, *inner)

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, power = self.split(params)
        return power * self.base.logcdf(xp, t, *inner)

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, power = self.split(params)
        return _log_complement_of_power(xp, *self.base_tails(xp, t, inner), power)

    def quantile(self, xp: Ops, logp: Value, logq: Value, *params: Value) -> Value:
        inner, power = self.split(params)
        return self.base.quantile(
            xp, logp / power, _log_complement_of_power(xp, logp, logq, 1 / power), *inner
        )


class BetaGenerated(_Reshaped):
    """F = I_G(a, b), the regularised incomplete beta function at G."""

    generator = "beta_generated"
    extra = (
        Parameter("a", starts=(0.2, 1, 5, 40), spread=2.0),
        Parameter("b", starts=(0.2, 1, 5, 40), spread=2.0),
    )

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, a, b = self.split(params)
        logcdf, logsf = self.base_tails(xp, t, inner)
        return self.base.logpdf(xp, t, *inner) + (a - 1) * logcdf + (b - 1) * logsf - xp.betaln(a, b)

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, a, b = self.split(params)
        return log_beta_tails(xp, a, b, *self.base_tails(xp, t, inner))[0]

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, a, b = self.split(params)
        return log_beta_tails(xp, a, b, *self.base_tails(xp, t, inner))[1]

    def quantile(self, xp: Ops, logp: Value, logq: Value, *params: Value) -> Value:
        inner, a, b = self.split(params)
        if xp.numeric and np.any(np.isfinite(logp + logq) & (np.minimum(logp, logq) < -30)):
            # SciPy's inverse loses its way in the far tails.
            return super().quantile(xp, logp, logq, *params)

        def log_inverse(a: Value, b: Value, logp: Value) -> Value:
            leading = (logp + xp.log(a) + xp.betaln(a, b)) / a
            return xp.where(leading < NEGLIGIBLE, leading, xp.log(xp.betaincinv(a, b, xp.exp(logp))))

        logx, log1mx = log_inverse(a, b, logp), log_inverse(b, a, logq)
        is_lower = (logp < -15) | ((logq >= -15) & (logx < log1mx))
        return self.base.quantile(xp, *xp.both_tails(is_lower, xp.where(is_lower, logx, log1mx)), *inner)

    def random(self, rng: np.random.Generator, size: tuple[int, ...], *params: Value) -> Array:
        inner, a, b = self.split(params)
        log_odds = log_gamma_draws(rng, size, a) - log_gamma_draws(rng, size, b)
        return self.base.quantile(NUMPY, -NUMPY.softplus(-log_odds), -NUMPY.softplus(log_odds), *inner)

    def tail_index(self, *params: Value) -> Value:
        inner, _, b = self.split(params)
        return self.base.tail_index(*inner) * b

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return [(Exponentiated(self.base), {self._names[-1]: 1.0}), *super()._submodels()]


class UniformGL(_Reshaped):
    """F = (1 + G^lambda3 - (1 - G)^lambda4) / 2, an equal mixture of G^lambda3 and 1 - (1 - G)^lambda4."""

    generator = "ur_gl"
    # The starts put either half of the mixture early and the other late, by a little and by a lot.
    extra = (
        Parameter("lambda3", starts=(0.04, 0.25, 1.3, 6, 40, 800), spread=2.5, _reach=150),
        Parameter("lambda4", starts=(0.02, 0.15, 0.6, 1.8, 7, 80), spread=2.0, _reach=150),
    )

    def __init__(self, base: Family, name: str | None = None) -> None:
        super().__init__(base, name)
        self._log_linear = base._log_linear

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, lambda3, lambda4 = self.split(params)
        logcdf, logsf = self.base_tails(xp, t, inner)
        halves = xp.log(lambda3) + (lambda3 - 1) * logcdf, xp.log(lambda4) + (lambda4 - 1) * logsf
        return self.base.logpdf(xp, t, *inner) + xp.logaddexp(*halves) - LOG_2

    @staticmethod
    def _log_tail(xp: Ops, logp: Value, logq: Value, own: Value, other: Value) -> Value:
        """log((p^own + 1 - q^other) / 2), where q = 1 - p. Only a far tail needs to be summed in logs."""
        rest = (xp.exp(other * logq) - xp.expm1(own * logp)) / 2
        direct = xp.logaddexp(own * logp, _log_complement_of_power(xp, logq, logp, other)) - LOG_2
        # The first form is much the cheaper, and loses three digits at most.
        return xp.where(rest < 0.999, xp.log1p(-xp.minimum(rest, 0.9999)), direct)

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, lambda3, lambda4 = self.split(params)
        return self._log_tail(xp, *self.base_tails(xp, t, inner), lambda3, lambda4)

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, lambda3, lambda4 = self.split(params)
        return self._log_tail(xp, *self.base_tails(xp, t, inner)[::-1], lambda4, lambda3)

    def random(self, rng: np.random.Generator, size: tuple[int, ...], *params: Value) -> Array:
        inner, lambda3, lambda4 = self.split(params)
        is_first_half = rng.random(size) < 0.5
        log_tail = -rng.standard_exponential(size) / np.where(is_first_half, lambda3, lambda4)
        return self.base.quantile(NUMPY, *NUMPY.both_tails(is_first_half, log_tail), *inner)

    def tail_index(self, *params: Value) -> Value:
        inner, _, lambda4 = self.split(params)
        return self.base.tail_index(*inner) * np.minimum(1.0, lambda4)
