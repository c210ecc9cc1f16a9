"""The results of several fits: a dict that shows as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._results.failure import Failure
from bayeslife._results.fit import Fit
from bayeslife._results.result import Result, specification_of
from bayeslife._support.display import Summarised, Summary, number
from bayeslife._support.errors import suggest
from bayeslife._tables.cells import label

_PARAMETERS_SHOWN, _ROWS_SHOWN, _WARNINGS_SHOWN = 4, 60, 10


class Results(Summarised, dict[Any, Any]):
    """From name to result, or from each group of the column `by` to such a dict.

    A group is also found by its value in the data: ``results[170]`` is ``results["170"]``.
    """

    def __init__(self, results: Any = (), by: str | None = None) -> None:
        super().__init__(results)
        self.by = by

    def _key(self, key: Any) -> Any:
        return label(key) if self.by is not None and not super().__contains__(key) else key

    def __missing__(self, key: Any) -> Any:
        if key not in self:
            raise KeyError(f"There is no {self.by or 'model'} {key!r}. {suggest(key, self)}")
        return self[self._key(key)]

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._key(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._key(key), default)

    def __repr__(self) -> str:
        return super().__repr__() if self._rows() else dict.__repr__(self)

    def _repr_html_(self) -> Any:
        return super()._repr_html_() if self._rows() else None

    def _rows(self) -> dict[tuple[Any, ...], Any]:
        """Each result under its row's label; none if the user has put other things in."""
        groups = self.items() if self.by is not None else [(None, self)]
        rows = {
            (name,) if self.by is None else (group, name): result
            for group, own in groups
            for name, result in (own.items() if isinstance(own, Mapping) else [(None, own)])
        }
        return rows if all(isinstance(r, Result | Failure) for r in rows.values()) else {}

    def _summary(self) -> Summary:
        rows = self._rows()
        shown = dict(list(rows.items())[:_ROWS_SHOWN])
        names = ["model"] if self.by is None else [self.by, "model"]
        index = pd.MultiIndex.from_tuples([tuple(map(str, key)) for key in shown], names=names)
        table = pd.DataFrame(list(map(_row, shown.values())), index)
        fitted = [result for result in rows.values() if not isinstance(result, Failure)]
        is_posterior = any(isinstance(result, Fit) for result in fitted)
        heading = [f"{len(rows)} {'posterior' if is_posterior else 'estimate'}{'s' * (len(rows) > 1)}"]
        if self.by is not None:
            heading[0] += f", by {self.by}"
        elif fitted:
            heading.append(specification_of(fitted[0]).observations.describe())
            table = table.drop(columns=["units", "failures"])
        notes = [f"Only the first {_ROWS_SHOWN} are shown."] * (len(rows) > _ROWS_SHOWN)
        notes += ["Parameters are posterior medians; loglik and aic are at the MLE."] * is_posterior
        key = "".join(f"[{part!r}]" for part in next(iter(rows)))
        notes += [
            f"compare() ranks them by {'LOO' if is_posterior else 'AIC'}. For one alone, index with {key}."
        ]
        formats = {"units": ".0f", "failures": ".0f", "loglik": ".2f", "aic": ".1f"}
        return Summary.of(table, heading, [*notes, *_warning_lines(rows)], formats)


def _row(result: Any) -> dict[str, Any]:
    if isinstance(result, Failure):
        return dict.fromkeys(("units", "failures", "loglik", "aic"), np.nan) | {"parameters": "not fitted"}
    specification, is_fit = specification_of(result), isinstance(result, Fit)
    o, names = specification.observations, specification.layout.main_names
    values = result.summary()["median"] if is_fit else result.params
    parts = [f"{name} {number(values[name])}" for name in names if name in values]
    estimate = result.mle if is_fit else result
    return {
        "units": o.n_units,
        "failures": int(o.count @ o.failed),
        **{name: getattr(estimate, name, np.nan) for name in ("loglik", "aic")},
        "parameters": ", ".join(parts[:_PARAMETERS_SHOWN] + ["..."] * (len(parts) > _PARAMETERS_SHOWN)),
    }


def _warning_lines(rows: Mapping[tuple[Any, ...], Any]) -> list[str]:
    """Each different warning once, after the results that have it unless all do."""
    owners: dict[str, list[str]] = {}
    for key, result in rows.items():
        for text in result.warnings:
            owners.setdefault(text, []).append(" ".join(map(str, key)))
    lines = [
        f"Warning: {text}" if len(names) == len(rows) else f"Warning ({', '.join(names)}): {text}"
        for text, names in owners.items()
    ]
    rest = len(lines) - _WARNINGS_SHOWN
    return lines[:_WARNINGS_SHOWN] + [f"{rest} more warnings are in the results' own summaries."] * (rest > 0)
