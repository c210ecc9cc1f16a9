"""Families that reshape a base family's CDF: exponentiated-G, beta-G and U-R{GL}."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from bayeslife._families.base import Effect, Family, Parameter
from bayeslife._families.gamma import log_gamma_draws
from bayeslife._maths.incomplete import log_beta_tails
from bayeslife._maths.ops import LOG_2, NEGLIGIBLE, NUMPY, Ops
from bayeslife._observations.observations import Observations
from bayeslife._support.types import Array, Value


class Generated(Family):
    """A base family with extra parameters after its own."""

    generator: ClassVar[str]
    extra: ClassVar[tuple[Parameter, ...]]
    # The extra parameters' value that gives back the base.
    neutral: ClassVar[float] = 1.0

    def __init__(self, base: Family, name: str | None = None) -> None:
        self.base, self.name = base, name or f"{self.generator}({base.name})"
        self.parameters = base.parameters
        for parameter in self.extra:
            free_name = parameter.name
            while free_name in self._names:
                free_name += "_outer"
            self.parameters += (replace(parameter, name=free_name),)

    def split(self, params: Sequence[Value]) -> tuple[Value, ...]:
        """The base's parameters as one item, then the extra ones."""
        n = len(self.base.parameters)
        return (params[:n], *params[n:])

    def base_tails(self, xp: Ops, t: Value, inner: Sequence[Value]) -> tuple[Value, Value]:
        """The base's log CDF and log survival."""
        return self.base.logcdf(xp, t, *inner), self.base.logsf(xp, t, *inner)

    def starts(self, p: Array, t: Array) -> list[tuple[float, ...]]:
        return [(*start, *[self.neutral] * len(self.extra)) for start in self.base.starts(p, t)]

    def _support_start(self, xp: Any, params: Sequence[Value]) -> Value:
        inner, *extra = self.split(params)
        own = (v for p, v in zip(self.extra, extra, strict=True) if p.role == "threshold")
        return sum(own, self.base._support_start(xp, inner))

    @property
    def _effect(self) -> Effect:
        # Reshaping a CDF keeps only a ratio of times.
        return "time" if self.base._effect == "time" else "location"

    @property
    def _is_scalable(self) -> bool:
        return self.base._is_scalable and super()._is_scalable

    def _without_ratios(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        inner, *extra = self.split(params)
        return [*self.base._without_ratios(xp, inner), *extra]

    def _layers(self) -> list[Family]:
        return [self, *self.base._layers()]

    def _threshold_limit(self, name: str, observations: Observations) -> float:
        if name in self.base._names:
            return self.base._threshold_limit(name, observations)
        return super()._threshold_limit(name, observations)

    def _unseen(self, first: float, last: float) -> str:
        return self.base._unseen(first, last)

    def _definition(self) -> str:
        return (
            f"{super()._definition()}\n\nThe base is the {self.base.name} family: {self.base._definition()}"
        )

    def _steps(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        is_delayed = any(parameter.role == "threshold" for parameter in self.extra)
        return () if is_delayed else self.base._steps(xp, params[: len(self.base.parameters)])

    def _bends(self) -> Array:
        return self.base._bends()

    def _for_data(self, observations: Observations) -> Family:
        base = self.base._for_data(observations)
        return self if base is self.base else type(self)(base, self.name)

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        reduced = [(type(self)(smaller), values) for smaller, values in self.base._submodels()]
        return [(self.base, dict.fromkeys(self._names[len(self.base.parameters) :], self.neutral)), *reduced]

    def _recipe(self) -> dict[str, Any]:
        return {"generator": self.generator, "base": self.base._recipe()}


def _log_complement_of_power(xp: Ops, logp: Value, logq: Value, power: Value) -> Value:
    """log(1 - p^power), where q = 1 - p."""
    return xp.log1mexp_neg_exp(xp.log(power) + xp.log_neg_log(logp, logq))


class Exponentiated(Generated):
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

    def tail_index(self, *params: Value) -> Value:
        return self.base.tail_index(*params[:-1])


class BetaGenerated(Generated):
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


class UniformGL(Generated):
    """F = (1 + G^lambda3 - (1 - G)^lambda4) / 2, an equal mixture of G^lambda3 and 1 - (1 - G)^lambda4."""

    generator = "ur_gl"
    _is_ambiguous = True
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
