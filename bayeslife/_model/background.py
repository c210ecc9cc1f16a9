"""Reading ``background=`` and ``age=``, and checking them against the data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._families.combinators.background import LifeTable
from bayeslife._formulas.design import Covariates
from bayeslife._model.life_table import OLDEST, UNIT_NAMES, Reading, read_life_table
from bayeslife._observations.observations import Observations
from bayeslife._support.errors import DataError, ModelError
from bayeslife._support.types import Array
from bayeslife._tables import Table

_TABLE_FILES = (".csv", ".tsv", ".txt", ".xlsx")
# The share of the expected deaths that may fall past a life table's last age, and the years past its last year.
_SHARE_BEYOND, _YEARS_BEYOND = 0.1, 10
_GIVE_UNIT = "With a life table by years, say what the times are in, as in unit='days'."


@dataclass(frozen=True, eq=False)
class GivenBackground:
    """The background as it was given: a constant, a life table, a hazard at each row's exit, or none."""

    constant: float | None = None
    life_table: Reading | None = None
    at_exit: Any = None
    # The column of ages, if one age was given for all units.
    constants: Mapping[str, float] = field(default_factory=dict)

    @property
    def hazard(self) -> float | LifeTable | None:
        """The background, if it is known at all ages."""
        return self.life_table.table if self.life_table else self.constant

    @property
    def columns(self) -> tuple[str, ...]:
        """The data's columns that a life table is read by."""
        return self.life_table.table.columns if self.life_table else ()

    def checked(self, o: Observations, covariates: Covariates, has_external: bool) -> Observations:
        """The observations, with the warnings that the data cast on the background."""
        if self.hazard is None and o.background is None:
            return o
        if o.modes:
            raise ModelError(
                "background= is for failures whose cause is unknown. With mode=, failures from other causes are "
                "a mode of their own."
            )
        if self.hazard is None and has_external:
            raise ModelError(
                "external= needs the background at all ages. Give it as a number or a life table."
            )
        if self.life_table:
            messages = _life_table_warnings(self.life_table, o, covariates.frame)
        else:
            # A hazard at exit overstates the earlier ones.
            hazard = o.filled("background") / 2 if self.constant is None else self.constant
            messages = _too_many(o, o.count @ (hazard * (o.lower - o.entry)), "")
        # The first warning names the cause, of which the others are mostly effects.
        return replace(o, warnings=(*o.warnings, *list(messages)[:1]))


def read_background(
    data: Table, background: Any, age: Any, arguments: Mapping[str, Any]
) -> tuple[Table, GivenBackground]:
    """The data with any ages added, and the background. `arguments` are those that read the times."""
    if _is_life_table(background, data):
        if age is None:
            raise ModelError("A life table needs age=, each unit's age at time 0.")
        data, column = (data, age) if isinstance(age, str) else _with_ages(data, age)
        unit = arguments.get("unit") or (None if arguments.get("start") is None else "days")
        constants = {column: float(age)} if isinstance(age, int | float | np.number) else {}
        return data, GivenBackground(
            life_table=read_life_table(background, column, data, unit), constants=constants
        )
    if age is not None:
        raise ModelError("age= goes with a life table as background=. For late entry, use entry=.")
    if not isinstance(background, int | float | np.number):
        return data, GivenBackground(at_exit=background)
    if isinstance(background, bool) or not 0 <= background < np.inf:
        raise ModelError(f"A background hazard is a finite number from 0 up, not {background!r}.")
    return data, GivenBackground(float(background))


def _is_life_table(background: Any, data: Table) -> bool:
    if isinstance(background, str):
        return background.casefold().endswith(_TABLE_FILES) and data.find(background) is None
    is_table = any(hasattr(background, name) for name in ("columns", "__fspath__", "readline"))
    return is_table or isinstance(background, dict)


def _with_ages(data: Table, age: Any) -> tuple[Table, str]:
    ages, name = np.asarray(age), "age" if data.find("age") is None else "age_at_start"
    if ages.ndim and ages.shape != (len(data),):
        raise DataError(f"age= has {ages.size} values, but the data have {len(data)} rows.")
    return replace(data, frame=data.frame.assign(**{name: ages})), name


def _too_many(o: Observations, expected: float, advice: str) -> Iterator[str]:
    failures = o.count @ o.failed
    if expected >= 2 * failures + 10:
        yield (
            f"The background hazard alone would cause about {expected:.0f} failures, but there are {failures}. "
            f"Check that it, and any ages, are in the unit of the times. {advice}"
        ).strip()


def _life_table_warnings(reading: Reading, o: Observations, frame: pd.DataFrame) -> Iterator[str]:
    table, year = reading.table, reading.year
    place = table.places(frame)
    ages, at_exit = place[0], table.cumulative(o.lower, *place)
    expected = o.count @ (at_exit - table.cumulative(o.entry, *place))
    oldest = (ages + o.lower).max()

    def matters_after(times: Array) -> bool:
        later = at_exit - table.cumulative(np.clip(times, o.entry, o.lower), *place)
        return bool(o.count @ later > _SHARE_BEYOND * expected)

    yield from reading.warnings
    if year and year > 1 and table.age_unit == 1 and ages.max() <= OLDEST and np.median(ages) >= 15:
        yield (
            f"The life table's ages are in {UNIT_NAMES.get(year, 'the unit of the times')}, but those in "
            f"{table.age!r} run from {ages.min():g} to {ages.max():g}, like years. They were read in the "
            f"table's unit, as young children's. If they are years, multiply them by {year:g}."
        )
    if reading.is_guessed and (frame[table.age] + o.lower).max() <= table.ages[-1] / (year or 1):
        yield (
            "The life table looks like one of people, so it was read by years and converted to the unit of the "
            "times. If it is so, name its hazard column mx. If it is in that unit already, give the times as "
            "numbers, without unit=."
        )
    yield from _too_many(o, expected, _GIVE_UNIT)
    if year and oldest > OLDEST * year:
        yield (
            f"By the life table, some units were followed to the age of {oldest / year:.0f} years. Check that it, "
            f"and the ages, are in the unit of the times. {_GIVE_UNIT}"
        )
    if matters_after(reading.end - ages) and (_is_cut_short(table) or np.median(ages) > reading.end):
        last = table.ages[-1] / table.age_unit
        yield (
            f"The life table ends at age {last:g}, but units were followed to {oldest / table.age_unit:.4g}, and "
            "its last hazard was used for all those ages. Check its unit, and extend it. If that hazard does "
            f"hold from then on, write its age as '{last:g}+'."
        )
    if calendar := table.calendar:
        stale = 2 * calendar.years[-1] - calendar.years[-2] + _YEARS_BEYOND
        if matters_after(stale * calendar.length - place[-1]):
            latest = (place[-1] + o.lower).max() / calendar.length
            yield (
                f"The life table's last year is {calendar.years[-1]:g}, but units were followed to {latest:.0f}, "
                f"and its last rates were used until then. Check that {calendar.column!r} holds the calendar year "
                "at time 0, and add the later years."
            )


def _is_cut_short(table: LifeTable) -> bool:
    """Whether the last band is an end that the table happens to have, and not the last of a few chosen steps."""
    widths = np.diff(table.ages)
    return len(widths) > 1 and bool(np.isclose(widths[-1], widths[-2]))
