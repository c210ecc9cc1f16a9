"""Predictions for many rows from a few evaluations.

In most regressions the rows differ in one parameter alone. Within a draw, any prediction is then a smooth function
of that parameter, which a Chebyshev series through a dozen values gives for every row. The series' last terms
bound its error, and wherever they do not vanish the caller computes the prediction directly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from bayeslife._families.base import Family
from bayeslife._maths.ops import NUMPY
from bayeslife._model.links import Link
from bayeslife._prediction.ensemble import Cases, Ensemble, Quantity
from bayeslife._support.chunks import chunks
from bayeslife._support.types import Array

# The most that a series' last two terms may add, relative to the answer. What is left out is smaller still.
TOLERANCE = 1e-9
# A batch of rows is halved if it needs more terms than the first, and given up if more than the second.
_FEW_TERMS, _MOST_TERMS = 16, 28
FEWEST_ROWS = 64
_PILOT_DRAWS = 24
# The method of `Batch` that the series is for.
Aim: TypeAlias = Literal["means", "totals", "logs"]


@dataclass(frozen=True, eq=False)
class _Regression:
    """One member's parameters by draw, of which the one at `varying` is kept by row and draw, linked."""

    family: Family
    params: list[Array]
    varying: int
    link: Link
    predictor: Array

    def take(self, rows: Array | slice, draws: slice) -> "_Regression":
        params = [values if len(values) == 1 else values[draws] for values in self.params]
        return _Regression(self.family, params, self.varying, self.link, self.predictor[rows, draws])


@cache
def _nodes(n: int) -> tuple[Array, Array]:
    """Chebyshev points, and the matrix that turns the values there into a series' coefficients."""
    points = chebyshev.chebpts1(n)
    return points, np.linalg.inv(chebyshev.chebvander(points, n - 1))


