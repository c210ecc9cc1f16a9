"""Turnbull's estimate of survival, for any mix of censoring, with left or right truncation.

The log-likelihood is concave in the cumulative hazard's jumps, even with truncation. It is maximised by
alternating an EM step with one of the iterative convex minorant algorithm (Wellner and Zhan, "A hybrid
algorithm for computation of the nonparametric maximum likelihood estimator from censored data").
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeslife._observations.observations import Observations
from bayeslife._observations.risk_sets import cover, joined, running_sum
from bayeslife._support.errors import DataError, warn
from bayeslife._support.types import Array

_TOLERANCE = 1e-8
_MAX_STEPS = 5000


def turnbull(obs: Observations) -> pd.DataFrame:
    """The nonparametric maximum-likelihood estimate of survival.

    Returns
    -------
    pandas.DataFrame
        One row for each innermost interval ``(start, time]`` in which a unit can have failed, with the
        survival ``estimate`` after it. The two ends are equal at an exact failure.
    """
    obs = joined(obs)
    if obs.is_right_truncated:
        return _backwards(obs)
    start, end, entered, first, last = _innermost(obs)
    size, weight = len(end), obs.weighted_count.astype(float)
    # Weights leave rounding errors in a running sum, so the whole counts say where there is nobody.
    survivors = cover(entered, first, weight, size) * (cover(entered, first, obs.count, size) > 0)
    first, last, weight = first[obs.failed], last[obs.failed], weight[obs.failed]
    possible = cover(first, last, np.ones(len(first)), size) > 0
    # Where no unit is known to survive, the jump is infinite, and it explains every row that spans it.
    certain = possible & (survivors == 0)
    certain_before = running_sum(certain)
    rows = certain_before[first] == certain_before[last]
    free = cover(first[rows], last[rows], np.ones(rows.sum()), size) > 0
    jumps = np.where(certain, np.inf, 0.0)
    if free.any():
        position = running_sum(free)
        spans, row = np.unique(position[first[rows]] * (size + 1) + position[last[rows]], return_inverse=True)
        problem = _Problem(*np.divmod(spans, size + 1), np.bincount(row, weight[rows]), survivors[free])
        jumps[free] = problem.solve()
    estimate = np.exp(-np.cumsum(jumps))
    return pd.DataFrame({"start": start[possible], "time": end[possible], "estimate": estimate[possible]})


def _backwards(obs: Observations) -> pd.DataFrame:
    """The estimate for right-truncated data, which are late entries once time is reversed."""
    if obs.entry.any():
        raise DataError("With both late entry and seen_by, only a model can estimate survival.")
    ages, rank = np.unique(np.concatenate([obs.lower, obs.upper, obs.window_end]), return_inverse=True)
    lower, upper, limit = 2.0 * (len(ages) - rank.reshape(3, -1))
    # An exact failure moves just before its age, and so stays inside the intervals that end there.
    is_exact = obs.lower == obs.upper
    mirrored = replace(obs, lower=upper + is_exact, upper=lower + is_exact, entry=limit, seen_by=None)
    back = turnbull(mirrored)[::-1]
    start, end = (ages[len(ages) - (back[name].to_numpy() // 2).astype(int)] for name in ("time", "start"))
    frame = pd.DataFrame({"start": start, "time": end, "estimate": 1 - np.r_[back["estimate"][1:], 1]})
    return frame[np.isfinite(end)]


def _innermost(obs: Observations) -> tuple[Array, Array, Array, Array, Array]:
    """The intervals' ends, and how many intervals precede each row's entry, lower and upper bound."""
    ages, rank = np.unique(np.concatenate([obs.entry, obs.lower, obs.upper]), return_inverse=True)
    # Even keys lie just before an age, so that an exact failure is an interval too.
    entry, lower, upper = (2 * rank + 1).reshape(3, -1)
    lower = lower - (obs.lower == obs.upper)
    entry = np.minimum(entry, lower)
    # An entry closes an interval as an upper bound does (Frydman, "A note on nonparametric estimation of
    # the distribution function from interval-censored and truncated observations").
    opens, closes = np.unique(lower), np.unique(np.concatenate([upper[obs.failed], entry]))
    before = np.searchsorted(opens, closes)
    is_innermost = np.diff(before, prepend=0) > 0
    opens, closes = opens[before[is_innermost] - 1], closes[is_innermost]
    entered, first, last = (np.searchsorted(closes, key, side="right") for key in (entry, lower, upper))
    return ages[opens // 2], ages[closes // 2], entered, first, last


@dataclass(frozen=True)
class _Problem:
    """Maximise ``sum(weight * log(1 - exp(-jumps[first:last].sum()))) - survivors @ jumps``, jumps >= 0."""

    first: Array
    last: Array
    weight: Array
    survivors: Array

    def solve(self) -> Array:
        spanning = self._cover(self.weight)
        at_most = self.survivors + spanning
        jumps = -np.log1p(-self._cover(self.weight / (self.last - self.first)) / at_most)
        for _ in range(_MAX_STEPS):
            jumps = jumps * (self._gain(self._odds(jumps)) + spanning) / at_most
            odds = self._odds(jumps)
            slope = self._gain(odds) - self.survivors
            # At the maximum no jump gains by growing, and none above zero by shrinking.
            if np.abs(np.maximum(slope / at_most, -jumps)).max() < _TOLERANCE:
                break
            jumps = self._minorant_step(jumps, odds, slope)
        else:
            warn("The Turnbull estimate did not fully converge, so its curve is approximate.")
        return jumps

    def _cover(self, weight: Array) -> Array:
        return cover(self.first, self.last, weight, len(self.survivors))

    def _hazards(self, jumps: Array) -> Array:
        total = running_sum(jumps)
        return total[self.last] - total[self.first]

    def _odds(self, jumps: Array) -> Array:
        """Each row's odds of surviving its interval."""
        hazards = self._hazards(jumps)
        return np.exp(-hazards) / -np.expm1(-hazards)

    def _gain(self, odds: Array) -> Array:
        return self._cover(self.weight * odds)

    def _minorant_step(self, jumps: Array, odds: Array, slope: Array) -> Array:
        """A Newton step for the cumulative hazard with a diagonal Hessian, kept increasing."""
        from scipy.optimize import isotonic_regression

        size, bend = len(jumps) + 1, self.weight * odds * (1 + odds)
        curvature = (np.bincount(self.first, bend, size) + np.bincount(self.last, bend, size))[1:]
        curvature = np.maximum(curvature, 1e-3 * self.survivors)
        target = np.cumsum(jumps) - np.diff(slope, append=0) / curvature
        monotone = np.maximum(isotonic_regression(target, weights=curvature).x, 0)
        step = np.diff(monotone, prepend=0) - jumps
        hazards = self._hazards(jumps)
        for _ in range(20):
            change = self._hazards(step)
            if (change > -0.99 * hazards).all():
                # The gain is summed from differences, which stay exact close to the maximum.
                gain = self.weight @ np.log1p(-odds * np.expm1(-change)) - self.survivors @ step
                if gain >= 0.25 * (slope @ step):
                    return np.maximum(jumps + step, 0)
            step = step / 2
        return jumps
