"""Lives whose hazard passes from that of one set of parameters to another's. They work on NumPy arrays only."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from bayeslife._distribution import evaluate
from bayeslife._families.background import WithBackground
from bayeslife._families.base import Family, HazardFamily, Parameter
from bayeslife._families.competing import Competing
from bayeslife._maths.ops import Ops
from bayeslife._support.types import Array, Value

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# Panels crowd at the start, where a hazard may be unbounded.
_PANELS = np.linspace(0, 1, 9) ** 2


class Switching(HazardFamily):
    """Its parameters are a base family's in each of several stages, and then some ages."""

    def __init__(self, base: Family, n_stages: int, n_ages: int) -> None:
        self.base, self.name, self.n_stages = base, base.name, n_stages
        size = n_stages * len(base.parameters) + n_ages
        self.parameters = tuple(Parameter(f"value{i}", "known") for i in range(size))

    @classmethod
    def joined(
        cls, family: Family, stages: Sequence[Sequence[Array]], ages: Sequence[Array]
    ) -> tuple[Family, list[Array]]:
        """The family and its parameters. A background hazard stays, and each failure mode switches alone."""
        if (net := family._net()) is not family:
            size = len(net.parameters)
            inner, params = cls.joined(net, [stage[:size] for stage in stages], ages)
            return WithBackground(inner, cast(WithBackground, family).background), [
                *params,
                *stages[0][size:],
            ]
        if family._modes():
            by_mode = zip(*(family._parts(stage) for stage in stages), strict=True)
            lives = {
                own[0].label: cls.joined(own[0].family, [part.values for part in own], ages)
                for own in by_mode
            }
            modes = Competing({label: inner for label, (inner, _) in lives.items()})
            return modes, [value for _, params in lives.values() for value in params]
        return cls(family, len(stages), len(ages)), [*(value for stage in stages for value in stage), *ages]

    def _split(self, params: Sequence[Value]) -> tuple[list[Sequence[Value]], Sequence[Value]]:
        size = len(self.base.parameters)
        return [params[k * size : (k + 1) * size] for k in range(self.n_stages)], params[
            self.n_stages * size :
        ]

    def _between(self, start: Value, end: Value, stage: Sequence[Value]) -> Array:
        """The log survival from one age to another, which is 0 unless the second is later."""
        fall = evaluate.logsf(self.base, end, stage) - evaluate.logsf(self.base, start, stage)
        return np.where(end > start, np.fmin(np.where(np.isnan(fall), -np.inf, fall), 0.0), 0.0)

    def _reached(self, logq: Value, start: Value, stage: Sequence[Value]) -> Array:
        """The age by which the log survival since `start` falls to `logq`, if the stage lasts."""
        return evaluate.conditional_quantile(self.base, np.minimum(logq, 0.0), start, stage)

    def log_cumulative_hazard(self, xp: Ops, t: Value, *params: Value) -> Value:
        return np.log(-self.logsf(xp, t, *params))

    def _bends(self) -> Array:
        return self.base._bends()

    def _kinks(self, params: Sequence[Value]) -> list[Value]:
        stages, ages = self._split(params)
        return [*self.base._kinks(stages[0]), *ages]

    @property
    def _is_scalable(self) -> bool:
        return False


