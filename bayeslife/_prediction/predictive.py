"""The predictive distribution: that of one unit's life, with the doubt about the parameters averaged in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeslife._prediction import quantities
from bayeslife._prediction.ensemble import Cases, Ensemble
from bayeslife._prediction.sweep import blocks, means, summarised
from bayeslife._prediction.threads import in_threads
from bayeslife._support.types import Array

# Below this a mean survival may have lost draws to underflow.
_TINY = 1e-280
_LOG_TIME_LIMIT = 570.0


@dataclass(frozen=True, eq=False)
class _Mixture:
    """The mixture over draws for some cases, each at a time of its own."""

    ensemble: Ensemble
    cases: Cases

    def each(self, function: Callable[..., Array], t: Array, rows: Array) -> Array:
        """One of the `quantities`, by row and draw."""
        cases, parts = self.cases.take(rows), []
        for member, (family, params) in zip(self.ensemble.members, self.ensemble.lives(cases), strict=True):
            values = function(
                family, [np.ascontiguousarray(p.T) for p in params], t[:, None], cases.given[:, None]
            )
            parts.append(np.broadcast_to(values, (len(rows), len(member.vectors))))
        return np.concatenate(parts, axis=1)

    def cumulative_hazard(self, t: Array, rows: Array) -> Array:
        logs = self.each(quantities.log_survival, t, rows)
        top = logs.max(axis=1)
        return np.where(np.isinf(top), np.inf, -top - np.log1p(np.expm1(logs - top[:, None]).mean(axis=1)))

    def hazard(self, t: Array, rows: Array) -> Array:
        shares = special.softmax(np.maximum(self.each(quantities.log_survival, t, rows), -1e300), axis=1)
        return np.where(shares > 0, shares * self.each(quantities.hazard, t, rows), 0.0).sum(axis=1)

    def quantile(self, p: Array, rows: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        def lateness(x: Array, target: Array, rows: Array) -> Array:
            # The log cumulative hazard is close to a straight line in the log of the time still to live.
            rows = rows.astype(int)
            value = np.log(self.cumulative_hazard(self.cases.given[rows] + np.exp(x), rows) / target)
            return np.clip(np.nan_to_num(value, nan=800.0), -800, 800)

        def solve(low: Array, high: Array, among: Array) -> Array:
            args = (-np.log1p(-p[among]), rows[among].astype(float))
            found = find_root(lateness, (low, high), args=args, tolerances={"xatol": 1e-12, "fatol": 1e-13})
            return np.where(found.status == -1, np.where(found.f_bracket[0] > 0, -np.inf, np.inf), found.x)

        # The answer nearly always lies among the quantiles of a few draws.
        few = _Mixture(self.ensemble.thinned(16), self.cases).each(quantities.quantile, p, rows)
        few = np.clip(np.log(few - self.cases.given[rows, None]), -_LOG_TIME_LIMIT, _LOG_TIME_LIMIT)
        x = solve(few.min(axis=1) - 0.01, few.max(axis=1) + 0.01, np.arange(len(p)))
        if len(missed := np.flatnonzero(~np.isfinite(x))):
            widest = np.full(len(missed), _LOG_TIME_LIMIT)
            x[missed] = solve(-widest, widest, missed)
        return self.cases.given[rows] + np.exp(x)


def _by_cell(
    method: Callable[[_Mixture, Array, Array], Array],
    ensemble: Ensemble,
    cases: Cases,
    grid: Array,
    cells: Array,
) -> Array:
    """A method's values in the marked cells of the table of cases and grid points."""
    (rows, points), mixture = np.nonzero(cells), _Mixture(ensemble, cases)

    def work(piece: tuple[slice, slice]) -> Array:
        with np.errstate(all="ignore"):
            return method(mixture, grid[points[piece[0]]], rows[piece[0]])

    return np.concatenate([np.zeros(0), *in_threads(work, blocks(ensemble, len(rows), 1))])


def cumulative_hazard(ensemble: Ensemble, cases: Cases, times: Array) -> Array:
    alive = means(ensemble, quantities.SURVIVAL, cases, times)
    with np.errstate(divide="ignore"):
        values = 0.0 - np.log(alive)
        # Near 1 the survival has too few digits left to give a small hazard.
        if len(early := np.flatnonzero((alive > 0.9).any(axis=0))):
            failed = np.minimum(means(ensemble, quantities.FAILURE, cases, times[early]), 1.0)
            values[:, early] = np.where(alive[:, early] > 0.9, -np.log1p(-failed), values[:, early])
    values[alive < _TINY] = _by_cell(_Mixture.cumulative_hazard, ensemble, cases, times, alive < _TINY)
    return values


def hazard(ensemble: Ensemble, cases: Cases, times: Array) -> Array:
    density, alive = (means(ensemble, q, cases, times) for q in (quantities.DENSITY, quantities.SURVIVAL))
    is_lost = (alive < _TINY) | np.isinf(times)
    values = density / np.where(is_lost, 1.0, alive)
    values[is_lost] = _by_cell(_Mixture.hazard, ensemble, cases, times, is_lost)
    return values


def quantile(ensemble: Ensemble, cases: Cases, p: Array) -> Array:
    cases, index = cases.distinct()
    values = np.full((len(cases), len(p)), np.inf)
    is_inner = np.broadcast_to((p > 0) & (p < 1), values.shape)
    values[is_inner] = _by_cell(_Mixture.quantile, ensemble, cases, p, is_inner)
    if (p == 0).any():
        [values[:, p == 0]] = summarised(
            ensemble, quantities.QUANTILE, cases, np.zeros(1), lambda t: [t.min(axis=0)]
        )
    return values[index]
