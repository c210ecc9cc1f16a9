"""Likelihood-ratio limits for any function of the parameters.

They are its extremes over the region in which the log-likelihood stays above a cut. Each is found by Newton's
method from inside, with a logarithmic barrier at the region's edge that is lowered in stages.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from scipy import special

from bayeslife._maths.newton import Termination, climb
from bayeslife._model.specification import Specification
from bayeslife._optimisation.multistart import bounds, is_unimodal
from bayeslife._optimisation.objective import objective
from bayeslife._support.types import Array

# One value, on a scale without bounds, for each row of parameters.
Function: TypeAlias = Callable[[Array], Array]

_STEP = 1e-4
# The barrier's weight at each stage, in standard errors. The last leaves an error of about its square.
_BARRIERS = (0.3, 0.03, 0.003)
# A function that still moves by this much a standard unit, at the end of the search's reach, has no limit.
_STILL_MOVING = 2e-3


def _derivatives(function: Function, points: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian at each point, by differences."""
    n, d = points.shape
    axes, (i, j) = _STEP * np.eye(d), np.triu_indices(d)
    stencil = np.r_[np.zeros((1, d)), axes, -axes, axes[i] + axes[j]]
    values = function((points[:, None] + stencil).reshape(-1, d)).reshape(n, -1)
    centre, up, down, both = np.split(values, [1, 1 + d, 1 + 2 * d], axis=1)
    hessian = np.empty((n, d, d))
    hessian[:, i, j] = hessian[:, j, i] = (both - up[:, i] - up[:, j] + centre) / _STEP**2
    return centre[:, 0], (up - down) / (2 * _STEP), hessian


class Region:
    """The parameters that a likelihood-ratio test accepts.

    `optima` are reported values, one a row, with the estimate first. `drop` is how far the log-likelihood may
    fall below the estimate's.
    """

    def __init__(self, specification: Specification, optima: Array, drop: float, is_peak: bool) -> None:
        self._layout, self._loglik = specification.layout, objective(specification.fitted_rows)
        self._bounds = bounds(self._layout)
        with np.errstate(all="ignore"):
            points = np.clip(np.nan_to_num(self._layout.standardize(optima)), *self._bounds)
        heights, _, hessians = self._loglik(points)
        self._cut = heights[0] - drop
        self._peaks = points[heights > self._cut][:4]
        self._covariance = np.linalg.pinv(-hessians[0]) if is_peak else None
        self._is_simple = is_peak and is_unimodal(specification)

    def _push(self, function: Function, starts: Array, barrier: float) -> tuple[Array, float, float]:
        """Where a function of standard values is highest against the barrier, that height, and its slope there."""
        low, high = self._bounds
        seen = [-np.inf]

        def gain(points: Array) -> tuple[Array, Array, Array]:
            loglik, slope, bend = self._loglik(points)
            value, gradient, hessian = _derivatives(function, points)
            room, beyond = loglik - self._cut, points - np.clip(points, low, high)
            seen.append(np.fmax.reduce(value[room > 0], initial=-np.inf))
            slope, bend = slope / room[:, None], bend / room[:, None, None]
            walls = (beyond != 0)[:, None] * np.eye(points.shape[1])
            return (
                value / barrier + np.log(room) - 50 * (beyond**2).sum(axis=1),
                gradient / barrier + slope - 100 * beyond,
                hessian / barrier + bend - slope[:, None] * slope[..., None] - 100 * walls,
            )

        ends = climb(gain, starts, low - 50, high + 50, iterations=150, patience=15)
        if not ends or max(seen) == np.inf:
            return starts, max(seen), 0.0
        points = np.array([end.point for end in ends])
        # At the barrier's optimum the true one is higher by the barrier's weight.
        height = function(points[:1])[0] + barrier * (ends[0].end != Termination.OUT_OF_BOUNDS)
        force = 100 * np.abs(points[0] - np.clip(points[0], low, high)).max()
        return points, max(height, *seen), barrier * force

    @cached_property
    def _outposts(self) -> Array:
        """Points far out in the region: near each end of each coordinate's range in it."""
        axes = np.eye(self._peaks.shape[1])
        pushes = (self._push(partial(np.dot, b=axis), self._peaks, 0.1)[0] for axis in (*axes, *-axes))
        return np.concatenate([self._peaks, *pushes])

    def _highest(self, function: Function, unit: float) -> float:
        points = self._peaks
        if not self._is_simple:
            values = np.nan_to_num(function(self._outposts), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
            if np.isinf(values.max()):
                return values.max()
            points = np.r_[points, self._outposts[np.argsort(-values)[:3]]]
        height = slope = 0.0
        for barrier in _BARRIERS:
            points, height, slope = self._push(function, points, barrier * unit)
            if np.isinf(height):
                break
        return np.inf if slope > _STILL_MOVING else height

    def _of_standard(self, function: Function, sign: float = 1.0) -> Function:
        return lambda points: sign * function(self._layout.report(points))

    def standard_error(self, function: Function) -> float:
        """A function's standard error by the likelihood's own curvature; NaN without a peak."""
        if self._covariance is None:
            return np.nan
        with np.errstate(all="ignore"):
            [gradient] = _derivatives(self._of_standard(function), self._peaks[:1])[1]
            return float(np.sqrt(gradient @ self._covariance @ gradient))

    @np.errstate(all="ignore")
    def limits(self, function: Function) -> tuple[float, float]:
        """The least and greatest values of a function of reported values; they may be infinite."""
        unit = float(np.fmin(self.standard_error(function), 1.0))
        if unit == 0 and self._is_simple:
            [value] = self._of_standard(function)(self._peaks[:1])
            return value, value
        low, high = (sign * self._highest(self._of_standard(function, sign), unit or 1.0) for sign in (-1, 1))
        return low, high


def drop_for(level: float) -> float:
    """How far the log-likelihood falls at the ends of an interval."""
    return float(special.chdtri(1, 1 - level) / 2)
