"""Estimates that assume no family. All of them honour counts, weights, spells and late entry."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._nonparametric.turnbull import turnbull
from bayeslife._observations.observations import Observations
from bayeslife._observations.risk_sets import (
    RiskSets,
    as_written,
    joined,
    refuse_right_truncation,
)
from bayeslife._support.errors import DataError, check_level
from bayeslife._support.types import Array

# Past this many failures, counts are not spelt out into one row a unit.
_MAX_UNIT_ROWS = 2_000_000


def kaplan_meier(obs: Observations, level: float = 0.95) -> pd.DataFrame:
    """The product-limit estimate of survival, with Greenwood's pointwise band on the log-log scale.

    Returns
    -------
    pandas.DataFrame
        ``time, at_risk, failures, estimate, lower, upper`` at each age at which a unit failed or was
        censored. The band is NaN once the estimate is 0. Right-truncated data get `_lynden_bell`.
    """
    if obs.is_right_truncated:
        return _lynden_bell(obs, level)
    sets = RiskSets.of(obs)
    at_risk, failures = sets.at_risk, sets.failures
    estimate = _product_limit(at_risk, failures)
    slope = 1 / np.where(at_risk > failures, at_risk - failures, np.inf)
    variance = sets.variance(slope) if obs.is_weighted else np.cumsum(slope * failures / at_risk)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where(estimate == 1, 1, np.exp(-critical(level) * np.sqrt(variance) / np.log(estimate)))
        band = np.where(estimate > 0, [estimate**factor, estimate ** (1 / factor)], np.nan)
    return _curve(sets.time, at_risk, failures, estimate, *band)


def _lynden_bell(obs: Observations, level: float) -> pd.DataFrame:
    """The product-limit estimate in reversed time, in which right truncation is late entry.

    From Lagakos, Barraj and De Gruttola, "Nonparametric analysis of truncated survival data, with application
    to AIDS". It is the survival of the units that fail by the largest ``seen_by``.
    """
    obs, rounding = as_written(obs), obs.rounding
    if obs.entry.any() or not obs.failed.all() or obs.has_intervals:
        raise DataError(
            "With seen_by, the product-limit estimate needs exact failures watched from age 0. "
            "For censored rows use the Turnbull estimate; with late entry as well, fit a model."
        )
    time, rank = np.unique(obs.lower, return_inverse=True)
    middle = time if rounding is None else np.mean(rounding.bounds(time), axis=0)
    last = np.maximum(np.searchsorted(middle, obs.window_end, side="right") - 1, rank)
    age, entry = (len(time) - rank).astype(float), len(time) - last - 0.5
    back = kaplan_meier(replace(obs, lower=age, upper=age, entry=entry, seen_by=None), level)[::-1]
    # The share failed by an age is the share that, going backwards, outlasts the next.
    estimate, lower, upper = (1 - np.r_[back[name][1:], 1] for name in ("estimate", "upper", "lower"))
    band = np.where(estimate > 0, [lower, upper], np.nan)
    return _curve(time, back["at_risk"].to_numpy(), back["failures"].to_numpy(), estimate, *band)


def nelson_aalen(obs: Observations, level: float = 0.95) -> pd.DataFrame:
    """The Nelson-Aalen estimate of the cumulative hazard, with a pointwise band on the log scale.

    Returns
    -------
    pandas.DataFrame
        The rows and columns of `kaplan_meier`.
    """
    refuse_right_truncation(obs, "Nelson-Aalen estimate")
    sets = RiskSets.of(obs)
    time, at_risk, failures = sets.time, sets.at_risk, sets.failures
    estimate = np.cumsum(failures / at_risk)
    error = np.sqrt(
        sets.variance(1 / at_risk) if obs.is_weighted else np.cumsum(failures / at_risk / at_risk)
    )
    factor = np.exp(critical(level) * error / np.where(estimate > 0, estimate, 1))
    return _curve(time, at_risk, failures, estimate, estimate / factor, estimate * factor)


def aalen_johansen(obs: Observations, mode: str) -> pd.DataFrame:
    """A failure mode's cumulative incidence: the Kaplan-Meier drops, shared out as each age's failures are.

    Returns
    -------
    pandas.DataFrame
        ``time, estimate`` at the ages of `kaplan_meier`.
    """
    refuse_right_truncation(obs, "Aalen-Johansen estimate")
    sets = RiskSets.of(obs)
    time, at_risk, obs = sets.time, sets.at_risk, sets.obs
    own = np.bincount(sets.leaves, obs.weighted_count * (obs.mode == obs.modes.index(mode)), len(time))
    estimate = np.cumsum(_before(_product_limit(at_risk, sets.failures)) * own / at_risk)
    return pd.DataFrame({"time": time, "estimate": estimate})


def needs_turnbull(obs: Observations) -> bool:
    return obs.has_intervals or (obs.is_right_truncated and not obs.failed.all())


def survival_estimate(obs: Observations, level: float = 0.95) -> pd.DataFrame:
    """`kaplan_meier`, or where it does not apply `turnbull`, with a NaN ``lower`` and ``upper``."""
    if needs_turnbull(obs):
        return turnbull(obs).assign(lower=np.nan, upper=np.nan)
    return kaplan_meier(obs, level)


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
    obs = joined(obs)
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
    obs = joined(obs)
    if obs.is_truncated or not _has_unit_rows(obs):
        _, time, survival = _steps(obs)
        # By an inspection the whole of its step has failed, so half-way up would lie below any good fit.
        is_inspection = ~np.isin(time, obs.upper[obs.lower == obs.upper]) & (survival > 0)
        height = np.where(is_inspection, survival, (_before(survival) + survival) / 2)
        return pd.DataFrame({"time": time, "probability": 1 - height})
    time, at_risk = _unit_risk_sets(obs)
    n = obs.n_units
    rank = (n + 1) * -np.expm1(-np.cumsum(np.log1p(1 / at_risk)))
    return pd.DataFrame({"time": time, "probability": (rank - 0.3) / (n + 0.4)})


def critical(level: float) -> float:
    check_level(level)
    return NormalDist().inv_cdf((1 + level) / 2)


def corners(obs: Observations, quantity: str = "survival") -> tuple[Array, Array]:
    """The "survival", "cdf" or "cumulative_hazard" as a path, from the first entry to the last age seen.

    It slopes across a Turnbull interval, in which the data do not fix it.
    """
    is_aalen = quantity == "cumulative_hazard" and not (obs.has_intervals or obs.is_right_truncated)
    frame, first = (nelson_aalen(obs), 0.0) if is_aalen else (survival_estimate(obs), 1.0)
    end, after = frame["time"].to_numpy(), frame["estimate"].to_numpy()
    start, before = frame.get("start", end), np.r_[first, after][:-1]
    x = np.r_[min([obs.first_entry, *end[:1]]), np.column_stack([start, end]).ravel()]
    y = np.r_[first, np.column_stack([before, after]).ravel()]
    x, y = np.r_[x, obs.lower[obs.is_informative].max(initial=x[-1])], np.r_[y, y[-1]]
    if quantity == "cumulative_hazard" and not is_aalen:
        with np.errstate(divide="ignore"):
            return x, -np.log(y)
    return x, 1 - y if quantity == "cdf" else y


def _curve(*columns: Array) -> pd.DataFrame:
    names = ("time", "at_risk", "failures", "estimate", "lower", "upper")
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


def _before(survival: Array) -> Array:
    return np.concatenate([[1.0], survival])[:-1]


def _product_limit(at_risk: Array, failures: Array) -> Array:
    return np.cumprod(1 - failures / at_risk)


def _has_unit_rows(obs: Observations) -> bool:
    is_plain = not (obs.has_intervals or obs.is_weighted or obs.is_right_truncated)
    return is_plain and obs.count[obs.failed].sum() <= _MAX_UNIT_ROWS


def _unit_risk_sets(obs: Observations) -> tuple[Array, Array]:
    """Each failed unit's age and risk set, with tied failures taken one after another."""
    sets = RiskSets.of(obs)
    time, at_risk, failures = sets.time, sets.at_risk, sets.failures
    earlier_ties = np.arange(failures.sum()) - np.repeat(np.cumsum(failures) - failures, failures)
    return np.repeat(time, failures), np.repeat(at_risk, failures) - earlier_ties


def _steps(obs: Observations) -> tuple[Array, Array, Array]:
    """Where each drop of the survival estimate starts and ends, and the estimate after it."""
    if needs_turnbull(obs):
        start, time, estimate = turnbull(obs).to_numpy().T
    elif obs.is_right_truncated:
        start, time, estimate = kaplan_meier(obs)[["time", "time", "estimate"]].to_numpy().T
    else:
        sets = RiskSets.of(obs)
        start, time, estimate = sets.time, sets.time, _product_limit(sets.at_risk, sets.failures)
    # An interval with no mass can keep a trace of it, within the tolerance of the fit.
    drops = estimate < _before(estimate) * (1 - 1e-7 * needs_turnbull(obs))
    return start[drops], time[drops], estimate[drops]
