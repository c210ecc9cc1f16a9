"""Relative survival: a known hazard from other causes, added to a family's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslife._families.base import Family, Parameter
from bayeslife._families.combinators.compound import Wrapper
from bayeslife._families.structure import Structure
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array, Value

BACKGROUND = "background"


class Calendar(NamedTuple):
    """The `years` at which a life table's periods begin, the data's `column` of years, and a year's `length`."""

    column: str
    years: tuple[float, ...]
    length: float


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Hazards that hold from each of the `ages` (columns) to the next, and the last for ever.

    There is a row for each stratum or, with a `calendar`, for each period within each stratum. `strata` gives
    their values of the columns to `match`, as text. Ages and hazards are in the unit of the times. `age` is the
    data's column of ages at time 0, of which one lasts `age_unit`.
    """

    ages: Array
    hazards: Array
    age: str
    match: tuple[str, ...]
    strata: tuple[tuple[str, ...], ...]
    age_unit: float = 1.0
    calendar: Calendar | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The data's columns that it is read by."""
        return self.age, *self.match, *([self.calendar.column] if self.calendar else [])

    @property
    def place_names(self) -> tuple[str, ...]:
        """What `places` gives, and the other methods take."""
        return "background_age", "background_stratum", *(["background_year"] if self.calendar else [])

    @cached_property
    def _dates(self) -> Array:
        """When each period begins, in the unit of the times."""
        return np.array(self.calendar.years) * self.calendar.length if self.calendar else np.zeros(1)

    @cached_property
    def _totals(self) -> Array:
        return np.c_[
            np.zeros(len(self.hazards)), np.cumsum(self.hazards[:, :-1] * np.diff(self.ages), axis=1)
        ]

    def _period(self, date: Value) -> Array:
        return _band(self._dates, date) if self.calendar else np.zeros((), int)

    def _cell(self, age: Value, stratum: Value, period: Value) -> tuple[Array, Array]:
        return np.asarray(stratum).astype(int) * len(self._dates) + period, _band(self.ages, age)

    def _total(self, age: Value, cell: tuple[Array, Array]) -> Array:
        """The cumulative hazard up to an age, of a life spent wholly in the cell's row."""
        return self._totals[cell] + self.hazards[cell] * (age - self.ages[cell[1]])

    def hazard(self, t: Value, age: Value, stratum: Value, date: Value = 0.0) -> Array:
        return self.hazards[self._cell(age + t, stratum, self._period(date + t))]

    def cumulative(self, t: Value, age: Value, stratum: Value, date: Value = 0.0) -> Array:
        first, last = self._period(date), self._period(date + t)
        start, end = self._cell(age, stratum, first), self._cell(age + t, stratum, last)
        total = self._total(age + t, end) - self._total(age, start)
        for period in range(first.min(initial=len(self._dates)) + 1, last.max(initial=0) + 1):
            # At the age when a period begins, the unit leaves one row's running total and takes up the next's.
            then = age + self._dates[period] - date
            left, taken = (self._total(then, self._cell(then, stratum, p)) for p in (period - 1, period))
            total = total + np.where((first < period) & (period <= last), left - taken, 0.0)
        # Within one cell, the difference would lose the digits of a short time.
        return np.where((start[1] == end[1]) & (first == last), self.hazards[start] * t, total)

    def kinks(self, age: Value, _stratum: Value, date: Value = 0.0) -> list[Value]:
        """The times at which the hazard steps."""
        return [*(each - age for each in self.ages), *(each - date for each in self._dates[1:])]

    def places(self, covariates: pd.DataFrame) -> tuple[Array, ...]:
        """Each row's age at time 0, its stratum and, with a calendar, its date at time 0."""
        ages = _from_start(covariates[self.age], "age", self.ages[0], self.age_unit)
        if not self.calendar:
            return ages, self._strata_of(covariates)
        dates = _from_start(covariates[self.calendar.column], "year", self._dates[0], self.calendar.length)
        return ages, self._strata_of(covariates), dates

    def _strata_of(self, covariates: pd.DataFrame) -> Array:
        if not self.match:
            return np.zeros(len(covariates))
        codes, found = pd.MultiIndex.from_frame(covariates[list(self.match)]).factorize()
        keys = [tuple(map(stratum_key, values)) for values in found]
        for key in set(keys) - set(self.strata):
            wanted = ", ".join(f"{name} = {value!r}" for name, value in zip(self.match, key, strict=True))
            shown = "; ".join(", ".join(stratum) for stratum in self.strata[:8])
            raise DataError(f"The life table has no rows for {wanted}. It has: {shown}.")
        return np.array([self.strata.index(key) for key in keys], float)[codes]

    def recipe(self) -> dict[str, Any]:
        """The table as plain data."""
        plain = {"ages": self.ages.tolist(), "hazards": self.hazards.tolist(), "age": self.age}
        plain |= {"match": list(self.match), "strata": list(map(list, self.strata))}
        plain |= {"age_unit": self.age_unit} if self.age_unit != 1 else {}
        return plain | ({"calendar": self.calendar._asdict()} if self.calendar else {})

    @classmethod
    def from_recipe(cls, saved: Mapping[str, Any]) -> "LifeTable":
        calendar = saved.get("calendar")
        return cls(
            np.array(saved["ages"], float),
            np.array(saved["hazards"], float),
            saved["age"],
            tuple(saved["match"]),
            tuple(map(tuple, saved["strata"])),
            saved.get("age_unit", 1.0),
            calendar and Calendar(calendar["column"], tuple(calendar["years"]), calendar["length"]),
        )


