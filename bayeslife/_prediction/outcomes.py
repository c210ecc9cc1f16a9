"""Lifetimes in new data, read as the fitted ones were."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._observations.ways.registry import OPTIONAL_COLUMNS, WAYS
from bayeslife._prediction.arguments import read_newdata
from bayeslife._prediction.ensemble import Ensemble
from bayeslife._reading.lifetimes import read_observations
from bayeslife._support.errors import DataError, warn
from bayeslife._tables import Table

# The roles whose columns new data may lack, since they then have a plain meaning.
_OPTIONAL = ("count", "entry", *OPTIONAL_COLUMNS)


def _read_like(ensemble: Ensemble, table: Table) -> Observations:
    """The lifetimes in a table, read as the fitted ones were."""
    fitted = ensemble.specification.observations
    columns = {
        role: name
        for role, name in fitted.columns.items()
        if role not in _OPTIONAL or table.find(name) is not None
    }
    if fitted.modes and "mode" not in columns:
        columns["mode"] = "mode"
    for way in WAYS:
        if way.column and way.is_required and getattr(fitted, way.field) is not None:
            columns.setdefault(way.column, way.column)
    arguments = {**columns, **(fitted.reading or {})}
    o = read_observations(table, covariates=list(ensemble.covariate_columns()), **arguments)
    warnings = [text for text in o.warnings if text not in fitted.warnings]
    if fitted.reading is None and "event" in o.columns:
        warnings.append(
            f"This fit was saved without any failure= that it was given, so check how newdata was read: {o.describe()}."
        )
    if (
        o.failed.all()
        and not fitted.failed.all()
        and not o.columns.keys() & {"event", "mode", "upper", "end"}
    ):
        warnings.append("newdata has no column 'event', so every row is scored as a failure.")
    warn(*warnings)
    return o


def with_fitted_modes(o: Observations, modes: tuple[str, ...]) -> Observations:
    """The observations with their causes of failure numbered as a fit's are."""
    known = [mode.casefold() for mode in modes]
    for i in np.unique(o.mode[(o.mode != NO_MODE) & (o.count > 0)]):
        if o.modes[i].casefold() not in known:
            raise DataError(
                f"The model was not fitted to the failure mode {o.modes[i]!r}, only to {list(modes)}."
            )
    codes = [known.index(mode.casefold()) if mode.casefold() in known else NO_MODE for mode in o.modes]
    return replace(o, mode=np.array([*codes, NO_MODE])[o.mode], modes=modes)


def read_outcomes(ensemble: Ensemble, newdata: Any) -> tuple[Observations, Table]:
    """The lifetimes of `newdata`, by default the fitted ones, and the table with their covariates."""
    fitted = ensemble.specification.observations
    if newdata is None:
        return fitted, ensemble.fitted_table()
    table = read_newdata(newdata)
    return with_fitted_modes(_read_like(ensemble, table), fitted.modes), table
