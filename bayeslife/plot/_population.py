"""A regression's curves for its fitted units as a whole, from few enough rows and draws to be quick."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayeslife._distribution import evaluate
from bayeslife._model.rows import distinct_settings
from bayeslife._model.settings import Settings
from bayeslife._prediction.ensemble import Member
from bayeslife._results.estimate import Estimate
from bayeslife._results.predictions import Predictions, ensemble_of
from bayeslife._support.errors import check_level
from bayeslife._support.types import Array

_MOST_ROWS, _MOST_DRAWS = 50, 400
# Evaluations that take about a second.
_MOST_CELLS = 5_000_000


def _representatives(member: Member, age: float) -> tuple[Settings, Array]:
    """Covariate settings with their shares of the units; if many, some evenly spread from frail to strong."""
    rows = member.specification.rows
    first, index = distinct_settings(rows.settings)
    settings, shares = rows.settings.take(first), np.bincount(index, rows.count)
    shares = shares / shares.sum()
    if len(shares) <= _MOST_ROWS:
        return settings, shares
    strength = evaluate.logsf(member.specification.family, age, settings.values(member.vectors[:1]))
    order = np.argsort(np.broadcast_to(strength, (1, len(shares)))[0])
    picks = np.searchsorted(np.cumsum(shares[order]), (np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS)
    return settings.take(order[picks]), np.full(_MOST_ROWS, 1 / _MOST_ROWS)


def _mixture(member: Member, quantity: str, times: Array, given: float) -> Array:
    family = member.specification.family
    settings, shares = _representatives(member, member.specification.layout.typical_time)
    params = [values[..., None] for values in settings.values(member.vectors)]
    weights = np.log(shares)[:, None]
    weights = weights - special.logsumexp(weights + evaluate.logsf(family, given, params), 1, keepdims=True)
    ages = np.maximum(times, given)
    if quantity != "density":
        log_survival = special.logsumexp(weights + evaluate.logsf(family, ages, params), axis=1)
        if quantity == "cumulative_hazard":
            return np.where(times <= given, 0.0, np.maximum(-log_survival, 0))
    log_density = special.logsumexp(weights + evaluate.logpdf(family, ages, params), axis=1)
    return np.exp(log_density - log_survival if quantity == "hazard" else log_density) * (times >= given)


def _is_affordable(members: Sequence[Member], cells_a_row: int) -> bool:
    rows = (member.specification.rows for member in members)
    different = max(len(distinct_settings(r.settings)[0]) for r in rows)
    return different * cells_a_row <= _MOST_CELLS


def _flipped(frame: pd.DataFrame, decreasing: Callable[[Any], Any]) -> pd.DataFrame:
    sources = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
    return frame.assign(**{new: decreasing(frame[old]) for new, old in sources.items()})


def population(result: Predictions, quantity: str, times: Array, given: float, level: float) -> pd.DataFrame:
    """The "survival", "cumulative_hazard", "hazard" or "density" of a unit picked at random."""
    check_level(level)
    members = ensemble_of(result).members
    total = sum(len(member.vectors) for member in members)
    if quantity in ("survival", "cumulative_hazard") and _is_affordable(members, total * len(times)):
        frame = result.population_survival(times, given=given, level=level)
        with np.errstate(divide="ignore"):
            return frame if quantity == "survival" else _flipped(frame, lambda s: np.abs(np.log(s)))
    if quantity == "survival":
        return _flipped(population(result, "cumulative_hazard", times, given, level), lambda h: np.exp(-h))
    step = 1 if isinstance(result, Estimate) else -(-total // _MOST_DRAWS)
    with np.errstate(all="ignore"):
        values = [_mixture(Member(s, vectors[::step]), quantity, times, given) for s, vectors in members]
    estimate, _, lower, upper = ensemble_of(result).interval(np.concatenate(values), level, "log")
    return pd.DataFrame({"time": times, "estimate": estimate, "lower": lower, "upper": upper})
