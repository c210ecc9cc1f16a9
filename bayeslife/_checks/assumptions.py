"""Whether groups differ by a constant factor, in hazard or in time, judged from the data alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayeslife._nonparametric import estimates
from bayeslife._observations.observations import Observations
from bayeslife._observations.risk_sets import cover, refuse_right_truncation
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array

_SHARES = 8


def ratio(top: pd.DataFrame, bottom: pd.DataFrame) -> pd.DataFrame:
    """The ratio of two independent estimates. Their limits' distances add in squares, on the log scale."""
    with np.errstate(all="ignore"):
        a, b = (np.log(frame[["estimate", "lower", "upper"]].to_numpy()).T for frame in (top, bottom))
        centre = a[0] - b[0]
        limits = centre - np.hypot(a[0] - a[1], b[2] - b[0]), centre + np.hypot(a[2] - a[0], b[0] - b[1])
        return top.assign(estimate=np.exp(centre), lower=np.exp(limits[0]), upper=np.exp(limits[1]))


def _tallies(groups: Sequence[Observations], risks: Sequence[Array]) -> tuple[Array, Array, Array]:
    """The ages of all failures; and by group, the failures at each and the sum of the risks of those at risk."""
    time = np.unique(np.concatenate([o.upper[o.failed & o.is_informative] for o in groups]))
    failures, at_risk = np.zeros((2, len(groups), len(time)))
    for i, (o, risk) in enumerate(zip(groups, risks, strict=True)):
        weight, last = o.weighted_count * o.is_informative, np.searchsorted(time, o.lower, side="right")
        first = np.minimum(np.searchsorted(time, o.entry, side="right"), np.maximum(last - o.failed, 0))
        failures[i] = cover(np.maximum(last - o.failed, 0), last, weight, len(time)).round(9)
        at_risk[i] = cover(first, last, weight * risk, len(time)) * (
            cover(first, last, weight > 0, len(time)) > 0
        )
    return time, failures, at_risk


def _cox(failures: Array, at_risk: Array) -> Array:
    """Each group's constant factor on the hazard, by Cox's partial likelihood with Breslow's ties."""
    factors = np.ones(len(failures))
    for _ in range(2000):
        baseline, before = failures.sum(axis=0) / (factors @ at_risk), factors
        factors = failures.sum(axis=1) / (at_risk @ baseline)
        factors /= factors.max()
        if np.allclose(factors, before, rtol=1e-10, atol=0):
            break
    return factors


def _trend_pvalue(failures: Array, expected: Array) -> float:
    """The score test that the log hazard ratios drift with the rank of the failure's age.

    From Grambsch and Therneau, "Proportional hazards tests and diagnostics based on weighted residuals".
    """
    total, share = failures.sum(axis=0), (expected / expected.sum(axis=0))[1:]
    rank = np.cumsum(total) - total / 2
    trend = rank / total.sum() - 0.5
    score = (failures[1:] - total * share) @ trend
    plain, mixed, squared = (
        np.diag(share @ w) - share * w @ share.T for w in (total * trend**k for k in range(3))
    )
    information = squared - mixed @ np.linalg.pinv(plain, hermitian=True) @ mixed
    # Groups that are hardly ever at risk together say nothing of their ratio.
    if not len(score) or np.linalg.eigvalsh(information).min() < 1e-3:
        return np.nan
    return float(special.chdtrc(len(score), score @ np.linalg.solve(information, score)))


def proportional_hazards(
    groups: Sequence[Observations], risks: Sequence[Array]
) -> tuple[list[pd.DataFrame], float]:
    """Each group's cumulative hazard, beside what it would be if hazards were ``proportional``; and a p-value.

    `risks` are known factors on each row's hazard. Every group must have a failure. Interval data give
    Turnbull's estimates alone, and neither they nor weighted data give a p-value.
    """
    for o in groups:
        refuse_right_truncation(o, "check of proportional hazards")
    groups = [o.as_recorded() for o in groups]
    if any(o.has_intervals for o in groups):
        paths = (estimates.corners(o, "cumulative_hazard") for o in groups)
        return [pd.DataFrame({"time": x, "estimate": y, "proportional": np.nan}) for x, y in paths], np.nan
    time, failures, at_risk = _tallies(groups, risks)
    factors = _cox(failures, at_risk)
    baseline, frames = failures.sum(axis=0) / (factors @ at_risk), []
    for own, risk, factor in zip(failures, at_risk, factors, strict=True):
        seen = risk > 0
        columns = {
            "estimate": np.cumsum(own[seen] / risk[seen]),
            "proportional": factor * np.cumsum(baseline[seen]),
        }
        frames.append(pd.DataFrame({"time": time[seen]} | columns))
    is_weighted = any(o.is_weighted for o in groups)
    return frames, np.nan if is_weighted else _trend_pvalue(failures, factors[:, None] * at_risk)


def stretched(o: Observations, factors: Array) -> Observations:
    """The rows with each one's ages multiplied by a factor."""
    o = o.as_recorded()
    return replace(o, lower=o.lower * factors, upper=o.upper * factors, entry=o.entry * factors)


def share_failed(o: Observations) -> float:
    """How far the estimate from the data alone gets."""
    return float(1 - estimates.corners(o.as_recorded())[1][-1])


def _quantiles(o: Observations, shares: Array, level: float) -> pd.DataFrame:
    """The ages at which the estimate of survival, and the edges of its band, pass these shares failed."""
    curve = estimates.survival_estimate(o.as_recorded(), level)
    ages = np.r_[(curve["time"] + curve.get("start", curve["time"])) / 2, np.inf]

    def passing(name: str) -> Array:
        survival = curve[name].where(curve["estimate"] > 0, 0.0).to_numpy()
        return ages[np.searchsorted(np.maximum.accumulate(1 - survival), shares - 1e-12)]

    limits = {name: np.nan if "start" in curve else passing(name) for name in ("lower", "upper")}
    return pd.DataFrame({"p": shares, "estimate": passing("estimate")} | limits)


def time_ratios(o: Observations, reference: Observations, level: float, phase: float = 0.5) -> pd.DataFrame:
    """The ratio of two groups' ages at several shares failed ``p``. It is constant if one just ages faster.

    `phase`, from 0 to 1, says where each share lies in its even part of their range.
    """
    for own in (o, reference):
        refuse_right_truncation(own, "check of constant acceleration")
        if own.first_entry:
            raise DataError(
                "A check of constant acceleration needs each group watched from age 0, "
                f"but one is first seen at {own.first_entry:g}, so its quantiles are unknown."
            )
    reach = min(share_failed(o), share_failed(reference))
    n = int(np.clip(min(own.count[own.failed].sum() for own in (o, reference)), 1, _SHARES))
    shares = reach * (np.arange(n) + phase) / n
    return ratio(_quantiles(o, shares, level), _quantiles(reference, shares, level))
