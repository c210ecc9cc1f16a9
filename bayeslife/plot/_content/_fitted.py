"""A subject's fitted curves: for one unit, for the units at risk, or for a whole population."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayeslife._checks.expected import expected_curve, thinned
from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._model.rows import distinct_patterns
from bayeslife._observations.risk_sets import horizon
from bayeslife._parameters.covariate_patterns import CovariatePatterns
from bayeslife._prediction.ensemble import ModelDraws
from bayeslife._results.predictions import ensemble_of
from bayeslife._support.errors import ModelError, check_level
from bayeslife._support.types import Array
from bayeslife.plot._content._subjects import Subject

_MOST_ROWS = 50
_LIMITS = ("estimate", "lower", "upper")


def _representatives(member: ModelDraws, rows: Array) -> tuple[CovariatePatterns, Array]:
    """Covariate patterns with their shares of the units; if many, some evenly spread from frail to strong."""
    s = member.specification
    o = s.observations.take(rows)
    keep = o.is_informative & o.is_first
    patterns = s.patterns.take(rows[keep])
    first, index = distinct_patterns(patterns)
    patterns, shares = patterns.take(first), np.bincount(index, o.weighted_count[keep])
    shares = shares / shares.sum()
    if len(shares) <= _MOST_ROWS:
        return patterns, shares
    strength = evaluate.logsf(s.family, s.layout.typical_time, patterns.values(member.vectors[:1]))
    order = np.argsort(np.broadcast_to(strength, (1, len(shares)))[0])
    picks = np.searchsorted(np.cumsum(shares[order]), (np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS)
    return patterns.take(order[picks]), np.full(_MOST_ROWS, 1 / _MOST_ROWS)


def _mixture(
    family: Family, params: Sequence[Array], shares: Array, quantity: str, times: Array, ends: Array
) -> Array:
    """The "cumulative_hazard" or "density" of a mix of units, given failure between the two `ends`."""

    def mixed(function: Any, ages: Array) -> Array:
        return special.logsumexp(np.log(shares)[:, None] + function(family, ages, params), axis=1)

    def remaining(ages: Array) -> Array:
        alive = mixed(evaluate.logsf, ages)
        return (
            alive if np.isinf(ends[1]) else alive + np.log(-np.expm1(mixed(evaluate.logsf, ends[1:]) - alive))
        )

    if quantity == "density":
        inside = (times >= ends[0]) & (times <= ends[1])
        return np.exp(mixed(evaluate.logpdf, times) - remaining(ends[:1])) * inside
    return np.maximum(remaining(ends[:1]) - remaining(np.clip(times, *ends)), 0)


def _population(one: Subject, quantity: str, times: Array, ends: Array, level: float) -> pd.DataFrame:
    ensemble, values = thinned(ensemble_of(one.result)), []
    for i, member in enumerate(ensemble.members):
        patterns, shares = (
            _representatives(member, one.rows)
            if one.is_mixed
            else (ensemble.cases(one.row).patterns[i], np.ones(1))
        )
        params = [own[..., None] for own in patterns.values(member.vectors)]
        with np.errstate(all="ignore"):
            values.append(_mixture(member.specification.family, params, shares, quantity, times, ends))
    estimate, _, lower, upper = ensemble.interval(np.concatenate(values), level, "log")
    return pd.DataFrame({"time": times, "estimate": estimate, "lower": lower, "upper": upper})


def mapped(
    frame: pd.DataFrame, function: Callable[[Any], Any], *, is_decreasing: bool = False
) -> pd.DataFrame:
    sources = ("estimate", "upper", "lower") if is_decreasing else _LIMITS
    return frame.assign(**{new: function(frame[old]) for new, old in zip(_LIMITS, sources, strict=True)})


def _population_hazard(one: Subject, times: Array, given: float, level: float) -> pd.DataFrame:
    """Minus the log of ``population_survival``, for a subject's own rows."""
    o, counts = ensemble_of(one.result).specification.observations, None
    if len(one.rows) < len(o):
        counts = np.bincount(one.rows, o.weighted_count[one.rows], len(o))
    frame = one.result.population_survival(times, given=given, level=level, count=counts)
    with np.errstate(divide="ignore"):
        return mapped(frame, lambda survival: np.abs(np.log(survival)), is_decreasing=True)


def limit(one: Subject) -> float:
    """The age by which a subject's data had to fail. Its curves are conditional on that, as the data are."""
    return np.inf if one.data is None else horizon(one.data)


def predict(
    one: Subject,
    quantity: str,
    times: Array,
    given: float,
    level: float | None,
    *,
    until: float = np.inf,
    is_population: bool = False,
) -> pd.DataFrame:
    """A prediction by its method's name, or "cdf", given failure after `given` and by `until`.

    Without a `level` it has no interval. Units whose lives differ are averaged while they are at risk, or
    with `is_population` all of them throughout.
    """
    if level is None:
        frame = predict(one, quantity, times, given, 0.5, until=until, is_population=is_population)
        return frame.assign(lower=np.nan, upper=np.nan)
    check_level(level)
    is_own = not one.is_mixed and np.isinf(until)
    if quantity == "cdf" or (quantity == "survival" and not is_own):
        frame = predict(
            one, "cumulative_hazard", times, given, level, until=until, is_population=is_population
        )
        return (
            mapped(frame, lambda h: -np.expm1(-h))
            if quantity == "cdf"
            else mapped(frame, lambda h: np.exp(-h), is_decreasing=True)
        )
    if is_own:
        return getattr(one.result, quantity)(times, newdata=one.row, given=given, level=level)
    if np.isinf(until) and quantity == "cumulative_hazard" and (is_population or one.data is None):
        return _population_hazard(one, times, given, level)
    if ensemble_of(one.result).scenario:
        raise ModelError(
            f"Under these conditions there is no average {quantity}. Say which units with newdata=."
        )
    if is_population or one.data is None or np.isfinite(until):
        return _population(one, quantity, times, np.array([given, until]), level)
    return expected_curve(ensemble_of(one.result), one.rows, quantity, times, level)
