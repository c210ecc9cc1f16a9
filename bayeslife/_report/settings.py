"""The few covariate settings at which a report shows a regression."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._results.result import Result, specification_of
from bayeslife._support.types import Array

_MOST_SETTINGS = 6
# A numeric covariate with no more values than this, such as a test's stresses, is shown at each of them.
_FEW_VALUES = 4


def _values(column: pd.Series, counts: Array) -> list[Any]:
    """The typical value, then others. All occur in the data, since a formula may take numbers as levels."""
    units = pd.Series(counts).groupby(column.to_numpy(), sort=False).sum()
    units = units[units > 0]
    if column.dtype == "category":
        return units.sort_values(ascending=False, kind="stable").index.tolist()
    units = units.sort_index()
    places = np.searchsorted(units.cumsum() / units.sum(), [0.5, 0.1, 0.9])
    typical, *ends = units.index[places].tolist()
    return list(dict.fromkeys([typical, *(units.index.tolist() if len(units) <= _FEW_VALUES else ends)]))


def _describe(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {f'{v:.6g}' if isinstance(v, float) else v}" for name, v in values.items())


@dataclass(frozen=True, eq=False)
class CovariateSettings:
    """A typical unit, then units that differ from it in one covariate: as rows, by name, and explained."""

    newdata: pd.DataFrame
    labels: list[str]
    explanation: str

    @classmethod
    def of(cls, results: Iterable[Result]) -> "CovariateSettings | None":
        """None if no result has covariates."""
        specifications = [specification_of(result) for result in results]
        if not any(s.has_covariates for s in specifications):
            return None
        values = {
            str(name): _values(column, s.observations.count)
            for s in specifications
            for name, column in s.covariates.frame.items()
        }
        typical = {name: own[0] for name, own in values.items()}
        turns = zip_longest(*([(name, value) for value in own[1:]] for name, own in values.items()))
        changes = [change for turn in turns for change in turn if change]
        shown = sorted(changes[: _MOST_SETTINGS - 1], key=lambda change: list(values).index(change[0]))
        rows = [typical, *(typical | {name: value} for name, value in shown)]

        sentences = []
        if len(values) > 1:
            labels = ["Typical unit", *(_describe({name: value}) for name, value in shown)]
            sentences.append(
                f"The typical unit has each covariate's median or commonest level: {_describe(typical)}. "
                "Each other setting changes the one covariate that it names."
            )
        else:
            rows.sort(key=lambda row: [value for value in row.values() if isinstance(value, int | float)])
            labels = [_describe(row) or "Typical unit" for row in rows]
        sentences += ["Not every covariate or level is shown."] * (len(shown) < len(changes))
        if groups := dict.fromkeys(name for s in specifications for name in s.covariates.groups):
            sentences.append(f"The unit is from a new {' and a new '.join(groups)}, not one in the data.")
        return cls(pd.DataFrame(rows, index=range(len(rows))), labels, " ".join(sentences))
