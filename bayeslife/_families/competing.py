"""A system that fails by the first of several independent failure modes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from bayeslife._families.base import Effect, Family, Part
from bayeslife._maths.ops import Ops
from bayeslife._support.types import Array, Value


class Competing(Family):
    """S = the product of the modes' survival functions. A mode's parameters are named ``mode:parameter``."""

    def __init__(self, modes: Mapping[str, Family]) -> None:
        self.modes = dict(modes)
        names = {family.name for family in modes.values()}
        self.name = names.pop() if len(names) == 1 else ", ".join(f"{m}: {f.name}" for m, f in modes.items())
        self.parameters = tuple(
            replace(parameter, name=f"{mode}:{parameter.name}")
            for mode, family in modes.items()
            for parameter in family.parameters
        )

    def _parts(self, values: Sequence[Any]) -> list[Part]:
        parts, start = [], 0
        for mode, family in self.modes.items():
            parts.append(Part(mode, family, values[start : start + len(family.parameters)]))
            start += len(family.parameters)
        return parts

    def _modes(self) -> tuple[str, ...]:
        return tuple(self.modes)

    def _keeping(self, modes: Sequence[str]) -> Family:
        return Competing({mode: self.modes[mode] for mode in modes})

    @property
    def _effect(self) -> Effect:
        first, *others = {family._effect for family in self.modes.values()}
        return "location" if others else first

    def _without_ratios(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        return [v for _, family, own in self._parts(params) for v in family._without_ratios(xp, own)]

    def _support_start(self, xp: Any, params: Sequence[Value]) -> Value:
        return reduce(xp.minimum, (family._support_start(xp, own) for _, family, own in self._parts(params)))

    def _log_subdensity(self, xp: Ops, t: Value, mode: int, params: Sequence[Value]) -> Value:
        return sum(
            (family.logpdf if i == mode else family.logsf)(xp, t, *own)
            for i, (_, family, own) in enumerate(self._parts(params))
        )

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return reduce(xp.logaddexp, (self._log_subdensity(xp, t, i, params) for i in range(len(self.modes))))

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return sum(family.logsf(xp, t, *own) for _, family, own in self._parts(params))

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        # Fail by the first mode, or survive it and fail by the second, and so on.
        terms, survived = [], 0.0
        for _, family, own in self._parts(params):
            terms.append(survived + family.logcdf(xp, t, *own))
            survived = survived + family.logsf(xp, t, *own)
        return xp.sharpen(reduce(xp.logaddexp, terms), survived)

    def random(self, rng: np.random.Generator, size: tuple[int, ...], *params: Value) -> Array:
        return reduce(np.minimum, (family.random(rng, size, *own) for _, family, own in self._parts(params)))

    def tail_index(self, *params: Value) -> Value:
        return sum(family.tail_index(*own) for _, family, own in self._parts(params))

    def _recipe(self) -> dict[str, Any]:
        return {"modes": {mode: family._recipe() for mode, family in self.modes.items()}}
