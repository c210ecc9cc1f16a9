"""What is known from outside a study: a background hazard, and survivor counts from elsewhere."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslife._families.background import LifeTable, stratum_key
from bayeslife._model.design import Covariates
from bayeslife._observations.covariates import read_covariates
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._observations.sampling import read_rates
from bayeslife._support.errors import DataError, ModelError
from bayeslife._tables import Table, read_table

_TABLE_FILES = (".csv", ".tsv", ".txt", ".xlsx")


def _is_life_table(background: Any, data: Table) -> bool:
    if isinstance(background, str):
        return background.casefold().endswith(_TABLE_FILES) and data.find(background) is None
    return any(hasattr(background, name) for name in ("columns", "__fspath__")) or isinstance(
        background, dict
    )


def read_background(data: Table, background: Any, age: Any) -> tuple[Table, float | LifeTable | None, Any]:
    """The data with any ages added, a background that is known at all ages, and one known only at exit."""
    if _is_life_table(background, data):
        if age is None:
            raise ModelError("A life table needs age=, each unit's age at time 0 in the unit of the times.")
        data, column = (data, age) if isinstance(age, str) else _with_ages(data, age)
        return data, read_life_table(background, column, data), None
    if age is not None:
        raise ModelError("age= goes with a life table as background=. For late entry, use entry=.")
    if not isinstance(background, int | float | np.number):
        return data, None, background
    if isinstance(background, bool) or not 0 <= background < np.inf:
        raise ModelError(f"A background hazard is a finite number from 0 up, not {background!r}.")
    return data, float(background), None


def _with_ages(data: Table, age: Any) -> tuple[Table, str]:
    ages, name = np.asarray(age), "age" if data.find("age") is None else "age_at_start"
    if ages.ndim and ages.shape != (len(data),):
        raise DataError(f"age= has {ages.size} values, but the data have {len(data)} rows.")
    return replace(data, frame=data.frame.assign(**{name: ages})), name


def _columns(table: Table, names: tuple[str, ...], what: str) -> list[Any]:
    if missing := [name for name in names if table.find(name) is None]:
        raise DataError(f"{what} needs the columns {', '.join(names)}, but lacks {', '.join(missing)}.")
    if not len(table):
        raise DataError(f"{what} has no rows.")
    return [table.column(name) for name in names]


def read_life_table(source: Any, age: str, data: Table) -> LifeTable:
    """A life table, of which each column besides ``age`` and ``hazard`` is matched in the data."""
    table = read_table(source)
    age_column, hazard_column = _columns(table, ("age", "hazard"), "A life table")
    ages, hazards = read_rates(age_column, "age"), read_rates(hazard_column, "hazard")
    others = [
        n for i, n in enumerate(table.headings) if i not in (age_column.position, hazard_column.position)
    ]
    labels = read_covariates(table, others)
    absent = [name for name in others if data.find(name) is None]
    if varying := [name for name in absent if labels[name].nunique() > 1]:
        raise DataError(
            f"The life table differs by {' and '.join(map(repr, varying))}, which the data lack. "
            "Add that to the data, or keep only the life table's rows and columns that apply."
        )
    match = tuple(name for name in others if name not in absent)
    keys = list(zip(*(map(stratum_key, labels[name]) for name in match), strict=True)) or [()] * len(table)
    strata, grid = tuple(dict.fromkeys(keys)), np.unique(ages)
    codes = pd.factorize(pd.Series(keys))[0]
    age_column.refuse(
        pd.DataFrame({"age": ages, "stratum": codes}).duplicated().to_numpy(), "an age twice", "Keep one."
    )
    cells = np.full((len(strata), len(grid)), np.nan)
    cells[codes, np.searchsorted(grid, ages)] = hazards
    for code in np.flatnonzero(np.isnan(cells[:, 0])):
        raise DataError(f"The life table starts at age {grid[0]:g}, but not for {', '.join(strata[code])}.")
    return LifeTable(grid, pd.DataFrame(cells).ffill(axis=1).to_numpy(), age, match, strata)


def checked(
    o: Observations, covariates: Covariates, known: float | LifeTable | None, has_external: bool
) -> Observations:
    """The observations, with a doubt if the background alone would cause far more failures than there were."""
    if known is None and o.background is None:
        return o
    if o.modes:
        raise ModelError(
            "background= is for failures whose cause is unknown. With mode=, failures from other causes are a "
            "mode of their own."
        )
    if known is None and has_external:
        raise ModelError("external= needs the background at all ages. Give it as a number or a life table.")
    if isinstance(known, LifeTable):
        places = known.places(covariates.frame)
        expected = known.cumulative(o.lower, *places) - known.cumulative(o.entry, *places)
    else:
        # A hazard at exit overstates the earlier ones.
        expected = (o.filled("background") / 2 if known is None else known) * (o.lower - o.entry)
    failures, expected = o.count @ o.failed, o.count @ expected
    if expected < 2 * failures + 10:
        return o
    doubt = (
        f"The background hazard alone would cause about {expected:.0f} failures, but there are {failures}. "
        "Check that it, and any ages, are in the unit of the times."
    )
    return replace(o, warnings=(*o.warnings, doubt))


class External(NamedTuple):
    """Survivor counts as observations: for each line, those who survived its period and those who did not."""

    observations: Observations
    covariates: Covariates

    @classmethod
    def read(cls, table: Table, like: Covariates) -> "External":
        columns = _columns(table, ("start", "stop", "at_risk", "survivors"), "external=")
        start, stop, at_risk, survivors = (read_rates(column, "value") for column in columns)
        columns[1].refuse(stop <= start, "an age that is not after its start", "Correct the row.")
        for column, counts in zip(columns[2:], (at_risk, survivors), strict=True):
            column.refuse(counts != np.floor(counts), "a count that is not whole", "Give numbers of units.")
        columns[3].refuse(survivors > at_risk, "more survivors than there were at risk", "Correct the row.")
        if not at_risk.any():
            raise DataError("external= has no unit at risk.")
        observations = Observations(
            np.r_[stop, start],
            np.r_[np.full(len(stop), np.inf), stop],
            np.tile(start, 2),
            np.r_[survivors, at_risk - survivors].astype(np.int64),
            np.full(2 * len(start), NO_MODE),
        )
        try:
            covariates = like.like(table.take(np.tile(np.arange(len(table)), 2)))
        except DataError as error:
            raise DataError(f"external= needs the model's covariates too. {error}") from None
        for name, labels in covariates.groups.items():
            if not labels.categories.isin(like.groups[name].categories).all():
                raise DataError(
                    f"external= must give a {name} that is in the data, as the model has a group term."
                )
        return cls(observations, covariates)

    def describe(self) -> str:
        o = self.observations
        return f"external counts: {len(o) // 2} periods, to age {o.lower.max():g}"
