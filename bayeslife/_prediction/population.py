"""Populations of units, and their average survival."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._prediction.curves import cumulative_hazard_after, read_age
from bayeslife._prediction.ensemble import Cases, Ensemble, read_grid, read_newdata
from bayeslife._support.errors import DataError, ModelError, check_level, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Table, read_table
from bayeslife._tables.numbers import read_numbers


def with_columns(labels: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """Add a result's columns; a covariate that has one of their names makes way."""
    return labels.rename(columns={name: f"{name}_covariate" for name in columns}).assign(**columns)


def tidy(labels: pd.DataFrame, grid_name: str | None, grid: Array, answers: Array) -> pd.DataFrame:
    """A frame from estimates, lower and upper bounds (first axis) by row of `labels` and grid point."""
    frame = labels.iloc[np.repeat(np.arange(len(labels)), len(grid))].reset_index(drop=True)
    columns = {grid_name: np.tile(grid, len(labels))} if grid_name else {}
    columns |= dict(zip(("estimate", "lower", "upper"), answers.reshape(3, -1), strict=True))
    return with_columns(frame, **columns)


def read_units(name: str, values: Any, table: Table | None) -> Array:
    """An age or a count for each row: a column's name, its values, or one value for all."""
    if isinstance(values, str):
        if table is None:
            raise DataError(f"{name}={values!r} names a column, but there is no newdata to read it from.")
        values = read_numbers(table.column(values))
    numbers = read_grid(name, values)
    if np.isinf(numbers).any():
        raise DataError(f"{name} must be finite.")
    if table is None:
        return numbers
    if len(numbers) not in (1, len(table)):
        raise DataError(f"{name} has {len(numbers)} values, but newdata has {len(table)} rows.")
    return np.broadcast_to(numbers, len(table))


def read_counts(ensemble: Ensemble, count: Any, table: Table) -> Array:
    """The units in each row of a table; by default its count column, if it has one."""
    if count is None:
        fitted = ensemble.specification.observations.columns.get("count", "count")
        names = (name for name in (fitted, "count") if name not in ensemble.covariate_columns())
        count = next((name for name in names if table.find(name) is not None), 1)
    return read_units("count", count, table)


def population_survival(
    ensemble: Ensemble, times: ArrayLike, newdata: Any, given: float, level: float, at: Any, count: Any
) -> pd.DataFrame:
    """Survival averaged over a population, also called standardised or marginal survival."""
    check_level(level)
    grid, age, fitted = read_grid("times", times), read_age(given), ensemble.covariate_columns()
    if newdata is None:
        own = ensemble.specification.observations.count
        table = read_table(pd.DataFrame(fitted or {"units": own}))
        weights = read_units("count", own if count is None else count, table)
    else:
        table = read_newdata(newdata)
        weights = read_counts(ensemble, count, table) if len(table) else np.zeros(0)
    if not weights.any():
        raise DataError("The population has no units.")
    settings = pd.DataFrame(index=[0]) if at is None else read_newdata(at).frame
    if not len(settings):
        raise DataError("at has no rows.")
    for name in (name for name in settings if name not in fitted):
        raise ModelError(f"at names {name!r}, which is not a covariate here. {suggest(name, fitted)}")
    curves = [
        _average_survival(ensemble, ensemble.cases(table.frame.assign(**row)), weights, grid, age, level)
        for row in settings.to_dict("records") or [{}]
    ]
    return tidy(settings, "time", grid, np.stack(curves, axis=1))


def _average_survival(
    ensemble: Ensemble, cases: Cases, weights: Array, grid: Array, age: float, level: float
) -> Array:
    cases, index = cases.distinct()
    weights = np.bincount(index, weights)

    def alive_at_start(family: Family, params: Sequence[Array], _: Array) -> Array:
        return np.exp(evaluate.logsf(family, age, params))

    # Both shares are summed, since either may be too close to 1 to give the other's digits.
    failed, alive = np.zeros((2, sum(len(member.vectors) for member in ensemble.members), len(grid)))
    for rows, points, hazards in ensemble.blocks(cumulative_hazard_after(age), cases, grid):
        present = weights[rows, None] * ensemble.evaluate(alive_at_start, cases.take(rows), grid[:1])
        hazards = np.where(present > 0, hazards, 0.0)
        failed[:, points] -= (present * np.expm1(-hazards)).sum(axis=1)
        alive[:, points] += (present * np.exp(-hazards)).sum(axis=1)
    if not (failed + alive).all():
        raise ModelError(f"Under this model no unit of the population survives to the age {age:g}.")
    with np.errstate(divide="ignore", over="ignore"):
        hazard = ensemble.interval(np.log1p(failed / alive), level, "log")
    return np.exp(-np.array([hazard.estimate, hazard.upper, hazard.lower]))
