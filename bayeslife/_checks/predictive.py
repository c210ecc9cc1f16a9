"""Predictive checks that respect censoring."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._checks.criteria import Criteria
from bayeslife._checks.replication import Scheme
from bayeslife._distribution import evaluate
from bayeslife._model.specification import Specification
from bayeslife._observations.nonparametric import survival_at
from bayeslife._observations.observations import Kind, Observations
from bayeslife._prediction.ensemble import read_grid
from bayeslife._prediction.intervals import posterior_interval
from bayeslife._support.errors import check_level
from bayeslife._support.types import Array

# The spans are laid down several times, shifted, so that no verdict turns on where an edge cuts a cluster.
_SPANS, _SHIFTS = 10, 10


def prior_predictive(specification: Specification, draws: int | None, seed: Any) -> Any:
    scheme, rng = Scheme(specification), np.random.default_rng(seed)
    return scheme.dataset(specification.priors.draw(rng, scheme.affordable(draws, 500)), rng)


def _resolution(o: Observations) -> float:
    """What the failure times seem to be rounded to, if any are tied; otherwise 0."""
    is_exact = o.kind == Kind.EXACT
    ages = np.unique(o.lower[is_exact])
    return float(np.diff(ages).min()) if 1 < len(ages) < o.count[is_exact].sum() else 0.0


def _pvalue(data: Observations, replicates: list[Observations]) -> float:
    """The share of data sets whose failures by span of age are as unusual, by chi-square, as the real one's."""
    failures = np.concatenate([one.upper[one.failed] for one in (data, *replicates)])
    levels = np.linspace(0, 1, _SPANS * _SHIFTS + 1)[1:]
    edges = np.quantile(failures, levels, method="lower") if len(failures) else 0 * levels
    if step := _resolution(data):
        # Halfway between possible values, rounding moves no failure across an edge.
        origin = data.lower[data.kind == Kind.EXACT][0]
        edges = origin + step * (np.floor((edges - origin) / step) + 0.5)
    curves = np.array([survival_at(one, edges) for one in (data, *replicates)])
    distance = np.zeros(len(curves))
    for shift in range(_SHIFTS):
        drops = np.diff(curves[:, shift::_SHIFTS], prepend=1.0, append=0.0)
        # Half a unit's worth of spread keeps spans where nearly all curves agree from dominating.
        errors = (drops - drops.mean(axis=0)) / (drops.std(axis=0) + 0.5 / data.n_units)
        distance = distance + np.square(errors).sum(axis=1)
    return float((distance >= distance[0]).mean())


def generator(fit_seed: int, seed: int | None) -> np.random.Generator:
    """A check's random numbers. Unless it has a seed of its own, they follow from the fit's."""
    return np.random.default_rng([fit_seed, 1] if seed is None else seed)


def some_draws(draws: Array, n: int, rng: np.random.Generator) -> Array:
    return draws[rng.choice(len(draws), n, replace=n > len(draws))]


def posterior_predictive(
    specification: Specification, vectors: Array, draws: int | None, rng: np.random.Generator
) -> Any:
    scheme = Scheme(specification)
    return scheme.dataset(some_draws(vectors, scheme.affordable(draws, 500), rng), rng)


def predictive_check(
    specification: Specification,
    posterior: Array | None,
    times: ArrayLike | None,
    level: float,
    draws: int | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The observed survival curve beside those replicated from posterior draws, or with None from the prior."""
    check_level(level)
    scheme, o = Scheme(specification), specification.observations
    grid = _check_times(o) if times is None else read_grid("times", times)
    n = scheme.affordable(draws, 400)
    vectors = specification.priors.draw(rng, n) if posterior is None else some_draws(posterior, n, rng)
    replicates = scheme.replicate(vectors, rng)[1]
    curves = np.array([survival_at(data, grid) for data in replicates])
    observed, band = survival_at(o, grid), posterior_interval(curves, level)
    frame = pd.DataFrame(
        {
            "time": grid,
            "observed": observed,
            "estimate": band.estimate,
            "lower": band.lower,
            "upper": band.upper,
        }
    )
    frame.attrs["pvalue"] = _pvalue(o, replicates)
    return frame


def _check_times(o: Observations) -> Array:
    ages = np.unique(np.r_[o.lower, o.upper[o.failed]])
    if not o.has_intervals and _resolution(o):
        ages = np.r_[(ages[:-1] + ages[1:]) / 2, ages[-1] + _resolution(o) / 2]
    return np.unique(np.r_[0.0, ages[np.linspace(0, len(ages) - 1, 400).astype(int)]])


def _failed_by_bounds(specification: Specification, vectors: Array, part: slice) -> Array:
    """Some distinct rows' probability of failing by their lower and upper bounds, by draw and row."""
    rows, family = specification.rows.take(part), specification.family
    o, params = rows.observations, rows.settings.values(vectors)
    entered = evaluate.logsf(family, o.entry, params)
    return np.array([-np.expm1(evaluate.logsf(family, t, params) - entered) for t in (o.lower, o.upper)])


def loo_pit(
    specification: Specification, vectors: Array, criteria: Criteria, rng: np.random.Generator
) -> pd.Series:
    """Each unit's leave-one-out probability of failing sooner than it did."""
    bounds = np.c_[criteria.left_out_means(partial(_failed_by_bounds, specification, vectors)), [0.0, 1.0]]
    units = Scheme(specification).rows
    low, high = bounds[:, specification.rows.index[units]]
    values = np.clip(low + (high - low) * rng.random(len(units)), 0, 1)
    return pd.Series(values, index=pd.Index(units, name="row"), name="loo_pit")
