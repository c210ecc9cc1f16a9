"""What families that are made of several labelled parts have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Self

import numpy as np

from bayeslife._families.base import Effect, Family, Part
from bayeslife._maths.ops import Ops
from bayeslife._observations.observations import Observations
from bayeslife._support.types import Array, Value


class Composite(Family):
    """A part's parameters are named ``label:parameter``. Any that belong to the whole come last."""

    # The public function that makes it, and its key in a recipe.
    maker: str

    def __init__(self, members: Mapping[str, Family]) -> None:
        self.members = dict(members)
        self.name = f"{self.maker}({', '.join(family.name for family in members.values())})"
        self.parameters = tuple(
            replace(parameter, name=f"{label}:{parameter.name}")
            for label, family in members.items()
            for parameter in family.parameters
        )

    def _parts(self, values: Sequence[Any]) -> list[Part]:
        parts, start = [], 0
        for label, family in self.members.items():
            parts.append(Part(label, family, values[start : start + len(family.parameters)]))
            start += len(family.parameters)
        return parts

    def _origins(self) -> tuple[str, ...]:
        return tuple(self.members)

    def _keeping(self, modes: Sequence[str]) -> Family:
        kept = [self.members[label] for label in modes]
        return type(self)({str(i): family for i, family in enumerate(kept, 1)}) if len(kept) > 1 else kept[0]

    def _changed(self, change: Callable[[Family], Family]) -> Self:
        members = {label: change(family) for label, family in self.members.items()}
        return self if members == self.members else type(self)(members)

    def _around_core(self, change: Callable[[Family], Family]) -> Family:
        return self._changed(lambda family: family._around_core(change))

    def _for_data(self, observations: Observations) -> Family:
        return self._changed(lambda family: family._for_data(observations))

    @property
    def _effect(self) -> Effect:
        first, *others = {family._effect for family in self.members.values()}
        return "location" if others else first

    @property
    def _is_scalable(self) -> bool:
        return len(self.members) == 1 and super()._is_scalable

    def _without_ratios(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        moved = [v for _, family, own in self._parts(params) for v in family._without_ratios(xp, own)]
        return [*moved, *params[len(moved) :]]

    def _support_start(self, xp: Any, params: Sequence[Value]) -> Value:
        return reduce(xp.minimum, (family._support_start(xp, own) for _, family, own in self._parts(params)))

    def _threshold_limit(self, name: str, observations: Observations) -> float:
        # Another part can account for any failure but the last.
        return super()._threshold_limit(name, observations.take(_last_failure(observations)))

    def _bends(self) -> Array:
        return np.unique(np.concatenate([family._bends() for family in self.members.values()]))

    def _unseen(self, first: float, last: float) -> str:
        return max(family._unseen(first, last) for family in self.members.values())

    def _recipe(self) -> dict[str, Any]:
        return {self.maker: {label: family._recipe() for label, family in self.members.items()}}


def _last_failure(o: Observations) -> Array:
    """The row of the last failure; all rows if there is none."""
    rows = np.flatnonzero(o.failed & (o.count > 0))
    return rows[[o.upper[rows].argmax()]] if len(rows) else np.arange(len(o))
