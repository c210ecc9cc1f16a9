"""Predictive checks that respect censoring."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._checks.criteria import Criteria
from bayeslife._checks.replication import Scheme
from bayeslife._distribution import evaluate
from bayeslife._engines.native.sampling import Draws
from bayeslife._model.specification import Specification
from bayeslife._observations.nonparametric import survival_at
from bayeslife._observations.observations import Kind, Observations
from bayeslife._prediction.ensemble import posterior_interval, read_grid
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


class Checks:
    """The predictive checks of a posterior. Unless given a seed, they follow from the fit's own."""

    _specification: Specification
    _draws: Draws
    seed: int

    @property
    def _criteria(self) -> Criteria:
        raise NotImplementedError

    def _rng(self, seed: int | None) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1] if seed is None else seed)

    def _some_draws(self, n: int, rng: np.random.Generator) -> Array:
        flat = self._draws.flat
        return flat[rng.choice(len(flat), n, replace=n > len(flat))]

    def posterior_predictive(self, draws: int | None = None, seed: int | None = None) -> Any:
        """Simulate the study again, once for each of some posterior draws.

        Parameters
        ----------
        draws : int, optional
            The number of replicates; by default 500, or fewer for large data.
        seed : int, optional
            The random seed.

        Returns
        -------
        xarray.Dataset
            By ``draw`` and ``unit``: the uncensored ``lifetime``, and what would have been recorded under the
            real data's censoring, as ``event``, ``lower``, ``upper`` and, without intervals, ``time``. A row
            with a count is that many units; the coordinate ``row`` gives each unit's input row.
        """
        scheme, rng = Scheme(self._specification), self._rng(seed)
        return scheme.dataset(self._some_draws(scheme.affordable(draws, 500), rng), rng)

    def prior_predictive(self, draws: int | None = None, seed: int | None = None) -> Any:
        """Simulate the study from the prior alone.

        Parameters
        ----------
        draws : int, optional
            The number of replicates; by default 500, or fewer for large data.
        seed : int, optional
            The random seed.

        Returns
        -------
        xarray.Dataset
            As from `posterior_predictive`.
        """
        return prior_predictive(self._specification, draws, self._rng(seed))

    def predictive_check(
        self,
        times: ArrayLike | None = None,
        *,
        prior: bool = False,
        level: float = 0.95,
        draws: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The observed survival curve beside those of replicated, censored data sets.

        The curves are Kaplan-Meier estimates, or Turnbull's for left- and interval-censored data.

        Parameters
        ----------
        times : array-like, optional
            The ages to compare at; by default the recorded ones, or at most 400 of them. For rounded times
            the default is halfway between them, where rounding moves no failure across.
        prior : bool, default False
            Replicate from the prior, not the posterior.
        level : float, default 0.95
            The pointwise band's coverage.
        draws : int, optional
            The number of replicates; by default 400, or fewer for large data.
        seed : int, optional
            The random seed.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``observed``, and the replicates' median ``estimate``, ``lower`` and ``upper``.
            ``attrs["pvalue"]`` is the share of replicates whose failures, counted in ten spans of age, stray
            as far from the others' as the data's do.
        """
        check_level(level)
        scheme, rng, o = Scheme(self._specification), self._rng(seed), self._specification.observations
        grid = self._check_times() if times is None else read_grid("times", times)
        n = scheme.affordable(draws, 400)
        vectors = self._specification.priors.draw(rng, n) if prior else self._some_draws(n, rng)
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

    def _check_times(self) -> Array:
        o = self._specification.observations
        ages = np.unique(np.r_[o.lower, o.upper[o.failed]])
        if not o.has_intervals and _resolution(o):
            ages = np.r_[(ages[:-1] + ages[1:]) / 2, ages[-1] + _resolution(o) / 2]
        return np.unique(np.r_[0.0, ages[np.linspace(0, len(ages) - 1, 400).astype(int)]])

    def _failed_by_bounds(self) -> Iterator[Array]:
        """For blocks of distinct rows, the leave-one-out probability of failing by the lower and upper bound."""
        rows, family = self._specification.rows, self._specification.family
        for part, weights in self._criteria.leave_one_out_weights():
            o, params = rows.observations.take(part), rows.settings.take(part).values(self._draws.flat)
            entered = evaluate.logsf(family, o.entry, params)
            yield np.array(
                [
                    (-np.expm1(evaluate.logsf(family, t, params) - entered) * weights.T).sum(axis=0)
                    for t in (o.lower, o.upper)
                ]
            )

    def loo_pit(self, seed: int | None = None) -> pd.Series:
        """Each unit's leave-one-out probability of failing sooner than it did; uniform if the model is right.

        A censored unit's value is drawn evenly between those of its bounds.

        Parameters
        ----------
        seed : int, optional
            The random seed for censored units.

        Returns
        -------
        pandas.Series
            One value for each unit, indexed by its input row's position.
        """
        bounds = np.c_[np.concatenate(list(self._failed_by_bounds()), axis=1), [0.0, 1.0]]
        units = Scheme(self._specification).rows
        low, high = bounds[:, self._specification.rows.index[units]]
        values = np.clip(low + (high - low) * self._rng(seed).random(len(units)), 0, 1)
        return pd.Series(values, index=pd.Index(units, name="row"), name="loo_pit")
