"""Families that delay a base family's failures or spare some units: threshold and cure fraction."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bayeslife._families import numerics
from bayeslife._families.base import Family, Parameter
from bayeslife._families.combinators.compound import Wrapper, log_shares
from bayeslife._families.structure import Structure
from bayeslife._maths.ops import NUMPY, Operation, Ops
from bayeslife._support.types import Array, Value


class Modifier(Wrapper):
    """A wrapper that leaves its base's components and effect as they are."""

    def __init__(self, base: Family, name: str | None = None) -> None:
        super().__init__(base, name)
        self._log_linear = base._log_linear

    def _amended(self, structure: Structure) -> Structure:
        base = self.base._structure
        return structure._replace(core=base.core, components=base.components)


class Threshold(Modifier):
    """T = threshold + the base's lifetime."""

    generator = "with_threshold"
    # As shares of the first failure time.
    extra = (Parameter("threshold", "threshold", starts=(0.2, 0.7, 0.96)),)

    def _shifted(
        self, function: Operation, before: float, xp: Ops, t: Value, params: Sequence[Value]
    ) -> Value:
        inner, threshold = self.split(params)
        is_after = t > threshold
        return xp.where(is_after, function(xp, xp.where(is_after, t - threshold, t), *inner), before)

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self._shifted(self.base.logpdf, -np.inf, xp, t, params)

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self._shifted(self.base.logcdf, -np.inf, xp, t, params)

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self._shifted(self.base.logsf, 0.0, xp, t, params)

    def quantile(self, xp: Ops, logp: Value, logq: Value, *params: Value) -> Value:
        return params[-1] + self.base.quantile(xp, logp, logq, *params[:-1])

    def random(self, rng: np.random.Generator, size: tuple[int, ...], *params: Value) -> Array:
        return params[-1] + self.base.random(rng, size, *params[:-1])

    def moment(self, order: float, *params: Value) -> Value:
        if order != int(order):
            return numerics.moment(self, order, params)
        inner, threshold = self.split(params)
        return threshold**order + sum(
            special.comb(order, k) * threshold ** (order - k) * self.base.moment(k, *inner)
            for k in range(1, int(order) + 1)
        )

    def log_shares(self, lower: Array, upper: Array, params: Sequence[Array]) -> list[Array]:
        inner, threshold = self.split(params)
        return log_shares(self.base, np.maximum(lower - threshold, 0.0), upper - threshold, inner)

    def _support_start(self, xp: Any, params: Sequence[Value]) -> Value:
        return super()._support_start(xp, params) + params[-1]

    def _steps(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        return ()


class Cure(Modifier):
    """S = cure + (1 - cure) S_base: the share `cure` never fails."""

    generator = "with_cure"
    extra = (Parameter("cure", "probability", starts=(0.1, 0.5)),)

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return xp.log1p(-params[-1]) + self.base.logpdf(xp, t, *params[:-1])

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return xp.log1p(-params[-1]) + self.base.logcdf(xp, t, *params[:-1])

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        inner, cure = self.split(params)
        rough = xp.logaddexp(xp.log(cure), xp.log1p(-cure) + self.base.logsf(xp, t, *inner))
        return xp.sharpen(rough, self.logcdf(xp, t, *params))

    def quantile(self, xp: Ops, logp: Value, logq: Value, *params: Value) -> Value:
        inner, cure = self.split(params)
        base_logp = xp.minimum(logp - xp.log1p(-cure), 0.0)
        rough = logq + xp.log1mexp(xp.minimum(xp.log(cure) - logq, 0.0)) - xp.log1p(-cure)
        t = self.base.quantile(xp, base_logp, xp.sharpen(rough, base_logp), *inner)
        return xp.where(logq <= xp.log(cure), np.inf, t)

    def random(self, rng: np.random.Generator, size: tuple[int, ...], *params: Value) -> Array:
        return np.where(rng.random(size) < params[-1], np.inf, self.base.random(rng, size, *params[:-1]))

    def tail_index(self, *params: Value) -> Value:
        return np.where(params[-1] > 0, 0.0, self.base.tail_index(*params[:-1]))

    def moment(self, order: float, *params: Value) -> Value:
        return self.base.moment(order, *params[:-1])

    def _log_between(self, xp: Ops, lower: Value, upper: Value, params: Sequence[Value]) -> Value:
        # Late on, both of this family's tails are all but constant.
        return xp.log1p(-params[-1]) + self.base._log_between(xp, lower, upper, params[:-1])

    def log_shares(self, lower: Array, upper: Array, params: Sequence[Array]) -> list[Array]:
        inner, cure = self.split(params)
        alive = np.where(lower > 0, self.base.logsf(NUMPY, lower, *inner), 0.0)
        uncured = np.where(upper < np.inf, 0.0, -NUMPY.softplus(special.logit(cure) - alive))
        return [share + uncured for share in log_shares(self.base, lower, upper, inner)]
