"""How many of the units still running will fail, with prediction intervals."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayeslife._families.base import Family
from bayeslife._model.rows import distinct
from bayeslife._prediction import predictive, sweep
from bayeslife._prediction.arguments import read_grid, read_newdata, read_number, read_units
from bayeslife._prediction.ensemble import Ensemble, NewData, Quantity
from bayeslife._prediction.groups import predictive_draws, simulated
from bayeslife._prediction.population import read_counts
from bayeslife._prediction.quantities import cumulative_hazard
from bayeslife._prediction.spells import units_of
from bayeslife._support.chunks import chunks
from bayeslife._support.errors import DataError, ModelError, check_level, warn
from bayeslife._support.streams import generator
from bayeslife._support.types import Array
from bayeslife._tables import Table

# Simulated futures: this many where binomial draws stay within the budget, and never fewer than the least.
_MOST_FUTURES, _LEAST_FUTURES, _BUDGET = 40_000, 4000, 20_000_000
# An estimate's units are simulated together when their log odds of failing agree this closely.
_POOL_WIDTH = 0.1


class Fleet(NamedTuple):
    """Rows of units at their `given` ages. They start to age after their `delays`, and count up to a `limit`."""

    cases: NewData
    counts: Array
    delays: Array
    limit: float

    def ages(self, ends: Array) -> Array:
        """Each row's age at the end of each period."""
        gained = np.maximum(ends - self.delays[:, None], 0)
        return np.minimum(self.cases.given[:, None] + gained, self.limit)

    def merged(self) -> "Fleet":
        """One row for each distinct age, delay and covariate pattern that has units."""
        if (self.counts % 1).any():
            raise DataError("count must be whole numbers of units.")
        if not len(used := np.flatnonzero(self.counts)):
            return self._replace(counts=np.zeros(0, np.int64))
        first, index = distinct([self.delays[used], self.cases.take(used).distinct()[1]])
        counts = np.bincount(index, self.counts[used]).astype(np.int64)
        return Fleet(self.cases.take(used[first]), counts, self.delays[used[first]], self.limit)


