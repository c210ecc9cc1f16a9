"""What a plot is asked to show: results by name, and the data behind them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._model.specification import Specification
from bayeslife._observations.observations import Observations
from bayeslife._results.average import Average
from bayeslife._results.failure import Failure
from bayeslife._results.fit import Fit
from bayeslife._results.predictions import Predictions, ensemble_of
from bayeslife._results.result import Result
from bayeslife._support.errors import ModelError, warn
from bayeslife._support.types import Array
from bayeslife._workflow.comparison import named_results
from bayeslife._workflow.model import specification_of_model


def gather(results: Any, also: Any = Predictions) -> dict[str, Any]:
    """The results by name, without those that could not be fitted. `also` is a further type to accept."""
    is_mapping = isinstance(results, Mapping)
    is_many = isinstance(results, Iterable) and not isinstance(results, str | pd.DataFrame)
    given = list(results.values() if is_mapping else results if is_many else [results])
    # `named_results` takes a Failure's name from the Failure, so one can stand in for anything else.
    stand_ins = [Failure(_own_name(r), "") if isinstance(r, also | Predictions) else r for r in given]
    names = named_results(dict(zip(results, stand_ins, strict=True)) if is_mapping else stand_ins)
    named = dict(zip(map(_name, names), given, strict=True))
    failed = [f"{name} is not drawn. {r.warnings[0]}" for name, r in named.items() if isinstance(r, Failure)]
    if len(failed) == len(named):
        raise ModelError(" ".join(failed))
    warn(*failed)
    return {name: r for name, r in named.items() if not isinstance(r, Failure)}


def _own_name(result: Any) -> str:
    return "average" if isinstance(result, Average) else specification(result).family.name


def _name(key: object) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def require(named: dict[str, Any], kind: Any, need: str) -> dict[str, Any]:
    for name, result in named.items():
        if not isinstance(result, kind):
            raise ModelError(f"{name} is of type {type(result).__name__}, but this plot needs {need}.")
    return named


def posteriors(results: Any) -> dict[str, Fit]:
    return require(gather(results), Fit, "a posterior, from fit() or sample()")


def specification(result: Any) -> Specification:
    """A result's model; for an average, its first member's, since all have the same data."""
    return (
        ensemble_of(result).specification
        if isinstance(result, Predictions)
        else specification_of_model(result)
    )


def observations(result: Any) -> Observations:
    return specification(result).observations


def described(result: Any) -> Observations | None:
    """The data that a result's curves should follow. A system with a failure mode removed has none."""
    return observations(result) if isinstance(result, Result | Average) else None


def title(name: str, result: Any) -> str:
    """A result's name, with the reason if it has no intervals."""
    status = getattr(result, "status", "converged")
    return name if status == "converged" else f"{name} ({status.replace('_', ' ')})"


def is_regression(result: Any) -> bool:
    return any(member.specification.has_covariates for member in ensemble_of(result).members)


def typical_row(result: Any) -> dict[str, Any]:
    """Each covariate's median or commonest level. Groups are left out, which stands for a new one."""
    return {
        str(name): column.mode().iloc[0]
        if column.dtype == "category"
        else column.quantile(interpolation="lower")
        for member in ensemble_of(result).members
        for name, column in member.specification.covariates.frame.items()
    }


def are_same(data: Sequence[Observations]) -> bool:
    return all(
        np.array_equal(getattr(data[0], key), getattr(other, key))
        for other in data[1:]
        for key in ("lower", "upper", "entry", "count")
    )


def recorded_ages(data: Iterable[Observations]) -> Array:
    return np.concatenate([o.recorded_ages for o in data])


def time_label(named: Mapping[str, Any]) -> str:
    """The time column's name, or the unit of ages that came from dates."""
    columns = observations(next(iter(named.values()))).columns
    name = str(columns.get("time") or columns.get("unit") or "time")
    return "Time" if name == "time" else name
