"""Estimates that assume no family, from the same data and arguments as a model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._observations import nonparametric
from bayeslife._observations.covariates import read_labels
from bayeslife._observations.observations import Observations
from bayeslife._observations.reading import read_observations
from bayeslife._support.errors import DataError, ModelError, check_level, suggest, warn
from bayeslife._tables import read_table

_COLUMNS = (
    "time",
    "event",
    "count",
    "entry",
    "lower",
    "upper",
    "failure",
    "start",
    "end",
    "unit",
    "as_of",
    "mode",
)


def _estimate(
    estimator: Callable[[Observations], pd.DataFrame], data: Any, by: str | None, columns: dict[str, Any]
) -> pd.DataFrame:
    for name in columns.keys() - set(_COLUMNS):
        hint = "For groups, use by=." if name == "formula" else suggest(name, _COLUMNS)
        raise ModelError(f"There is no argument {name!r}. {hint}")
    if by is not None and not isinstance(by, str):
        raise ModelError("by is the name of one column.")
    table = read_table(data, borrow=True)
    observations = read_observations(table, covariates=[] if by is None else [by], **columns)
    warn(*observations.warnings)
    if by is None:
        return estimator(observations)
    labels, parts = read_labels(table, by), []
    if len(labels) != len(observations):
        raise DataError(f"The table has {len(labels)} rows, but there are {len(observations)} times.")
    for code, label in enumerate(labels.categories):
        try:
            part = estimator(observations.take(np.flatnonzero(labels.codes == code)))
        except DataError as error:
            raise DataError(f"Where {by} is {label}: {error}") from None
        part.insert(0, f"{by}_group" if by in part else by, label)
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def kaplan_meier(data: Any, *, by: str | None = None, level: float = 0.95, **columns: Any) -> pd.DataFrame:
    """The Kaplan-Meier estimate of survival, with Greenwood's pointwise band on the log-log scale.

    Parameters
    ----------
    data, **columns
        The data and ``time``, ``event``, ``count``, ``entry`` and the like, as for `Model`.
    by : str, optional
        A column whose groups are estimated separately. Their labels come first in the result, as text.
    level : float, default 0.95
        The band's coverage.

    Returns
    -------
    pandas.DataFrame
        ``time``, ``at_risk``, ``failures``, ``estimate``, ``lower`` and ``upper`` at each recorded age.
    """
    check_level(level)
    return _estimate(lambda o: nonparametric.kaplan_meier(o, level), data, by, columns)


def nelson_aalen(data: Any, *, by: str | None = None, level: float = 0.95, **columns: Any) -> pd.DataFrame:
    """The Nelson-Aalen estimate of the cumulative hazard, with a pointwise band on the log scale.

    Parameters
    ----------
    data, by, level, **columns
        As for `kaplan_meier`.

    Returns
    -------
    pandas.DataFrame
        The rows and columns of `kaplan_meier`.
    """
    check_level(level)
    return _estimate(lambda o: nonparametric.nelson_aalen(o, level), data, by, columns)


def turnbull(data: Any, *, by: str | None = None, **columns: Any) -> pd.DataFrame:
    """Turnbull's estimate of survival, which allows left- and interval-censored times.

    Parameters
    ----------
    data, by, **columns
        As for `kaplan_meier`.

    Returns
    -------
    pandas.DataFrame
        Each interval from ``start`` to ``time`` in which a unit can have failed, and the ``estimate`` after it.
    """
    return _estimate(nonparametric.turnbull, data, by, columns)


def _ttt(observations: Observations) -> pd.DataFrame:
    if not observations.count @ observations.failed:
        raise DataError("The TTT transform needs at least one failure.")
    return nonparametric.ttt(observations)


def ttt(data: Any, *, by: str | None = None, **columns: Any) -> pd.DataFrame:
    """The scaled total-time-on-test transform: concave if the hazard rises, and convex if it falls.

    Parameters
    ----------
    data, by, **columns
        As for `kaplan_meier`.

    Returns
    -------
    pandas.DataFrame
        At each failure's ``time``, the share failed ``p`` and the area under the survival curve ``estimate``,
        each over its value at the last failure. With late entry, the area starts at the first entry.
    """
    return _estimate(_ttt, data, by, columns)