def _futures(draws_for_each: int) -> int:
    return int(np.clip(_BUDGET // draws_for_each, _LEAST_FUTURES, _MOST_FUTURES))


def _by_period(cumulative: Array) -> Array:
    """Each period's own amount, followed on the last axis by the running totals."""
    return np.concatenate([np.maximum(np.diff(cumulative, prepend=0), 0), cumulative], axis=-1)


def _simulate_estimate(chances: Array, counts: Array, se: float, rng: np.random.Generator) -> Array:
    """Failure counts when one lognormal factor on all hazards gives the expected count its standard error."""
    pool = np.unique(np.round(np.clip(special.logit(chances), -25, 25) / _POOL_WIDTH), return_inverse=True)[1]
    units = np.bincount(pool, counts)
    chances = np.minimum(np.bincount(pool, counts * chances) / units, 1.0)
    slope = -units @ special.xlog1py(1 - chances, -chances)
    n = _futures(10 * len(units))
    normal = special.ndtri((np.arange(n) + 0.5) / n)
    factors = np.exp(np.clip(normal * (se / slope if slope > 0 else 0.0), -300, 300))
    with np.errstate(divide="ignore"):
        hazards = -np.log1p(-chances)
    return rng.binomial(units.astype(np.int64), -np.expm1(-factors[:, None] * hazards)).sum(axis=1)


def _check_still_running(ensemble: Ensemble, table: Table, age: Any) -> None:
    o = ensemble.specification.observations
    if (status := o.columns.get("event")) is None or table.find(status) is None:
        return
    values = table.column(status).values
    if values.nunique() > 1:
        raise DataError(
            f"Column {status!r} shows that newdata holds failed units too. Keep only those still running."
        )
    # With other ages, the rows only lend their covariates.
    has_own_ages = isinstance(age, str) and age == o.columns.get("time")
    if has_own_ages and o.reading is not None and "failure" not in o.reading and values.isin([1, True]).all():
        warn(
            f"Column {status!r} shows that all of newdata's units have failed. Give those that are still running."
        )


def _running(ensemble: Ensemble, newdata: Any, age: Any, count: Any) -> tuple[Ensemble, NewData, Array]:
    """The models for the units in service, those units at their present ages, and how many share each row."""
    o = ensemble.specification.observations
    if newdata is None and ensemble.subjects is None and age is None and count is None:
        if not o.has_spells:
            return ensemble, ensemble.cases(None, o.lower), o.count * ~o.failed
        ensemble, cases, last = units_of(ensemble, ensemble.fitted_table(), o.lower)
        return ensemble, cases, (o.count * ~o.failed)[last]
    if newdata is None and ensemble.subjects is None:
        if age is None or ensemble.covariate_columns():
            raise DataError("A fleet of your own needs its ages in age=, and any covariates in newdata=.")
        ages, counts = read_units("age", age, None), read_units("count", 1 if count is None else count, None)
        if len(ages) != len(counts) and min(len(ages), len(counts)) > 1:
            raise DataError(f"There are {len(ages)} ages, but {len(counts)} counts.")
        ages, counts = np.broadcast_arrays(ages, counts)
        return ensemble, ensemble.cases(None, ages), counts
    if newdata is None and age is None:
        raise DataError("A forecast along a path needs the units that are running: give newdata= or age=.")
    table = read_newdata(ensemble.subjects if newdata is None else newdata)
    if not len(table):
        raise DataError("newdata has no rows.")
    age = o.columns.get("time", "time") if age is None else age
    if isinstance(age, str) and table.find(age) is None:
        raise DataError(f"newdata has no column {age!r}. Give the units' present ages with age=.")
    ensemble, cases, last = units_of(ensemble, table, read_units("age", age, table))
    _check_still_running(ensemble, table, age)
    return ensemble, cases, read_counts(ensemble, count, table)[last]


def _shipped(ensemble: Ensemble, shipments: Any, starts: Array) -> tuple[NewData, Array, Array]:
    """New units, how many share each row, and the time from now at which they enter service."""
    if isinstance(shipments, int | float | np.number | list | tuple | range | np.ndarray | pd.Series):
        counts = read_units("shipments", shipments, None)
        if len(counts) not in (1, len(starts)):
            raise DataError(
                f"There are {len(starts)} periods, but {len(counts)} shipments. Give one for each."
            )
        if ensemble.has_covariates:
            raise DataError(
                "Shipments need their covariates: give a table of those with 'start' and 'count'."
            )
        shipments = {"start": starts, "count": np.broadcast_to(counts, len(starts))}
    table = read_newdata(shipments)
    if table.find("start") is None or table.find("count") is None:
        raise DataError("shipments needs the columns 'start', the time from now, and 'count', the units.")
    return ensemble.cases(table), read_units("count", "count", table), read_units("start", "start", table)


def _hazard_to_come(family: Family, params: Sequence[Array], t: Array, given: Array) -> Array:
    # A unit older than the model allows fails at once. The cap keeps differences finite.
    return np.fmin(cumulative_hazard(family, params, t, given), 1e3)


def _hazards(ensemble: Ensemble, fleets: list[Fleet], ends: Array) -> Iterator[tuple[Array, Array]]:
    """Blocks of rows: their counts, and the hazard they gather by each end, by vector, row and end."""
    step = max(1, sweep.BLOCK // len(ends) // ensemble.n_vectors)
    for fleet, rows in ((own, rows) for own in fleets for rows in chunks(len(own.counts), step)):
        cases, ages = fleet.cases.take(rows), fleet.ages(ends)[rows]

        def gathered(
            family: Family, params: Sequence[Array], _: Array, now: Array, ages: Array = ages
        ) -> Array:
            return _hazard_to_come(family, params, ages, now)

        yield fleet.counts[rows], ensemble.evaluate(Quantity(gathered, is_elementwise=False), cases, ends)


def _posterior_failures(
    ensemble: Ensemble, fleets: list[Fleet], ends: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The expected failures and simulated ones, laid out by `_by_period`."""
    n_draws = ensemble.n_vectors
    repeats = -(-_futures(sum(len(fleet.counts) for fleet in fleets) * len(ends)) // n_draws)
    expected, failed = np.zeros(len(ends)), np.zeros((repeats, n_draws, len(ends)), np.int64)
    for counts, hazards in _hazards(ensemble, fleets, ends):
        expected -= counts @ np.expm1(-hazards).mean(axis=0)
        chances = -np.expm1(-np.maximum(np.diff(hazards, prepend=0), 0))
        for future in failed:
            running = np.tile(counts, (n_draws, 1))
            for period in range(len(ends)):
                running -= rng.binomial(running, chances[..., period])
                future[:, period] += counts.sum() - running.sum(axis=1)
    return _by_period(expected), _by_period(failed.reshape(-1, len(ends))).T


def _estimated_failures(
    ensemble: Ensemble, fleets: list[Fleet], ends: Array, rng: np.random.Generator
) -> tuple[Array, list[Array]]:
    """The same for an estimate, whose doubt comes from the delta method."""
    totals, blocks = [], []
    for counts, hazards in _hazards(ensemble, fleets, ends):
        chances = _by_period(-np.expm1(-hazards))
        totals.append(counts @ chances)
        blocks.append(chances[0].copy())
    expected, se, _, _ = ensemble.interval(np.sum(totals, axis=0), 0.95, "identity")
    counts = np.concatenate([fleet.counts for fleet in fleets])
    futures = [
        _simulate_estimate(column, counts, error, rng) if np.isfinite(error) else np.array([np.nan])
        for column, error in zip(np.concatenate(blocks).T, se, strict=True)
    ]
    futures[len(ends)] = futures[0]
    return expected, futures


def _mixed_failures(
    ensemble: Ensemble, fleets: list[Fleet], ends: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The same where new groups or an average's models are mixed: the sum of the units' predictive chances."""
    chance, expected = Quantity(lambda *life: -np.expm1(-_hazard_to_come(*life))), np.zeros(len(ends))
    for fleet in fleets:
        mixture = predictive_draws(ensemble, fleet.cases.patterns)
        predictive.warn_if_few_survive(mixture, fleet.cases)
        expected += fleet.counts @ predictive.weighted_means(mixture, chance, fleet.cases, fleet.ages(ends))
    if ensemble.kind == "point":
        return _by_period(expected), np.full((2 * len(ends), 1), np.nan)
    draws = ensemble if ensemble.is_posterior else simulated(ensemble)
    return _by_period(expected), _posterior_failures(draws, fleets, ends, rng)[1]


def _warn_of_weights(ensemble: Ensemble, newdata: Any) -> None:
    """Say so if the fleet has sampling weights. Their scale is arbitrary, so they cannot count units."""
    o = ensemble.specification.observations
    if (o.unit_weight == 1).all():
        return
    if newdata is None or read_newdata(newdata).find(o.columns.get("weights", "weights")) is not None:
        warn(
            "The forecast is for the listed units themselves, and does not multiply them by their weights. For the "
            "population that they stand for, give the running units as newdata, and their whole numbers as count=."
        )


def forecast(
    ensemble: Ensemble,
    periods: ArrayLike,
    newdata: Any,
    level: float,
    age: Any,
    count: Any,
    seed: int | np.random.Generator | None,
    warranty: Any,
    shipments: Any,
) -> pd.DataFrame:
    """The number of failures to come among the units still running. Failed units are not replaced."""
    check_level(level)
    ends = read_grid("periods", periods)
    starts = np.r_[0.0, ends[:-1]]
    if (ends <= starts).any():
        raise DataError("periods are the ends of the periods, above 0 and increasing, as in [300, 600, 900].")
    limit = np.inf if warranty is None else read_number("warranty", warranty)
    ensemble, cases, counts = _running(ensemble, newdata, age, count)
    fleets = [Fleet(cases, counts, np.zeros(len(counts)), limit).merged()]
    fleets += [] if shipments is None else [Fleet(*_shipped(ensemble, shipments, starts), limit).merged()]
    if not (fleets := [fleet for fleet in fleets if fleet.counts.any()]):
        if newdata is None and age is None and shipments is None:
            raise ModelError("None of the fitted units is still running. Give a fleet with newdata= or age=.")
        raise DataError("count must be whole numbers of units, and not all 0.")
    failures: Callable[..., Any] = _posterior_failures if ensemble.is_posterior else _estimated_failures
    if any((fleet.cases.is_new_group | fleet.cases.is_selected).any() for fleet in fleets):
        failures = _mixed_failures
    if count is None and (newdata is not None or age is None):
        _warn_of_weights(ensemble, newdata)
    expected, futures = failures(ensemble, fleets, ends, generator(seed))
    tails = [(1 - level) / 2, (1 + level) / 2]
    bounds = np.array([np.quantile(future, tails, method="inverted_cdf") for future in futures], float)
    columns = np.hstack(np.split(np.column_stack([expected, bounds]), 2))
    names = ["estimate", "lower", "upper", "cumulative", "cumulative_lower", "cumulative_upper"]
    return pd.DataFrame({"start": starts, "end": ends} | dict(zip(names, columns.T, strict=True)))