def _band(starts: Array, value: Value) -> Array:
    return np.maximum(np.searchsorted(starts, value, "right") - 1, 0)


def _from_start(column: pd.Series, what: str, first: float, unit: float) -> Array:
    """A column of ages or years in the unit of the times, none of which may come before the table's `first`."""
    if column.dtype == "category":
        raise DataError(f"Column {column.name!r} must hold each unit's {what} at time 0, as a number.")
    values = column.to_numpy(float) * unit
    if (values < first).any():
        raise DataError(
            f"Column {column.name!r} has the {what} {values.min() / unit:g}, but the life table starts at "
            f"{first / unit:g}."
        )
    return values


def stratum_key(value: Any) -> str:
    """A value as text that matches despite letter case and the difference between 1 and 1.0."""
    return (
        f"{value:.15g}"
        if isinstance(value, int | float | np.number | np.bool_)
        else str(value).strip().casefold()
    )


class WithBackground(Wrapper):
    """h = the base's hazard + a known one: a constant, or a life table's at each unit's own age."""

    def __init__(self, base: Family, background: float | LifeTable) -> None:
        self.background, self._log_linear = background, base._log_linear
        self.table = background if isinstance(background, LifeTable) else None
        names = self.table.place_names if self.table else ()
        self.extra = tuple(Parameter(name, "known", starts=(0.0,)) for name in names)
        super().__init__(base, base.name)

    def around(self, base: Family) -> Family:
        return WithBackground(base, self.background)

    def _background_hazard(self, xp: Ops, t: Value, place: Sequence[Value]) -> Value:
        return xp.known(self.table.hazard, t, *place) if self.table else self.background

    def _background_logsf(self, xp: Ops, t: Value, place: Sequence[Value]) -> Value:
        return -(xp.known(self.table.cumulative, t, *place) if self.table else self.background * t)

    def _log_hazard(self, xp: Ops, t: Value, params: Sequence[Value]) -> Value:
        own, *place = self.split(params)
        known = xp.log(xp.maximum(self._background_hazard(xp, t, place), 1e-300))
        return xp.logaddexp(self.base._log_hazard(xp, t, own), known)

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self._log_hazard(xp, t, params) + self.logsf(xp, t, *params)

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        own, *place = self.split(params)
        return self.base.logsf(xp, t, *own) + self._background_logsf(xp, t, place)

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        own, *place = self.split(params)
        survived = xp.minimum(self._background_logsf(xp, t, place), -1e-300)
        rough = xp.logaddexp(xp.log1mexp(survived), survived + self.base.logcdf(xp, t, *own))
        return xp.sharpen(rough, self.logsf(xp, t, *params))

    def tail_index(self, *params: Value) -> Value:
        own, *place = self.split(params)
        return np.where(self._background_hazard(NUMPY, np.inf, place) > 0, np.inf, self.base.tail_index(*own))

    def _amended(self, structure: Structure) -> Structure:
        return self.base._structure._replace(
            is_scalable=False, has_background=True, known_values=self._places
        )

    def _places(self, covariates: pd.DataFrame) -> dict[str, Array]:
        table = self.table
        return dict(zip(table.place_names, table.places(covariates), strict=True)) if table else {}

    def _support_start(self, xp: Any, params: Sequence[Value]) -> Value:
        return 0.0

    def _kinks(self, params: Sequence[Value]) -> list[Value]:
        own, *place = self.split(params)
        return [*self.base._kinks(own), *(self.table.kinks(*place) if self.table else ())]

    def _submodels(self) -> Sequence[tuple[Family, dict[str, float]]]:
        return self._around_submodels()

    def _recipe(self) -> dict[str, Any]:
        return {
            BACKGROUND: self.table.recipe() if self.table else self.background,
            "base": self.base._recipe(),
        }

    @classmethod
    def rebuilt(cls, base: Family, saved: Any) -> "WithBackground":
        """The family from its base and the rest of its recipe."""
        return cls(base, LifeTable.from_recipe(saved) if isinstance(saved, dict) else float(saved))
