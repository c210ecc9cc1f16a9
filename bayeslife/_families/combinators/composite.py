"""What families that are made of several labelled parts have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

from bayeslife._families.base import Family
from bayeslife._families.combinators.compound import Compound
from bayeslife._families.structure import Part, Structure
from bayeslife._support.types import Value


class Composite(Compound):
    """A part's parameters are named ``label:parameter``. Any that belong to the whole come last."""

    # The public function that makes it, and its key in a recipe.
    maker: str
    # Whether the data say which part each failure came from.
    is_recorded = False

    def __init__(self, members: Mapping[str, Family]) -> None:
        self.members = dict(members)
        self.name = f"{self.maker}({', '.join(family.name for family in members.values())})"
        self.parameters = tuple(
            replace(parameter, name=f"{label}:{parameter.name}")
            for label, family in members.items()
            for parameter in family.parameters
        )

    def inner(self, values: Sequence[Any]) -> list[Part]:
        return self._structure.parts(values)

    def keeping(self, labels: Sequence[str]) -> Family:
        """The family with only some of its parts."""
        kept = [self.members[label] for label in labels]
        return type(self)({str(i): family for i, family in enumerate(kept, 1)}) if len(kept) > 1 else kept[0]

    def mapped(self, change: Callable[[Family], Family]) -> Family:
        members = {label: change(family) for label, family in self.members.items()}
        return self if members == self.members else type(self)(members)

    @cached_property
    def _structure(self) -> Structure:
        own = super()._structure
        first, *others = {family._structure.effect for family in self.members.values()}
        return own._replace(
            effect="location" if others else first,
            members=tuple(self.members.items()),
            is_scalable=own.is_scalable and len(self.members) == 1,
            components=tuple(self.members),
            modes=tuple(self.members) if self.is_recorded else (),
        )

    def _support_start(self, xp: Any, params: Sequence[Value]) -> Value:
        return reduce(xp.minimum, (family._support_start(xp, own) for _, family, own in self.inner(params)))

    def _recipe(self) -> dict[str, Any]:
        return {self.maker: {label: family._recipe() for label, family in self.members.items()}}
