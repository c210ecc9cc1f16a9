"""Survival, hazard, density, quantiles and mean lives, with intervals."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._prediction.ensemble import Ensemble, Quantity, public, read_grid
from bayeslife._support.errors import DataError, check_level, warn
from bayeslife._support.types import Array

# An integral costs about this many evaluations of the survival function.
INTEGRAL_COST = 50
LONG_AFTER = 1e250


def read_age(given: float) -> float:
    ages = read_grid("given", given)
    if len(ages) > 1 or np.isinf(ages[0]):
        raise DataError(f"given must be one finite age, not {given!r}.")
    return float(ages[0])


def cumulative_hazard_after(given: float) -> Quantity:
    def quantity(family: Family, params: Sequence[Array], t: Array) -> Array:
        # At infinity this leaves the share that never fails.
        later = evaluate.logsf(family, np.clip(t, given, LONG_AFTER), params)
        return np.where(t <= given, 0.0, np.maximum(evaluate.logsf(family, given, params) - later, 0.0))

    return quantity


def say_infinite(frame: pd.DataFrame, what: str, why: str) -> None:
    """Warn of a quantity that is infinite, and say for how much of a posterior."""
    share = frame["_infinite"].max()
    if share > 0:
        part = "" if share == 1 else f" for {100 * share:.2g}% of the plausible parameter values"
        warn(f"{what} is infinite{part}: {why}")


def survival(ensemble: Ensemble, times: ArrayLike, newdata: Any, given: float, level: float) -> pd.DataFrame:
    """The probability of surviving past each time (the reliability)."""
    frame = cumulative_hazard(ensemble, times, newdata, given, level)
    return frame.assign(
        estimate=np.exp(-frame["estimate"]), lower=np.exp(-frame["upper"]), upper=np.exp(-frame["lower"])
    )


def cumulative_hazard(
    ensemble: Ensemble, times: ArrayLike, newdata: Any, given: float, level: float
) -> pd.DataFrame:
    """Minus the log of the survival probability."""
    return public(_cumulative_hazard(ensemble, read_grid("times", times), newdata, read_age(given), level))


def _held_near_thresholds(
    predict: Callable[[Array], pd.DataFrame], times: Array, given: float, thresholds: Array, reach: Array
) -> pd.DataFrame:
    """A cumulative hazard whose upper limit is sound near thresholds that are known to within `reach`.

    As the age falls to a threshold, the delta method's limit grows without bound, then drops to 0. But a
    cumulative hazard never falls, so the limit at any later age holds too, and the least is taken.
    """
    later = np.sort((thresholds + np.outer(np.geomspace(0.05, 3, 16), reach)).ravel())
    frame = predict(times)
    own, beyond = (f["upper"].to_numpy() for f in (frame, predict(later)))
    own, beyond = own.reshape(-1, len(times)), beyond.reshape(-1, len(later))
    least = np.fmin.accumulate(beyond[:, ::-1], axis=1)[:, ::-1]
    bound = np.where(times > later[-1], np.inf, least[:, np.searchsorted(later[:-1], times)])
    # Below the estimate, failures remain possible as far down as the threshold's own interval goes.
    upper = np.where(times <= thresholds.min(), bound, np.minimum(own, bound))
    is_possible = times > max(given, (thresholds - reach).min())
    # The floor keeps the limit from dipping between two of the later ages.
    return frame.assign(upper=np.where(is_possible, np.maximum(upper, least[:, :1]), own).ravel())


def _cumulative_hazard(
    ensemble: Ensemble, times: Array, newdata: Any, given: float, level: float
) -> pd.DataFrame:
    predict = partial(ensemble.predict, cumulative_hazard_after(given), newdata, "time", level=level)
    specification, vectors = ensemble.members[0]
    blocks = specification.layout.family_blocks
    places = [b.reported.start for b in blocks if b.parameter.role == "threshold" and b.basis.size]
    if not places or ensemble.kind != "estimate":
        return predict(times)
    check_level(level)
    estimate, _, _, upper = ensemble.interval(vectors[:, places], level, "identity")
    return _held_near_thresholds(predict, times, given, estimate, upper - estimate)


def hazard(ensemble: Ensemble, times: ArrayLike, newdata: Any, given: float, level: float) -> pd.DataFrame:
    """The failure rate among the units still alive."""
    age = read_age(given)

    def quantity(family: Family, params: Sequence[Array], t: Array) -> Array:
        return np.where(t < age, 0.0, evaluate.hazard(family, np.minimum(t, LONG_AFTER), params))

    return public(ensemble.predict(quantity, newdata, "time", read_grid("times", times), level))


def density(ensemble: Ensemble, times: ArrayLike, newdata: Any, given: float, level: float) -> pd.DataFrame:
    """The probability density of the lifetime."""
    age = read_age(given)

    def quantity(family: Family, params: Sequence[Array], t: Array) -> Array:
        return np.where(
            t < age, 0.0, np.exp(evaluate.logpdf(family, t, params) - evaluate.logsf(family, age, params))
        )

    return public(ensemble.predict(quantity, newdata, "time", read_grid("times", times), level))


def quantile(ensemble: Ensemble, p: ArrayLike, newdata: Any, given: float, level: float) -> pd.DataFrame:
    """The age by which a share of the units has failed; ``quantile(0.1)`` is the B10 life."""
    age = read_age(given)

    def quantity(family: Family, params: Sequence[Array], p: Array) -> Array:
        return evaluate.conditional_quantile(family, np.log1p(-p), age, params)

    frame = ensemble.predict(quantity, newdata, "p", read_grid("p", p, highest=1), level, cost=5)
    is_affected = np.isinf(frame["estimate"]) | np.isinf(frame["upper"])
    say_infinite(frame[is_affected & (frame["p"] < 1)], "A quantile", "that many units never fail.")
    return public(frame)


def mean(ensemble: Ensemble, newdata: Any, given: float, level: float) -> pd.DataFrame:
    """The mean age at failure. It is infinite, with a warning, if it is so for any part of a posterior."""
    return _restricted_mean(ensemble, np.array([np.inf]), None, newdata, given, level)


def rmst(ensemble: Ensemble, times: ArrayLike, newdata: Any, given: float, level: float) -> pd.DataFrame:
    """The restricted mean survival time: the mean of the age at failure or the horizon, whichever is less."""
    frame = _restricted_mean(ensemble, read_grid("times", times), "time", newdata, given, level)
    return frame.assign(upper=np.minimum(frame["upper"], frame["time"]))


def _restricted_mean(
    ensemble: Ensemble, ends: Array, name: str | None, newdata: Any, given: float, level: float
) -> pd.DataFrame:
    age = read_age(given)

    def quantity(family: Family, params: Sequence[Array], end: Array) -> Array:
        return evaluate.restricted_mean(family, end, age, params)

    cost = 1 if name is None and not age else INTEGRAL_COST
    frame = ensemble.predict(quantity, newdata, name, ends, level, cost=cost)
    say_infinite(
        frame,
        "The mean life",
        "the tail is too heavy, or some units never fail. Use quantile() or rmst().",
    )
    frame.loc[frame["_infinite"] > 0, ["estimate", "upper"]] = np.inf
    return public(frame)
