"""The covariates of the fitted units: their typical values, their groups, and which of them matter."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._formulas.context import column_names
from bayeslife._model.specification import Specification
from bayeslife._prediction.ensemble import Ensemble
from bayeslife._prediction.quantities import CUMULATIVE_HAZARD
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.types import Array

# A numeric covariate with no more values than this, such as a test's stresses, has a group for each.
FEW_VALUES = 8
_MOST_LEVELS = 30


def covariate_table(specifications: Iterable[Specification], *, groups: bool = False) -> pd.DataFrame:
    """The covariates that any of some models of the same rows uses; with `groups`, the group terms' too."""
    columns: dict[str, Any] = {}
    for s in specifications:
        columns |= {
            str(n): c
            for n, c in (*s.covariates.frame.items(), *(s.covariates.groups.items() if groups else ()))
        }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(s.covariates)))


def modelled_columns(specifications: Iterable[Specification]) -> list[str]:
    """The columns that formulas use, which leaves out those that only a life table is read by."""
    names = (
        n
        for s in specifications
        for n in (*column_names(s.formulas.values(), s.covariates.context), *s.covariates.groups)
    )
    return list(dict.fromkeys(names))


def is_inside(specification: Specification, column: str, functions: str) -> bool:
    """Whether a formula passes a column to one of some functions, whose names are separated by bars."""
    text = " ".join(formula.text for formula in specification.formulas.values())
    return bool(re.search(rf"\b({functions})\(\s*`?{re.escape(column)}`?\s*[,)]", text))


def is_category(column: pd.Series) -> bool:
    return bool(column.dtype == "category")


def shares(column: pd.Series, counts: Array) -> pd.Series:
    """The share of the units that has each value, in the values' order."""
    units = pd.Series(counts).groupby(column.reset_index(drop=True), observed=True).sum()
    return units[units > 0] / units.sum()


def quantiles(column: pd.Series, counts: Array, levels: Iterable[float]) -> list[Any]:
    """Values that occur in the data, since a formula may take numbers as levels."""
    own = shares(column, counts)
    return own.index[np.searchsorted(own.cumsum(), np.array(list(levels)) - 1e-12)].tolist()


def typical_row(table: pd.DataFrame, counts: Array) -> dict[str, Any]:
    """Each covariate's median or commonest level."""
    return {
        str(name): shares(column, counts).idxmax()
        if is_category(column)
        else quantiles(column, counts, [0.5])[0]
        for name, column in table.items()
    }


def _shown(value: Any) -> str:
    is_number = isinstance(value, float)
    return np.format_float_positional(value, 5, fractional=False, trim="-") if is_number else str(value)


def describe(values: Mapping[Any, Any]) -> str:
    """Covariate values in words."""
    return ", ".join(f"a new {name}" if v == "" else f"{name} = {_shown(v)}" for name, v in values.items())


def groups_by_value(table: pd.DataFrame, counts: Array, most: int) -> dict[str, Array] | None:
    """The rows that have each combination of the columns' values; None if there are more than `most`."""
    rows = np.flatnonzero(counts > 0)
    table = table.iloc[rows]
    distinct = table.nunique()
    if not (distinct > 1).any() or distinct.max() > most:
        return None
    table = table.loc[:, distinct > 1]
    codes = table.groupby(list(table), observed=True).ngroup().to_numpy()
    if codes.max() >= most:
        return None
    places = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
    labels = [describe(table.iloc[own[:1]].to_dict("records")[0]) for own in places]
    # Values that differ beyond the digits shown still need a name each.
    labels = (
        labels if len(set(labels)) == len(labels) else [f"{text} ({i})" for i, text in enumerate(labels, 1)]
    )
    return {label: rows[own] for label, own in zip(labels, places, strict=True)}


def groups_by_column(table: pd.DataFrame, counts: Array, name: str) -> dict[str, Array]:
    """The rows at each level of a column or, if it is a measurement, in each third of its range."""
    if name not in table:
        raise ModelError(f"by must name a covariate of the model, not {name!r}. {suggest(name, list(table))}")
    column = table[name]
    if groups := groups_by_value(table[[name]], counts, _MOST_LEVELS if is_category(column) else FEW_VALUES):
        return groups
    if is_category(column) or column[counts > 0].nunique() < 2:
        raise ModelError(f"{name!r} has {column.nunique()} levels, but by needs from 2 to {_MOST_LEVELS}.")
    values = shares(column, counts).index
    cuts = np.unique(np.minimum(quantiles(column, counts, [1 / 3, 2 / 3]), values[-2])).tolist()
    ends = [_shown(float(f"{cut:.4g}")) for cut in cuts]
    labels = [
        f"{name} ≤ {ends[0]}",
        *[f"{ends[0]} < {name} ≤ {ends[-1]}"] * (len(cuts) > 1),
        f"{name} > {ends[-1]}",
    ]
    return {
        label: np.flatnonzero((np.searchsorted(cuts, column) == i) & (counts > 0))
        for i, label in enumerate(labels)
    }


def influence(ensemble: Ensemble) -> pd.Series:
    """How much each covariate moves the risk among the fitted units, strongest first.

    It is the variance of the log cumulative hazard as the covariate alone runs over its values, less the part
    that the doubt about its effect would give anyway.
    """
    o = ensemble.specification.observations
    specifications = [member.specification for member in ensemble.members]
    table = covariate_table(specifications)
    typical, spreads = typical_row(table, o.count), {}
    for name, column in table.filter(modelled_columns(specifications)).items():
        own = shares(column, o.count)
        if not is_category(column) and len(own) > FEW_VALUES:
            own = pd.Series(0.2, index=quantiles(column, o.count, [0.1, 0.3, 0.5, 0.7, 0.9]))
        spreads[name] = own.nlargest(_MOST_LEVELS)
    if len(spreads) < 2:
        return pd.Series(1.0, index=list(spreads))
    rows = pd.DataFrame([typical | {name: value} for name, own in spreads.items() for value in own.index])
    age = np.median(o.rough_ages[o.failed if o.failed.any() else o.is_informative], keepdims=True)
    hazards = ensemble.evaluate(CUMULATIVE_HAZARD, ensemble.cases(rows), age)[..., 0]
    parts = np.split(
        np.log(np.clip(hazards, 1e-30, 1e30)), np.cumsum([len(own) for own in spreads.values()])[:-1], 1
    )
    variances = []
    for logs, own in zip(parts, spreads.values(), strict=True):
        weights = own.to_numpy() / own.sum()
        gaps = ensemble.interval(logs - (logs @ weights)[:, None], 0.5, "identity")
        variances.append(weights @ (gaps.estimate**2 - np.nan_to_num(gaps.se, posinf=1e3) ** 2))
    return pd.Series(variances, index=list(spreads)).sort_values(ascending=False, kind="stable")
