"""Populations of units, and their average survival."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._prediction.arguments import read_grid, read_newdata, read_units
from bayeslife._prediction.ensemble import Ensemble, Quantity
from bayeslife._prediction.groups import over_groups
from bayeslife._prediction.quantities import FAILURE, SURVIVAL
from bayeslife._prediction.scenarios import require_covariates
from bayeslife._prediction.spells import units_of
from bayeslife._prediction.sweep import tidy, totals
from bayeslife._support.errors import DataError, ModelError, check_level
from bayeslife._support.types import Array
from bayeslife._tables import Table


def read_counts(ensemble: Ensemble, count: Any, table: Table) -> Array:
    """The units in each row of a table; by default its count column, if it has one."""
    if count is None:
        fitted = ensemble.specification.observations.columns.get("count", "count")
        names = (name for name in (fitted, "count") if name not in ensemble.covariate_columns())
        count = next((name for name in names if table.find(name) is not None), 1)
    return read_units("count", count, table)


def _read_population(ensemble: Ensemble, newdata: Any, count: Any) -> tuple[Table, Array]:
    """The rows, and how many units each stands for."""
    o = ensemble.specification.observations
    if newdata is None and ensemble.subjects is None:
        table = ensemble.fitted_table()
        return table, read_units("count", o.weighted_count if count is None else count, table)
    table = read_newdata(ensemble.subjects if newdata is None else newdata)
    if not len(table):
        return table, np.zeros(0)
    name = o.columns.get("weights", "weights")
    is_weighted = count is None and o.weight is not None and table.find(name) is not None
    return table, read_counts(ensemble, count, table) * read_units(
        "weights", name if is_weighted else 1, table
    )


def population_survival(
    ensemble: Ensemble, times: ArrayLike, newdata: Any, given: Any, level: float, at: Any, count: Any
) -> pd.DataFrame:
    """Survival averaged over a population, also called standardised or marginal survival."""
    check_level(level)
    grid, (table, weights) = read_grid("times", times), _read_population(ensemble, newdata, count)
    if not weights.any():
        raise DataError("The population has no units.")
    settings = pd.DataFrame(index=[0]) if at is None else read_newdata(at).frame
    if not len(settings):
        raise DataError("at has no rows.")
    require_covariates(ensemble, "at", settings)
    for name in settings.columns.intersection(list(ensemble.scenario.columns) if ensemble.scenario else []):
        raise ModelError(f"at cannot set {name!r}, which follows the path.")
    # With an age for each row, all its units are known to have reached it. One age for all selects among them.
    ages, is_selective = read_units("given", given, table), not isinstance(given, str) and np.ndim(given) == 0
    failing, surviving = (
        _among_all(q.function) if is_selective and ages.any() else q for q in (FAILURE, SURVIVAL)
    )
    curves = []
    for row in settings.to_dict("records") or [{}]:
        own = replace(table, frame=table.frame.assign(**row))
        models, cases, rows = units_of(ensemble, own, ages)
        # Both shares are summed, since either may be too close to 1 to give the other's digits.
        failed, alive = np.zeros((2, ensemble.n_vectors, len(grid)))
        for share, variant in over_groups(models, own):
            failed += share * totals(variant, failing, cases, grid, weights[rows])
            alive += share * totals(variant, surviving, cases, grid, weights[rows])
        if not (failed + alive).all():
            raise ModelError(
                f"Under this model no unit of the population survives to the age {ages.max():g}."
            )
        with np.errstate(divide="ignore", over="ignore"):
            hazard = ensemble.interval(np.log1p(failed / alive), level, "log")
        curves.append(np.exp(-np.array([hazard.estimate, hazard.upper, hazard.lower])))
    return tidy(settings, "time", grid, np.stack(curves, axis=1))


def _among_all(function: Callable[..., Array]) -> Quantity:
    """A share of the units alive at the given age, as a share of all that there were."""

    def share(family: Family, params: Sequence[Array], t: Array, given: Array) -> Array:
        present = np.exp(evaluate.logsf(family, given, params))
        return np.where(present > 0, present * function(family, params, t, given), 0.0)

    return Quantity(share)
