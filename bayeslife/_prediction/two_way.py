"""Means over draws for many rows, where the family has at most one parameter beside the rows' predictor.

One Chebyshev series in both parameters then serves all draws. So the quantity is evaluated at a few hundred
points, and the draws enter only through the sums of the polynomials over them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayeslife._maths import chebyshev
from bayeslife._maths.accelerator import fastest
from bayeslife._maths.reductions import chebyshev_sums
from bayeslife._prediction.ensemble import Quantity
from bayeslife._prediction.interpolation import TOLERANCE, Regression
from bayeslife._prediction.threads import in_threads
from bayeslife._support.chunks import chunks
from bayeslife._support.types import Array

# In the predictor, and in the other parameter.
_NODES = 30, 18
# Halving more rows than this repays the further nodes, if they need more terms than this.
_MANY_ROWS, _FEW_TERMS = 150, 16
# The rows in a thread's task.
_ROWS = 48
_ROUNDING = np.finfo(float).eps


class _Range(NamedTuple):
    low: float
    high: float

    def nodes(self, n: int) -> Array:
        return (self.high + self.low + (self.high - self.low) * chebyshev.nodes(n)[0]) / 2

    def places(self, values: Array) -> Array:
        """From -1 to 1."""
        return (values - (self.high + self.low) / 2) * (2 / (self.high - self.low or 1.0))


class _Sheet(NamedTuple):
    """The series for some rows: by grid point, its coefficients and a bound on what is left out."""

    rows: Array
    span: _Range
    coefficients: Array
    error: Array


class _TwoWay:
    def __init__(self, regression: Regression, quantity: Quantity, grid: Array) -> None:
        self._regression, self._quantity, self._grid = regression, quantity, grid
        self._sums = fastest(chebyshev_sums)
        self._other = next(iter(regression.uncertain), None)
        other = np.zeros(len(regression)) if self._other is None else regression.params[self._other][:, 0]
        self._is_logged = bool((other > 0).all())
        other = np.log(other) if self._is_logged else other
        self._range = _Range(other.min(), other.max())
        self._basis = chebyshev.basis(self._range.places(other), _NODES[1])
        self._linked = linked = np.ascontiguousarray(regression.linked.T)
        self._lows, self._highs, self._middles = linked.min(axis=1), linked.max(axis=1), linked.mean(axis=1)
        # About the size of each answer, which says how many terms it needs.
        self._sizes = self._at(self._middles, other.mean(keepdims=True))[..., 0]

    def _at(self, linked: Array, other: Array) -> Array:
        """The quantity by grid point, predictor and value of the other parameter."""
        params = [values[0] for values in self._regression.params]
        if self._other is not None:
            params[self._other] = np.exp(other) if self._is_logged else other
        values = self._regression.evaluate(self._quantity, self._grid, params, linked[:, None])
        return np.broadcast_to(values, (len(self._grid), len(linked), len(other)))

    def _fitted(self, rows: Array) -> _Sheet:
        span = _Range(self._lows[rows].min(), self._highs[rows].max())
        values = self._at(span.nodes(_NODES[0]), self._range.nodes(_NODES[1]))
        whole = chebyshev.nodes(_NODES[0])[1] @ values @ chebyshev.nodes(_NODES[1])[1].T
        noise = _ROUNDING * values.max(axis=(1, 2))
        sizes = np.maximum(np.abs(whole) - noise[:, None, None], 0)
        # What each number of terms would leave out. The last three also stand for those past the nodes.
        rests = [np.cumsum(sizes.sum(axis)[:, ::-1], axis=1)[:, :1:-1] for axis in (2, 1)]
        allowed = TOLERANCE / 4 * self._sizes[:, rows].min(axis=1)
        is_sound = (rests[0][:, -1] + rests[1][:, -1] + 8 * noise) < allowed
        n_terms = [(rest[is_sound] > allowed[is_sound, None]).sum(axis=1).max(initial=0) for rest in rests]
        error = 8 * noise + sum(rest[:, n] for rest, n in zip(rests, n_terms, strict=True))
        return _Sheet(
            rows,
            span,
            whole[:, : max(n_terms[0], 2), : max(n_terms[1], 1)],
            np.where(is_sound, error, np.inf),
        )

    def sheets(self, rows: Array) -> Iterator[_Sheet]:
        sheet, middles = self._fitted(rows), self._middles[rows]
        # No series helps where all rows give 0 or infinity.
        is_failing = (np.isinf(sheet.error) & np.isfinite(np.log(self._sizes[:, rows])).any(axis=1)).any()
        is_long = len(rows) > _MANY_ROWS and sheet.coefficients.shape[1] > _FEW_TERMS
        # Much of the span is the draws' own spread, which halving leaves as it is.
        if (is_failing or is_long) and np.ptp(middles) > 0.3 * (sheet.span.high - sheet.span.low) > 0:
            is_low = middles < (middles.min() + middles.max()) / 2
            yield from self.sheets(rows[is_low])
            yield from self.sheets(rows[~is_low])
        elif np.isfinite(sheet.error).any():
            yield from (sheet._replace(rows=rows[some]) for some in chunks(len(rows), _ROWS))

    @np.errstate(all="ignore")
    def means(self, sheet: _Sheet) -> Array:
        (_, n, width), places = sheet.coefficients.shape, sheet.span.places(self._linked[sheet.rows])
        moments = self._sums(places, n, self._basis[:width]) / places.shape[1]
        means = np.tensordot(moments, sheet.coefficients, ((1, 2), (1, 2)))
        return np.where(sheet.error < TOLERANCE * means, means, np.nan)


@np.errstate(all="ignore")
def means(regression: Regression, quantity: Quantity, grid: Array) -> Array:
    """The mean over draws of a quantity that is not negative, by row and point. NaN where it is in doubt."""
    both, n_rows = _TwoWay(regression, quantity, grid), regression.linked.shape[1]
    sheets, table = list(both.sheets(np.arange(n_rows))), np.full((n_rows, len(grid)), np.nan)
    for sheet, values in zip(sheets, in_threads(both.means, sheets), strict=True):
        table[sheet.rows] = values
    return table
