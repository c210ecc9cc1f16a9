"""Estimates that assume no family. All of them honour counts and left truncation."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._observations.observations import Observations
from bayeslife._observations.turnbull import turnbull
from bayeslife._support.errors import DataError, check_level
from bayeslife._support.types import Array

__all__ = [
    "aalen_johansen",
    "kaplan_meier",
    "nelson_aalen",
    "plotting_positions",
    "survival_at",
    "survival_estimate",
    "ttt",
    "turnbull",
]

# Past this many failures, counts are not spelt out into one row a unit.
_MAX_UNIT_ROWS = 2_000_000


def kaplan_meier(obs: Observations, level: float = 0.95) -> pd.DataFrame:
    """The product-limit estimate of survival, with Greenwood's pointwise band on the log-log scale.

    Returns
    -------
    pandas.DataFrame
        ``time, at_risk, failures, estimate, lower, upper`` at each age at which a unit failed or was
        censored. The band is NaN once the estimate is 0.
    """
    time, at_risk, failures = _risk_sets(obs)
    estimate = _product_limit(at_risk, failures)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(np.cumsum(failures / at_risk / (at_risk - failures)))
        factor = np.where(estimate == 1, 1, np.exp(-_critical(level) * error / np.log(estimate)))
        band = estimate**factor, estimate ** (1 / factor)
    return _curve(time, at_risk, failures, estimate, *band)


def nelson_aalen(obs: Observations, level: float = 0.95) -> pd.DataFrame:
    """The Nelson-Aalen estimate of the cumulative hazard, with a pointwise band on the log scale.

    Returns
    -------
    pandas.DataFrame
        The rows and columns of `kaplan_meier`.
    """
    time, at_risk, failures = _risk_sets(obs)
    estimate = np.cumsum(failures / at_risk)
    error = np.sqrt(np.cumsum(failures / at_risk / at_risk))
    factor = np.exp(_critical(level) * error / np.where(estimate > 0, estimate, 1))
    return _curve(time, at_risk, failures, estimate, estimate / factor, estimate * factor)


def aalen_johansen(obs: Observations, mode: str) -> pd.DataFrame:
    """A failure mode's cumulative incidence: the Kaplan-Meier drops, shared out as each age's failures are.

    Returns
    -------
    pandas.DataFrame
        ``time, estimate`` at the ages of `kaplan_meier`.
    """
    time, at_risk, failures = _risk_sets(obs)
    rows = (obs.mode == obs.modes.index(mode)) & obs.is_informative
    own = np.bincount(np.searchsorted(time, obs.upper[rows]), obs.count[rows], len(time))
    estimate = np.cumsum(_before(_product_limit(at_risk, failures)) * own / at_risk)
    return pd.DataFrame({"time": time, "estimate": estimate})


def survival_estimate(obs: Observations, level: float = 0.95) -> pd.DataFrame:
    """`kaplan_meier`, or where it does not apply `turnbull`, with a NaN ``lower`` and ``upper``."""
    return turnbull(obs).assign(lower=np.nan, upper=np.nan) if obs.has_intervals else kaplan_meier(obs, level)


def survival_at(obs: Observations, times: ArrayLike) -> Array:
    """`survival_estimate` at these ages. It drops at the end of each interval."""
    _, time, estimate = _steps(obs)
    return np.concatenate([[1.0], estimate])[np.searchsorted(time, np.asarray(times), side="right")]


def ttt(obs: Observations) -> pd.DataFrame:
    """The scaled total-time-on-test transform, which follows the diagonal if the hazard is constant.

    ``p`` is the estimated fraction failed by ``time`` and ``estimate`` the area under the survival curve from
    the first entry up to it, each divided by its value at the last failure. For complete data that is the
    usual ``i / n`` against ``(t[1] + ... + t[i] + (n - i) t[i]) / sum(t)``.

    Returns
    -------
    pandas.DataFrame
        ``p, estimate, time``: a row for each failed unit, or for the middle of each Turnbull interval.
    """
    if _has_unit_rows(obs):
        time, at_risk = _unit_risk_sets(obs)
        survival = _product_limit(at_risk, np.ones(len(time)))
    else:
        start, end, survival = _steps(obs)
        time = (start + end) / 2
    area = np.cumsum(np.diff(time, prepend=obs.first_entry) * _before(survival))
    p = (1 - survival) / (1 - survival[-1:])
    # If all failures came at the first entry there is no area, and no shape to show.
    return pd.DataFrame({"p": p, "estimate": area / area[-1] if area.any() else p, "time": time})


def plotting_positions(obs: Observations) -> pd.DataFrame:
    """The points of a probability plot.

    Returns
    -------
    pandas.DataFrame
        ``time, probability``. For exact and right-censored data, ``(i - 0.3) / (n + 0.4)`` at each failed
        unit's adjusted rank ``i`` (Johnson's method). Otherwise half-way up each step of the estimate, or at
        its top if it ends at an inspection.
    """
    if obs.is_truncated or not _has_unit_rows(obs):
        _, time, survival = _steps(obs)
        # By an inspection the whole of its step has failed, so half-way up would lie below any good fit.
        is_inspection = ~np.isin(time, obs.upper[obs.lower == obs.upper]) & (survival > 0)
        height = np.where(is_inspection, survival, (_before(survival) + survival) / 2)
        return pd.DataFrame({"time": time, "probability": 1 - height})
    time, at_risk = _unit_risk_sets(obs)
    n = obs.informative().n_units
    rank = (n + 1) * -np.expm1(-np.cumsum(np.log1p(1 / at_risk)))
    return pd.DataFrame({"time": time, "probability": (rank - 0.3) / (n + 0.4)})


def _critical(level: float) -> float:
    check_level(level)
    return NormalDist().inv_cdf((1 + level) / 2)


def _curve(*columns: Array) -> pd.DataFrame:
    names = ("time", "at_risk", "failures", "estimate", "lower", "upper")
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


def _before(survival: Array) -> Array:
    return np.concatenate([[1.0], survival])[:-1]


def _product_limit(at_risk: Array, failures: Array) -> Array:
    return np.cumprod(1 - failures / at_risk)


def _risk_sets(obs: Observations) -> tuple[Array, Array, Array]:
    """Each age at which units left, how many were at risk just before, and how many of them failed."""
    obs = obs.informative()
    if obs.has_intervals:
        raise DataError(
            "Kaplan-Meier and Nelson-Aalen estimates need exact or right-censored times. "
            "These data have left- or interval-censored rows, which need the Turnbull estimate."
        )
    time, leaves = np.unique(obs.lower, return_inverse=True)
    change = -np.bincount(leaves + 1, obs.count, len(time) + 1)
    # A unit is at risk after its entry, and at its entry only if it failed then.
    enters = np.minimum(np.searchsorted(time, obs.entry, side="right"), leaves)
    change += np.bincount(enters, obs.count, len(time) + 1)
    failures = np.bincount(leaves, obs.count * obs.failed, len(time))
    return time, np.cumsum(change)[:-1].astype(np.int64), failures.astype(np.int64)


def _has_unit_rows(obs: Observations) -> bool:
    return not obs.has_intervals and obs.count[obs.failed].sum() <= _MAX_UNIT_ROWS


def _unit_risk_sets(obs: Observations) -> tuple[Array, Array]:
    """Each failed unit's age and risk set, with tied failures taken one after another."""
    time, at_risk, failures = _risk_sets(obs)
    earlier_ties = np.arange(failures.sum()) - np.repeat(np.cumsum(failures) - failures, failures)
    return np.repeat(time, failures), np.repeat(at_risk, failures) - earlier_ties


def _steps(obs: Observations) -> tuple[Array, Array, Array]:
    """Where each drop of the survival estimate starts and ends, and the estimate after it."""
    if obs.has_intervals:
        start, time, estimate = turnbull(obs).to_numpy().T
    else:
        time, at_risk, failures = _risk_sets(obs)
        start, estimate = time, _product_limit(at_risk, failures)
    # An interval with no mass can keep a trace of it, within the tolerance of the fit.
    drops = estimate < _before(estimate) * (1 - 1e-7 * obs.has_intervals)
    return start[drops], time[drops], estimate[drops]