class Piecewise(Switching):
    """Each later stage's hazard takes over at its age. A stage that never comes has an infinite one."""

    def _spans(self, params: Sequence[Value]) -> list[tuple[Value, Value, Sequence[Value]]]:
        stages, ages = self._split(params)
        return list(zip([0.0, *ages], [*ages, np.inf], stages, strict=True))

    def _latest(self, t: Value, params: Sequence[Value], value: Callable[[Sequence[Value]], Array]) -> Array:
        (_, _, first), *later = self._spans(params)
        values = value(first)
        for start, _, stage in later:
            values = np.where(t > start, value(stage), values) if np.any(t > start) else values
        return values

    def log_hazard(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self._latest(t, params, lambda stage: evaluate.log_hazard(self.base, t, stage))

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        spans = (span for span in self._spans(params) if np.any(t > span[0]))
        return sum((self._between(start, np.minimum(t, end), stage) for start, end, stage in spans), 0.0 * t)

    def quantile(self, xp: Ops, logp: Value, logq: Value, *params: Value) -> Value:
        t: Any = np.inf
        for start, end, stage in self._spans(params):
            is_open = np.isinf(t) & (start < np.inf)
            if not is_open.any():
                break
            reached = self._reached(logq, np.where(start < np.inf, start, 1.0), stage)
            t = np.where(is_open & (reached <= end), reached, t)
            logq = logq - self._between(start, np.where(end < np.inf, end, 0.0), stage)
        return t

    def tail_index(self, *params: Value) -> Value:
        return self._latest(np.inf, params, lambda stage: evaluate.tail_index(self.base, stage))


class Waning(Switching):
    """The log ratio of the first stage's hazard to the second's shrinks evenly to nothing between two ages."""

    def log_hazard(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self._log_hazards(t, params)[0]

    def _log_hazards(self, t: Value, params: Sequence[Value]) -> tuple[Array, Array]:
        """The waning one, and the second stage's."""
        stages, (start, end) = self._split(params)
        own, other = (evaluate.log_hazard(self.base, t, stage) for stage in stages)
        left = np.divide(end - t, end - start)
        return np.where(t <= start, own, np.where(t >= end, other, left * own + (1 - left) * other)), other

    def _while_waning(self, t: Value, params: Sequence[Value]) -> Array:
        """The log survival from the first age to `t`, which is at most the second.

        Quadrature gives only each panel's mean hazard ratio, so a hazard's own jumps and poles do no harm.
        """
        t, *params = (np.asarray(value)[..., None] for value in (t, *params))
        (_, other), (start, _) = self._split(params)
        edges = start + (t - start) * _PANELS
        falls = np.diff(evaluate.logsf(self.base, edges, other))
        nodes = edges[..., :-1, None] + np.diff(edges)[..., None] * (_NODES + 1) / 2
        mixed, plain = self._log_hazards(nodes, [value[..., None] for value in params])
        top = plain.max(axis=-1, keepdims=True)
        ratios = (np.exp(mixed - top) @ _WEIGHTS) / (np.exp(plain - top) @ _WEIGHTS)
        return np.where(np.isnan(ratios) | (falls == 0), 0.0, ratios * falls).sum(axis=-1)

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        (own, other), (start, end) = self._split(params)
        logsf = evaluate.logsf(self.base, np.minimum(t, start), own)
        if np.any(t >= end):
            logsf = (
                logsf
                + np.where(t >= end, self._while_waning(end, params), 0.0)
                + self._between(end, t, other)
            )
        logsf, t, start, end, *params = np.broadcast_arrays(logsf, t, start, end, *params)
        logsf, is_within = logsf.copy(), (t > start) & (t < end)
        if is_within.any():
            logsf[is_within] += self._while_waning(t[is_within], [value[is_within] for value in params])
        return logsf

    def quantile(self, xp: Ops, logp: Value, logq: Value, *params: Value) -> Value:
        from scipy.optimize.elementwise import find_root

        (own, other), (start, end) = self._split(params)
        before = evaluate.logsf(self.base, start, own)
        after = before + self._while_waning(end, params)
        early = evaluate.quantile(self.base, logp, logq, own)
        t = np.where(logq >= before, early, self._reached(logq - after, end, other))
        is_within = (logq < before) & (logq > after)
        if is_within.any():
            low, high, *args = (
                np.broadcast_to(v, t.shape)[is_within] for v in (start, end, logq - before, *params)
            )
            t[is_within] = find_root(
                lambda t, fall, *own: np.where(t > own[-2], self._while_waning(t, own), 0.0) - fall,
                (low, high),
                args=tuple(args),
                tolerances={"xrtol": 1e-13},
            ).x
        return t

    def tail_index(self, *params: Value) -> Value:
        return self.base.tail_index(*self._split(params)[0][1])