def _basis(x: Array, n: int) -> Array:
    """The first `n` Chebyshev polynomials, on a new first axis."""
    basis, doubled = np.empty((n, *x.shape)), 2 * x
    basis[0], basis[1] = 1.0, x
    for k in range(2, n):
        np.multiply(doubled, basis[k - 1], out=basis[k])
        basis[k] -= basis[k - 2]
    return basis


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows whose predictions one series for each draw and grid point can give."""

    rows: Array
    regressions: list[_Regression]
    given: Array
    n_terms: int = _MOST_TERMS

    @classmethod
    def of(cls, ensemble: Ensemble, cases: Cases, rows: Array) -> "Batch | None":
        """Some of the cases, if they are many and differ in one parameter at most."""
        cases = cases.take(rows)
        if len(rows) < FEWEST_ROWS or not ensemble.is_posterior or cases.course or np.ptp(cases.given):
            return None
        regressions = []
        for (specification, vectors), (family, params) in zip(
            ensemble.members, ensemble.lives(cases), strict=True
        ):
            varying = [i for i, values in enumerate(params) if values.shape[1] > 1] or [0]
            link = specification.layout.family_blocks[varying[0]].link
            predictor = np.broadcast_to(link(params[varying[0]]).T, (len(rows), len(vectors)))
            if len(varying) > 1 or not np.isfinite(predictor.sum()):
                return None
            params = [values[:, 0].copy() for values in params]
            regressions.append(_Regression(family, params, varying[0], link, predictor))
        return cls(rows, regressions, cases.given[:1])

    def _take(self, rows: Array | slice, draws: slice = slice(None), n_terms: int = _MOST_TERMS) -> "Batch":
        return Batch(self.rows[rows], [r.take(rows, draws) for r in self.regressions], self.given, n_terms)

    def _pieces(self, quantity: Quantity, grid: Array, step: int) -> Iterator[tuple[Array, Array]]:
        """For some draws at a time: the rows' places from -1 to 1, and the values by node, point and draw."""
        nodes = _nodes(self.n_terms)[0][:, None, None]
        for whole in self.regressions:
            for draws in chunks(whole.predictor.shape[1], step):
                own = whole.take(slice(None), draws)
                low, high = own.predictor.min(axis=0), own.predictor.max(axis=0)
                middle, half = (low + high) / 2, (high - low) / 2
                params = list(own.params)
                params[own.varying] = own.link.inverse(NUMPY, middle + half * nodes)
                values = quantity.function(own.family, params, grid[:, None], self.given)
                places = (own.predictor - middle) / np.where(half > 0, half, 1.0)
                yield places, np.broadcast_to(values, (self.n_terms, len(grid), len(middle)))

    def _step(self, grid: Array) -> int:
        """The draws whose values and basis stay in cache."""
        return max(16, 100_000 // (self.n_terms * max(len(grid), len(self.rows) // 2)))

    def _series(self, values: Array) -> Array:
        return (_nodes(self.n_terms)[1] @ values.reshape(self.n_terms, -1)).reshape(values.shape)

    def _log_series(self, values: Array) -> Array:
        logs = np.log(values)
        series = self._series(logs)
        # A value of 0 or infinity has no series, unless it is the same throughout.
        if not np.isfinite(series[0].sum()):
            is_level = (logs == logs[0]).all(axis=0)
            series[0, is_level], series[1:, is_level] = logs[0, is_level], 0.0
        return series

    def _terms_needed(self, quantity: Quantity, grid: Array, aim: Aim) -> Array:
        """By grid point, judging from a few draws."""
        step = max(1, sum(r.predictor.shape[1] for r in self.regressions) // _PILOT_DRAWS)
        pilot = self._take(slice(None), slice(None, None, step))
        values = np.concatenate([own for _, own in pilot._pieces(quantity, grid, _PILOT_DRAWS)], axis=-1)
        if aim == "logs":
            sizes = np.abs(pilot._log_series(values)).max(axis=-1)
        elif aim == "means":
            sizes = np.abs(pilot._series(values)).mean(axis=-1) / (values.mean(axis=-1).min(axis=0) + 1e-300)
        else:
            sizes = (np.abs(pilot._series(values)) / (values.mean(axis=0) + 1e-300)).max(axis=-1)
        is_needed = ~(sizes <= TOLERANCE / 2)
        is_needed[0] = True
        # Two more show that the series has ended. The worst of all draws needs more than the worst of a few.
        needed = _MOST_TERMS - is_needed[::-1].argmax(axis=0)
        return needed + 2 + (0 if aim == "means" else needed // 4)

    def split(self, quantity: Quantity, grid: Array, aim: Aim) -> list["Batch"]:
        """Batches of like rows, each with the number of terms that it needs. Hopeless rows are left out."""
        with np.errstate(all="ignore"):
            needed = self._terms_needed(quantity, grid, aim)
        usual = np.quantile(needed, 0.8, method="higher")
        if usual > _FEW_TERMS and len(self.rows) >= FEWEST_ROWS * (1 + 2 * (usual <= _MOST_TERMS)):
            level = max((r.predictor[:, ::50].mean(axis=1) for r in self.regressions), key=np.ptp)
            is_low = level < (level.min() + level.max()) / 2
            if is_low.any():
                halves = (self._take(np.flatnonzero(side)) for side in (is_low, ~is_low))
                return [batch for half in halves for batch in half.split(quantity, grid, aim)]
        n_terms = int(needed[needed <= _MOST_TERMS].max(initial=0))
        return [self._take(slice(None), n_terms=n_terms)] if 0 < n_terms < len(self.rows) else []

    def means(self, quantity: Quantity, grid: Array) -> Array:
        """The mean over draws of a quantity that is not negative, by row and point. NaN where it is in doubt."""
        total, error, count = np.zeros((len(grid), len(self.rows))), np.zeros(len(grid)), 0
        with np.errstate(all="ignore"):
            for places, values in self._pieces(quantity, grid, self._step(grid)):
                # The last two terms only measure the error.
                series = _nodes(self.n_terms)[1] @ values.swapaxes(0, 1)
                basis = _basis(np.ascontiguousarray(places.T), max(2, self.n_terms - 2))
                total += series[:, : len(basis)].reshape(len(grid), -1) @ basis.reshape(-1, len(self.rows))
                error += np.abs(series[:, -2:]).sum(axis=(1, 2))
                count += places.shape[1]
            return np.where(error <= TOLERANCE * total.T, total.T / count, np.nan)

    def totals(self, quantity: Quantity, grid: Array, weights: Array) -> Array:
        """The weighted sum over rows of a quantity that is not negative, by point and draw. NaN where in doubt."""
        parts = []
        with np.errstate(all="ignore"):
            for places, values in self._pieces(quantity, grid, self._step(grid)):
                series = self._series(values)
                total = np.einsum("kd,kpd->pd", weights @ _basis(places, self.n_terms), series)
                is_sure = np.abs(series[-2:]).sum(axis=0) * weights.sum() <= TOLERANCE * total
                parts.append(np.where(is_sure, total, np.nan))
        return np.concatenate(parts, axis=1)

    def logs(self, quantity: Quantity, grid: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Blocks of rows, the points at which they are sure, and the quantity's log by row, point and draw."""
        with np.errstate(all="ignore"):
            pieces = [(x, self._log_series(v)) for x, v in self._pieces(quantity, grid, self._step(grid))]
        places, series = (np.concatenate(parts, axis=-1) for parts in zip(*pieces, strict=True))
        points = np.flatnonzero(np.abs(series[-2:]).sum(axis=0).max(axis=-1) <= TOLERANCE)
        if not len(points):
            return
        series = series[: max(2, self.n_terms - 2), points]
        # Products of matrices, one for each draw, repay the transposing only if the series is long.
        if len(series) <= 3 or len(points) < 4:
            for rows in chunks(len(self.rows), max(1, 24 // len(points))):
                yield rows, points, np.einsum("krd,kpd->rpd", _basis(places[rows], len(series)), series)
            return
        series = np.ascontiguousarray(series.transpose(2, 0, 1))
        for rows in chunks(len(self.rows), max(1, 400 // len(points))):
            basis, logs = (
                _basis(places[rows].T, series.shape[1]),
                np.empty((rows.stop - rows.start, len(points), len(series))),
            )
            for draws in chunks(len(series), 128):
                with np.errstate(all="ignore"):
                    some = np.ascontiguousarray(basis[:, draws].transpose(1, 2, 0)) @ series[draws]
                logs[..., draws] = some.transpose(1, 2, 0)
            yield rows, points, logs
