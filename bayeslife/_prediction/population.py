"""Populations of units, and their average survival."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._prediction.arguments import read_grid, read_newdata, read_units
from bayeslife._prediction.ensemble import Cases, Ensemble, Quantity
from bayeslife._prediction.groups import over_groups
from bayeslife._prediction.quantities import CUMULATIVE_HAZARD
from bayeslife._prediction.sweep import blocks, in_threads, tidy
from bayeslife._support.errors import DataError, ModelError, check_level, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Table


def read_counts(ensemble: Ensemble, count: Any, table: Table) -> Array:
    """The units in each row of a table; by default its count column, if it has one."""
    if count is None:
        fitted = ensemble.specification.observations.columns.get("count", "count")
        names = (name for name in (fitted, "count") if name not in ensemble.covariate_columns())
        count = next((name for name in names if table.find(name) is not None), 1)
    return read_units("count", count, table)


def population_survival(
    ensemble: Ensemble, times: ArrayLike, newdata: Any, given: Any, level: float, at: Any, count: Any
) -> pd.DataFrame:
    """Survival averaged over a population, also called standardised or marginal survival."""
    check_level(level)
    grid, fitted = read_grid("times", times), ensemble.covariate_columns()
    if newdata is None and ensemble.subjects is None:
        table = ensemble.fitted_table()
        weights = read_units(
            "count", ensemble.specification.observations.count if count is None else count, table
        )
    else:
        table = read_newdata(ensemble.subjects if newdata is None else newdata)
        weights = read_counts(ensemble, count, table) if len(table) else np.zeros(0)
    if not weights.any():
        raise DataError("The population has no units.")
    settings = pd.DataFrame(index=[0]) if at is None else read_newdata(at).frame
    if not len(settings):
        raise DataError("at has no rows.")
    for name in (name for name in settings if name not in fitted):
        raise ModelError(f"at names {name!r}, which is not a covariate here. {suggest(name, fitted)}")
    # With an age for each row, all its units are known to have reached it. One age for all selects among them.
    ages, is_selective = read_units("given", given, table), not isinstance(given, str) and np.size(given) == 1
    curves = []
    for row in settings.to_dict("records") or [{}]:
        own = replace(table, frame=table.frame.assign(**row))
        failed, alive = sum(
            share * _totals(variant, variant.cases(filled, ages), weights, grid, is_selective)
            for share, variant, filled in over_groups(ensemble, own)
        )
        if not (failed + alive).all():
            raise ModelError(
                f"Under this model no unit of the population survives to the age {ages.max():g}."
            )
        with np.errstate(divide="ignore", over="ignore"):
            hazard = ensemble.interval(np.log1p(failed / alive), level, "log")
        curves.append(np.exp(-np.array([hazard.estimate, hazard.upper, hazard.lower])))
    return tidy(settings, "time", grid, np.stack(curves, axis=1))


def _alive_at_start(family: Family, params: Sequence[Array], _: Array, given: Array) -> Array:
    return np.exp(evaluate.logsf(family, given, params))


def _totals(ensemble: Ensemble, cases: Cases, weights: Array, grid: Array, is_selective: bool) -> Array:
    """The units that have failed and those alive, by vector and time.

    Both are summed, since either share may be too close to 1 to give the other's digits.
    """
    cases, index = cases.distinct()
    weights, pieces = np.bincount(index, weights), blocks(ensemble, len(cases), len(grid))

    def summed(piece: tuple[slice, slice]) -> Array:
        own, present = cases.take(piece[0]), weights[piece[0], None]
        logs = -ensemble.evaluate(CUMULATIVE_HAZARD, own, grid[piece[1]])
        if is_selective and own.given.any():
            present = present * ensemble.evaluate(Quantity(_alive_at_start), own, grid[:1])
        logs = logs if present.all() else np.where(present > 0, logs, 0.0)
        return np.array([-(present * np.expm1(logs)).sum(axis=1), (present * np.exp(logs)).sum(axis=1)])

    totals = np.zeros((2, ensemble.n_vectors, len(grid)))
    for (_, points), some in zip(pieces, in_threads(summed, pieces), strict=True):
        totals[..., points] += some
    return totals
