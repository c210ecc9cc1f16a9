"""A smooth estimate of the hazard that assumes no family.

The log hazard is fitted by a straight line near each age, by local likelihood (Loader, "Local Regression and
Likelihood"). Unlike a kernel average, that needs no correction at the ends of the data.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayeslife._nonparametric.estimates import corners, critical
from bayeslife._observations.observations import Observations
from bayeslife._observations.risk_sets import joined, refuse_right_truncation, running_sum
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array

FEWEST_FAILURES = 10
_CELLS, _STEPS = 200, 30


def _sum_below(ages: Array, values: Array, times: Array) -> Array:
    order = np.argsort(ages)
    return running_sum(values[order])[np.searchsorted(ages[order], times, side="right")]


def _tallies(obs: Observations, edges: Array, weight: Array) -> tuple[Array, Array]:
    """The failures and the time at risk between the edges. An interval's failures follow Turnbull's estimate."""

    def time_past(ages: Array, weight: Array) -> Array:
        return edges * _sum_below(ages, weight, edges) - _sum_below(ages, weight * ages, edges)

    exposure = np.diff(time_past(obs.entry, weight) - time_past(obs.lower, weight))
    failures = np.diff(_sum_below(obs.lower, weight * (obs.lower == obs.upper), edges))
    if obs.has_intervals:
        rows = obs.failed & (obs.lower < obs.upper)
        lower, upper, weight, curve = obs.lower[rows], obs.upper[rows], weight[rows], corners(obs)
        high, low, survival = (np.interp(ages, *curve) for ages in (lower, upper, edges))
        share = np.divide(weight, high - low, out=np.zeros(len(weight)), where=high - low > 1e-9)

        def dropped(ages: Array, start: Array) -> Array:
            return _sum_below(ages, share * start, edges) - survival * _sum_below(ages, share, edges)

        failed = dropped(lower, high) - dropped(upper, low)
        failures += np.diff(failed)
        exposure += (
            np.diff(time_past(lower, share * (high - low))) - np.diff(edges) * (failed[1:] + failed[:-1]) / 2
        )
    return np.maximum(failures, 0), np.maximum(exposure, 0)


def supported_ages(obs: Observations) -> tuple[float, float] | None:
    """From the first failure to where few remain; None if there are too few failures to smooth."""
    obs = joined(obs)
    failed, counts = obs.rough_ages[obs.failed], obs.count[obs.failed]
    if counts.sum() < FEWEST_FAILURES or len(np.unique(failed)) < 3:
        return None
    order = np.argsort(-obs.rough_ages)
    few = min(10, obs.count.sum() // 8)
    end = min(
        obs.upper[obs.failed].max(), obs.rough_ages[order][np.searchsorted(np.cumsum(obs.count[order]), few)]
    )
    return (float(failed.min()), float(end)) if failed.min() < end else None


def smoothed_hazard(
    obs: Observations,
    times: Array | None = None,
    level: float = 0.95,
    span: float | None = None,
    relative_risk: Callable[[Array], Array] | None = None,
) -> pd.DataFrame:
    """The hazard at each age, from the nearest share `span` of the failures; NaN outside `supported_ages`.

    Given the edges of some spans of age, `relative_risk` says how many times a standard unit's hazard those
    at risk have in each. The estimate is then that unit's.
    """
    refuse_right_truncation(obs, "estimate of the hazard")
    if (ends := supported_ages(obs)) is None:
        raise DataError(f"A smoothed hazard needs {FEWEST_FAILURES} or more failures, at several ages.")
    obs = joined(obs)
    times = np.linspace(*ends, 100) if times is None else times
    failed, counts = obs.rough_ages[obs.failed], obs.count[obs.failed]
    # Ages are taken by their square roots, since a hazard often changes fastest at first.
    even = np.linspace(np.sqrt(obs.first_entry), np.sqrt(obs.recorded_ages.max()), _CELLS) ** 2
    crowded = np.quantile(failed, np.linspace(0, 1, _CELLS // 2))
    edges = np.unique(
        np.r_[obs.first_entry * (1 - 1e-9), even[1:-1], crowded * (1 + 1e-9), even[-1] * (1 + 1e-9)]
    )
    failures, exposure = _tallies(obs, edges, obs.weighted_count.astype(float))
    exposure = exposure if relative_risk is None else exposure * np.nan_to_num(relative_risk(edges), posinf=0)
    is_inside = (times >= ends[0]) & (times <= ends[1])
    offset = np.sqrt((edges[1:] + edges[:-1]) / 2) - np.sqrt(times[is_inside, None])
    span = min(1.7 * counts.sum() ** -0.2, 1.0) if span is None else span
    ordered = np.sort(np.abs(offset), axis=1)
    needed = span * failures.sum() * (1 - 1e-9)
    reached = np.cumsum(failures[np.argsort(np.abs(offset), axis=1)], axis=1) >= needed
    reach = 1.1 * ordered[np.arange(len(offset)), np.maximum(reached.argmax(axis=1), 5)]
    squares = _tallies(obs, edges, obs.count * obs.unit_weight**2)[0] if obs.is_weighted else failures
    log_hazard, error = np.full((2, len(times)), np.nan)
    log_hazard[is_inside], error[is_inside] = _local_lines(
        offset / reach[:, None], failures, exposure, squares
    )
    # Where failures are known only to lie in intervals, the band would be too narrow.
    half = critical(level) * error * (np.nan if obs.as_recorded().has_intervals else 1)
    estimate, lower, upper = np.exp([log_hazard, log_hazard - half, log_hazard + half])
    return pd.DataFrame({"time": times, "estimate": estimate, "lower": lower, "upper": upper})


def _local_lines(x: Array, failures: Array, exposure: Array, squares: Array) -> tuple[Array, Array]:
    """The height at ``x = 0`` of each row's Poisson regression on `x`, and its standard error."""
    kernel = np.maximum(1 - x**2, 0) ** 2
    seen, slope = kernel @ failures, np.zeros((len(x), 1))
    with np.errstate(all="ignore"):
        target = (kernel * x) @ failures / seen
        x = np.clip(x, -1, 1)
        for _ in range(_STEPS):
            tilted = kernel * exposure * np.exp(slope * x)
            total = tilted.sum(axis=1)
            mean = (tilted * x).sum(axis=1) / total
            spread = (tilted * (x - mean[:, None]) ** 2).sum(axis=1) / total
            slope = np.clip(slope + np.clip((target - mean) / spread, -2, 2)[:, None], -20, 20)
        influence = kernel * (1 - (mean / spread)[:, None] * (x - mean[:, None])) / seen[:, None]
        return np.log(seen / total), np.sqrt(influence**2 @ squares)
