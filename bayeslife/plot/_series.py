"""The curves of a plot: one for each result and distinct row of `newdata`, with the data that it describes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._model.settings import Settings
from bayeslife._observations.observations import Observations
from bayeslife._prediction.ensemble import Cases, read_newdata
from bayeslife._results.predictions import ensemble_of
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array
from bayeslife.plot import _canvas, _subjects
from bayeslife.plot._canvas import Style
from bayeslife.plot._population import population

# Fewer units than this with a curve's covariates say nothing about it.
_FEWEST_UNITS = 5


@dataclass(frozen=True, eq=False)
class Series:
    """One curve."""

    label: str
    result: Any
    data: Observations | None
    # One row of covariates.
    row: pd.DataFrame | None = None

    @property
    def is_population(self) -> bool:
        return self.row is None and _subjects.is_regression(self.result)

    def predict(self, quantity: str, times: Array, given: float, level: float | None) -> pd.DataFrame:
        """A result's prediction by the method's name, or "cdf". Without a `level` it has no interval."""
        if quantity == "cdf":
            frame = self.predict("cumulative_hazard", times, given, level)
            return frame.assign(**{c: -np.expm1(-frame[c]) for c in ("estimate", "lower", "upper")})
        if level is None:
            return self.predict(quantity, times, given, 0.5).assign(lower=np.nan, upper=np.nan)
        if self.is_population:
            return population(self.result, quantity, times, given, level)
        return getattr(self.result, quantity)(times, newdata=self.row, given=given, level=level)


def _matching(result: Any, cases: Cases) -> Observations | None:
    """The fitted rows that have the covariates of one case."""
    if (o := _subjects.described(result)) is None:
        return None
    is_same = o.is_informative
    for member, settings in zip(ensemble_of(result).members, cases.settings, strict=True):
        fitted: Settings = member.specification.settings
        for column, value in zip(fitted.columns, settings.columns, strict=True):
            is_same = is_same & np.isclose(column, value, rtol=1e-10, atol=0)
    return o.take(is_same) if o.count[is_same].sum() >= _FEWEST_UNITS else None


def describe(values: Mapping[Any, Any]) -> str:
    """Covariate values in words."""

    def shown(value: Any) -> str:
        is_number = isinstance(value, float)
        return np.format_float_positional(value, 5, fractional=False, trim="-") if is_number else str(value)

    return ", ".join(f"a new {name}" if v == "" else f"{name} = {shown(v)}" for name, v in values.items())


def series_of(named: Mapping[str, Any], newdata: Any) -> list[Series]:
    table = None if newdata is None else read_newdata(newdata).frame
    found = []
    for name, result in named.items():
        if table is None or not _subjects.is_regression(result):
            found.append(Series(_subjects.title(name, result), result, _subjects.described(result)))
            continue
        cases = ensemble_of(result).cases(table)
        firsts = np.sort(np.unique(cases.distinct()[1], return_index=True)[1])
        if len(found) + len(firsts) > _canvas.MOST_CURVES:
            raise ModelError(
                f"newdata has {len(firsts)} different rows, and a plot holds at most {_canvas.MOST_CURVES} "
                "curves. Give a few rows, or leave newdata out for the average over the fitted units."
            )
        for i in firsts:
            case = cases.take(slice(i, i + 1))
            setting = describe(
                case.labels.drop(columns=["row", "new_group"], errors="ignore").to_dict("records")[0]
            )
            label = setting if len(named) == 1 else f"{name}: {setting}"
            found.append(Series(label, result, _matching(result, case), table.iloc[[i]]))
    return found


def data_sets(series: Sequence[Series], styles: Sequence[Style]) -> Iterator[tuple[Observations, Style]]:
    """Each different data set once: in black if all curves describe it, else in its first curve's style."""
    seen: list[Observations] = []
    data = [one.data for one in series if one.data is not None]
    is_shared = _subjects.are_same(data) and all(one.data is not None or one.row is None for one in series)
    for one, style in zip(series, styles, strict=True):
        if one.data is not None and not any(_subjects.are_same([one.data, other]) for other in seen):
            seen.append(one.data)
            yield one.data, _canvas.OBSERVED if is_shared else style


def legend_note(series: Sequence[Series], frames: Sequence[pd.DataFrame], level: float | None) -> str | None:
    notes = ["averaged over the units"] * any(one.is_population for one in series)
    if level is not None and any(frame["lower"].notna().any() for frame in frames):
        notes.append(f"{_canvas.percent(level)} band{'s' * (len(frames) > 1)}")
    return ", ".join(notes).capitalize() or None
