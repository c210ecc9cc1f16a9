"""Draws from a density that cannot be drawn from directly, by sequential Monte Carlo."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayeslife._support.types import Array

# A step reweights the points no further than leaves this share of them effective.
_KEPT_SHARE = 0.5
_MOVES = 8


class Measures(NamedTuple):
    """For each point, its log density under the base, and the values that any tilt is a function of."""

    base: Array
    values: Array


Tilt = Callable[[Array], Array]


def effective_share(log_weights: Array) -> float:
    return float(1 / (len(log_weights) * np.square(softmax(log_weights)).sum()))


def safe_step(change: Array) -> float:
    """The largest share, to a factor of 1.2, of a change in log weights that keeps enough points effective."""
    finite, step = change[np.isfinite(change)], 1.0
    while effective_share(step * finite) < _KEPT_SHARE:
        step /= 1.2
    return step


class Particles:
    """Equally weighted points from a base density times a tilt, and the log of that product's integral."""

    def __init__(self, points: Array, measure: Callable[[Array], Measures], rng: np.random.Generator) -> None:
        """`points` are draws from the base, which has a tilt of 0."""
        self.points, self._measure, self._rng = points, measure, rng
        self._base, self.values = measure(points)
        self._tilt: Tilt = lambda values: np.zeros(len(values))
        self.log_integral = 0.0

    def _height(self, base: Array, values: Array) -> Array:
        return np.nan_to_num(base + self._tilt(values), nan=-np.inf, neginf=-np.inf)

    def reach(self, tilt: Tilt, n: int) -> bool:
        """Move to another tilt in safe steps, ending with `n` points; False if no point has any density there."""
        start, done = self._tilt, 0.0
        for _ in range(200):
            change = (1 - done) * np.nan_to_num(
                tilt(self.values) - start(self.values), nan=-np.inf, neginf=-np.inf
            )
            if not np.isfinite(change).any():
                break
            step = safe_step(change)
            done = 1.0 if step == 1 else done + step * (1 - done)
            self.log_integral += float(logsumexp(step * change) - np.log(len(change)))
            self._tilt = lambda values, share=done: (1 - share) * start(values) + share * tilt(values)  # type: ignore[misc]
            self.resample(n if done == 1 else len(change), softmax(step * change))
            if done == 1:
                self._tilt = tilt
                return True
        return False

    def resample(self, n: int, weights: Array | None = None) -> None:
        """Choose `n` of the points, and part the copies by Metropolis moves."""
        rng, population = self._rng, self.points
        weights = np.full(len(population), 1 / len(population)) if weights is None else weights
        chosen = rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], (np.arange(n) + rng.random()) / n))
        points, base, values = population[chosen], self._base[chosen], self.values[chosen]
        guides = points.copy() if n >= len(population) else population
        height, size = self._height(base, values), points.shape[1]
        for _ in range(_MOVES):
            # The difference of two other points has the population's own shape, at any length from a tenth up.
            step = guides[rng.integers(len(guides), size=n)] - guides[rng.integers(len(guides), size=n)]
            is_moved = rng.random((n, size)) < rng.choice([1.0, 2 / size], (n, 1))
            proposed = points + step * is_moved * 10 ** rng.uniform(-1.2, 0.2, (n, 1))
            new_base, new_values = self._measure(proposed)
            new_height = self._height(new_base, new_values)
            taken = new_height > height - rng.standard_exponential(n)
            for old, new in (
                (points, proposed),
                (base, new_base),
                (values, new_values),
                (height, new_height),
            ):
                old[taken] = new[taken]
        self.points, self._base, self.values = points, base, values

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """`n` fresh points, leaving these as they are."""
        other = copy.copy(self)
        other._rng = rng
        other.resample(n)
        return other.points
