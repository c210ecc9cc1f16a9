"""Families that are made of other families, and the wrappers among them, which have just one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayeslife._families.base import Family, Parameter
from bayeslife._families.structure import Part, Structure
from bayeslife._maths.ops import Ops
from bayeslife._observations.observations import Observations
from bayeslife._support.types import Array, Value


class Compound(Family):
    """A family that is made of others. Its own parameters come after theirs."""

    def inner(self, values: Sequence[Any]) -> list[Part]:
        """The families that it is directly made of, each with its share of some values given by parameter."""
        raise NotImplementedError

    def mapped(self, change: Callable[[Family], Family]) -> Family:
        """The same kind of family, with a change made to each `inner` one."""
        raise NotImplementedError

    def log_shares(self, lower: Array, upper: Array, params: Sequence[Array]) -> list[Array]:
        """The log chance of each of its components, for a life that ends in ``(lower, upper]`` or at both."""
        raise NotImplementedError

    def _knots(self) -> Array:
        return np.unique(np.concatenate([part.family._knots() for part in self.inner(())]))

    def _for_data(self, observations: Observations) -> Family:
        return self.mapped(lambda family: family._for_data(observations))


def walk(family: Family) -> Iterator[Family]:
    """The family and all that it is made of, at any depth."""
    yield family
    for part in family.inner(()) if isinstance(family, Compound) else ():
        yield from walk(part.family)


def log_shares(family: Family, lower: Array, upper: Array, params: Sequence[Array]) -> list[Array]:
    """`Compound.log_shares`; a family of one piece has the whole share."""
    if isinstance(family, Compound) and (
        family._structure.components or family._structure.core is not family
    ):
        return family.log_shares(lower, upper, params)
    return [np.zeros(np.broadcast_shapes(*map(np.shape, (lower, *params))))]


class Wrapper(Compound):
    """A base family with `extra` parameters. What a subclass does not change is the base's."""

    # Its key in a recipe.
    generator: ClassVar[str]
    extra: tuple[Parameter, ...]
    # The extra parameters' value that gives back the base.
    neutral: ClassVar[float] = 0.0

    def __init__(self, base: Family, name: str | None = None) -> None:
        self.base, self.name = base, name or f"{self.generator}({base.name})"
        self.parameters = base.parameters
        for parameter in self.extra:
            free_name = parameter.name
            while free_name in self._names:
                free_name += "_outer"
            self.parameters += (replace(parameter, name=free_name),)

    def around(self, base: Family) -> Family:
        """The same wrapper around another base."""
        return type(self)(base)

    def inner(self, values: Sequence[Any]) -> list[Part]:
        return [Part("", self.base, values[: len(self.base.parameters)])]

    def mapped(self, change: Callable[[Family], Family]) -> Family:
        base = change(self.base)
        return self if base is self.base else self.around(base)

    def split(self, params: Sequence[Value]) -> tuple[Value, ...]:
        """The base's parameters as one item, then the extra ones."""
        n = len(self.base.parameters)
        return (params[:n], *params[n:])

    def base_tails(self, xp: Ops, t: Value, inner: Sequence[Value]) -> tuple[Value, Value]:
        """The base's log CDF and log survival."""
        return self.base.logcdf(xp, t, *inner), self.base.logsf(xp, t, *inner)

    def tail_index(self, *params: Value) -> Value:
        return self.base.tail_index(*self.split(params)[0])

    def starts(self, p: Array, t: Array) -> list[tuple[float, ...]]:
        return [(*start, *[self.neutral] * len(self.extra)) for start in self.base.starts(p, t)]

    @cached_property
    def _structure(self) -> Structure:
        own, base = super()._structure, self.base._structure
        return self._amended(
            own._replace(
                effect=base.effect,
                layers=(self, *base.layers),
                is_scalable=own.is_scalable and base.is_scalable,
            )
        )

    def _amended(self, structure: Structure) -> Structure:
        """Its structure, given that of a wrapper which changes nothing."""
        return structure

    def _support_start(self, xp: Any, params: Sequence[Value]) -> Value:
        return self.base._support_start(xp, self.split(params)[0])

    def _steps(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        return self.base._steps(xp, self.split(params)[0])

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        neutral = dict.fromkeys(self._names[len(self.base.parameters) :], self.neutral)
        return [(self.base, neutral), *self._around_submodels()]

    def _around_submodels(self) -> list[tuple[Family, dict[str, float]]]:
        return [(self.around(smaller), values) for smaller, values in self.base._submodels()]

    def _recipe(self) -> dict[str, Any]:
        return {"generator": self.generator, "base": self.base._recipe()}
