"""Relative survival: a known hazard from other causes, added to a family's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._families.base import Effect, Family, Parameter, Part
from bayeslife._maths.ops import Ops
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array, Value

BACKGROUND = "background"


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Hazards by stratum (rows) that hold from each of the `ages` (columns) to the next, and the last for ever.

    `strata` gives each row's values of the columns to `match`, as text. `age` is the column of ages at time 0.
    """

    ages: Array
    hazards: Array
    age: str
    match: tuple[str, ...]
    strata: tuple[tuple[str, ...], ...]

    @property
    def columns(self) -> tuple[str, ...]:
        """The data's columns that it is read by."""
        return self.age, *self.match

    @cached_property
    def _totals(self) -> Array:
        return np.c_[
            np.zeros(len(self.hazards)), np.cumsum(self.hazards[:, :-1] * np.diff(self.ages), axis=1)
        ]

    def _cell(self, age: Value, stratum: Value) -> tuple[Array, Array]:
        return np.asarray(stratum).astype(int), np.maximum(np.searchsorted(self.ages, age, "right") - 1, 0)

    def hazard(self, t: Value, age: Value, stratum: Value) -> Array:
        return self.hazards[self._cell(age + t, stratum)]

    def cumulative(self, t: Value, age: Value, stratum: Value) -> Array:
        start, end = self._cell(age, stratum), self._cell(age + t, stratum)
        before = self._totals[start] + self.hazards[start] * (age - self.ages[start[1]])
        total = self._totals[end] + self.hazards[end] * (age + t - self.ages[end[1]])
        # Within one cell, the difference would lose the digits of a short time.
        return np.where(start[1] == end[1], self.hazards[start] * t, total - before)

    def places(self, covariates: pd.DataFrame) -> tuple[Array, Array]:
        """Each row's age at time 0 and its stratum."""
        if covariates[self.age].dtype == "category":
            raise DataError(f"Column {self.age!r} must hold each unit's age at time 0, as a number.")
        ages = covariates[self.age].to_numpy(float)
        if (ages < self.ages[0]).any():
            raise DataError(
                f"Column {self.age!r} has the age {ages.min():g}, but the life table starts at {self.ages[0]:g}."
            )
        if not self.match:
            return ages, np.zeros(len(ages))
        codes, found = pd.MultiIndex.from_frame(covariates[list(self.match)]).factorize()
        keys = [tuple(map(stratum_key, values)) for values in found]
        for key in set(keys) - set(self.strata):
            wanted = ", ".join(f"{name} = {value!r}" for name, value in zip(self.match, key, strict=True))
            shown = "; ".join(", ".join(stratum) for stratum in self.strata[:8])
            raise DataError(f"The life table has no rows for {wanted}. It has: {shown}.")
        return ages, np.array([self.strata.index(key) for key in keys], float)[codes]


def stratum_key(value: Any) -> str:
    """A value as text that matches despite letter case and the difference between 1 and 1.0."""
    return (
        f"{value:.15g}"
        if isinstance(value, int | float | np.number | np.bool_)
        else str(value).strip().casefold()
    )


class WithBackground(Family):
    """h = the base's hazard + a known one: a constant, or a life table's at each unit's own age."""

    def __init__(self, base: Family, background: float | LifeTable) -> None:
        self.base, self.background, self.name = base, background, base.name
        self._log_linear = base._log_linear
        known = ("background_age", "background_stratum") if isinstance(background, LifeTable) else ()
        self.parameters = (*base.parameters, *(Parameter(name, "known", starts=(0.0,)) for name in known))

    def _own(self, params: Sequence[Any]) -> Sequence[Any]:
        return params[: len(self.base.parameters)]

    def _known_hazard(self, xp: Ops, t: Value, params: Sequence[Value]) -> Value:
        table = self.background
        return xp.known(table.hazard, t, *params[-2:]) if isinstance(table, LifeTable) else table

    def _known_logsf(self, xp: Ops, t: Value, params: Sequence[Value]) -> Value:
        table = self.background
        return -(xp.known(table.cumulative, t, *params[-2:]) if isinstance(table, LifeTable) else table * t)

    def _log_hazard(self, xp: Ops, t: Value, params: Sequence[Value]) -> Value:
        known = xp.log(xp.maximum(self._known_hazard(xp, t, params), 1e-300))
        return xp.logaddexp(self.base._log_hazard(xp, t, self._own(params)), known)

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self._log_hazard(xp, t, params) + self.logsf(xp, t, *params)

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self.base.logsf(xp, t, *self._own(params)) + self._known_logsf(xp, t, params)

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        survived = xp.minimum(self._known_logsf(xp, t, params), -1e-300)
        rough = xp.logaddexp(xp.log1mexp(survived), survived + self.base.logcdf(xp, t, *self._own(params)))
        return xp.sharpen(rough, self.logsf(xp, t, *params))

    def tail_index(self, *params: Value) -> Value:
        table = self.background
        last = (
            table.hazards[np.asarray(params[-1]).astype(int), -1] if isinstance(table, LifeTable) else table
        )
        return np.where(last > 0, np.inf, self.base.tail_index(*self._own(params)))

    def starts(self, p: Array, t: Array) -> list[tuple[float, ...]]:
        known = (0.0,) * (len(self.parameters) - len(self.base.parameters))
        return [(*start, *known) for start in self.base.starts(p, t)]

    @property
    def _effect(self) -> Effect:
        return self.base._effect

    @property
    def _is_scalable(self) -> bool:
        return False

    def _parts(self, values: Sequence[Any]) -> list[Part]:
        return self.base._parts(self._own(values))

    def _without_ratios(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        return [*self.base._without_ratios(xp, self._own(params)), *params[len(self.base.parameters) :]]

    def _known(self, covariates: pd.DataFrame) -> dict[str, Array]:
        if not isinstance(self.background, LifeTable):
            return {}
        return dict(zip(self._names[-2:], self.background.places(covariates), strict=True))

    def _net(self) -> Family:
        return self.base

    def _support_start(self, xp: Any, params: Sequence[Value]) -> Value:
        return 0.0

    def _bends(self) -> Array:
        return self.base._bends()

    def _kinks(self, params: Sequence[Value]) -> list[Value]:
        table = self.background
        birthdays = [age - params[-2] for age in table.ages] if isinstance(table, LifeTable) else []
        return [*self.base._kinks(self._own(params)), *birthdays]

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return [
            (WithBackground(smaller, self.background), values) for smaller, values in self.base._submodels()
        ]

    def _recipe(self) -> dict[str, Any]:
        table = self.background
        if not isinstance(table, LifeTable):
            return {BACKGROUND: table, "base": self.base._recipe()}
        plain = {"ages": table.ages.tolist(), "hazards": table.hazards.tolist(), "age": table.age}
        plain |= {"match": list(table.match), "strata": list(map(list, table.strata))}
        return {BACKGROUND: plain, "base": self.base._recipe()}

    @classmethod
    def rebuilt(cls, base: Family, saved: Any) -> "WithBackground":
        """The family from its base and the rest of its recipe."""
        if not isinstance(saved, dict):
            return cls(base, float(saved))
        arrays = np.array(saved["ages"], float), np.array(saved["hazards"], float)
        return cls(
            base, LifeTable(*arrays, saved["age"], tuple(saved["match"]), tuple(map(tuple, saved["strata"])))
        )
