"""Pareto-smoothed importance sampling, for many sets of weights at once.

The method is that of Vehtari, Simpson, Gelman, Yao and Gabry, "Pareto Smoothed Importance Sampling". A test
holds the results to ArviZ's, which smooths one set at a time.
"""

import numpy as np

from bayeslife._support.types import Array

_FEWEST = 5
# The estimate of k is drawn towards one half, as if by this many more weights.
_PRIOR_SIZE = 10
# A sum of logarithms of this size is as well found from a product: it neither overflows nor rounds to 1.
_SAFE_SUMS = 1e-3, 700


def tail_length(draws: int, efficiency: float = 1.0) -> int:
    """How many of the largest weights are smoothed, given the draws' relative efficiency."""
    return int(3 * np.sqrt(draws / efficiency) if draws * efficiency > 225 else draws / 5)


def _fit(excess: Array) -> tuple[Array, Array]:
    """The shape and scale of a generalized Pareto distribution for each ascending row.

    This is the estimate of Zhang and Stephens, "A New and Efficient Estimation Method for the Generalized
    Pareto Distribution": a posterior mean over a grid.
    """
    n = excess.shape[1]
    size = 30 + int(np.sqrt(n))
    steps = 1 - np.sqrt(size / (np.arange(size) + 0.5))
    grid = steps[:, None] / (3 * excess[:, int(n / 4 + 0.5) - 1]) + 1 / excess[:, -1]
    columns = np.ascontiguousarray(excess.T)
    scratch = np.empty_like(columns)

    def shape_at(slope: Array) -> Array:
        total = np.log(np.subtract(1, np.multiply(columns, slope, out=scratch), out=scratch).prod(axis=0))
        if (is_unsafe := ~((np.abs(total) > _SAFE_SUMS[0]) & (np.abs(total) < _SAFE_SUMS[1]))).any():
            total[is_unsafe] = np.log1p(-slope[is_unsafe, None] * excess[is_unsafe]).sum(axis=1)
        return total / n

    shapes = np.array([shape_at(slope) for slope in grid])
    profile = n * (np.log(-grid / shapes) - shapes)
    weights = np.exp(profile - profile.max(axis=0))
    slope = (grid * weights).sum(axis=0) / weights.sum(axis=0)
    shape = shape_at(slope)
    return (n * shape + _PRIOR_SIZE / 2) / (n + _PRIOR_SIZE), -shape / slope


def _smooth(cutoff: Array, tail: Array) -> tuple[Array, Array]:
    k, scale = _fit(tail - cutoff)
    log_survival = np.log1p(-(np.arange(tail.shape[1]) + 0.5) / tail.shape[1])
    expected = cutoff + (scale / k)[:, None] * np.expm1(-k[:, None] * log_survival)
    is_fitted = np.isfinite(expected).all(axis=1)
    return np.where(is_fitted[:, None], np.minimum(expected, 1.0), tail), np.where(is_fitted, k, np.inf)


@np.errstate(all="ignore")
def smooth_tails(largest: Array) -> tuple[Array, Array]:
    """Smoothed weights and Pareto k. Each row ascends from the largest weight not in the tail up to 1."""
    cutoff, tail = largest[:, :1], largest[:, 1:]
    n = tail.shape[1]
    if n >= _FEWEST:
        smoothed, k = _smooth(cutoff, tail)
        is_tied = (tail[:, int(n / 4 + 0.5) - 1] == cutoff[:, 0]) | (cutoff[:, 0] > 1 - 1e-12)
    else:
        smoothed, k, is_tied = tail.copy(), np.empty(len(tail)), np.ones(len(tail), bool)
    # Draws that give the same weight, as below a threshold, leave a shorter tail or none.
    for i in np.flatnonzero(is_tied):
        above = tail[i] > cutoff[i] * (1 + 1e-12)
        smoothed[i] = tail[i]
        if above.sum() >= _FEWEST:
            smoothed[i, above], [k[i]] = _smooth(cutoff[i : i + 1], tail[i : i + 1, above])
        else:
            is_harmless = not above.any() or (n >= _FEWEST and cutoff[i, 0] > 0.5)
            k[i] = 0.0 if is_harmless else np.inf
    return smoothed, k


def smooth_weights(log_weights: Array, efficiency: float = 1.0) -> tuple[Array, Array]:
    """Pareto-smoothed, normalised log weights along the last axis of a matrix, and each row's k."""
    log_weights = log_weights - log_weights.max(axis=1, keepdims=True)
    start = log_weights.shape[1] - tail_length(log_weights.shape[1], efficiency) - 1
    rows, places = np.arange(len(log_weights))[:, None], np.argpartition(log_weights, start)[:, start:]
    places = places[rows, np.argsort(log_weights[rows, places])]
    tails, k = smooth_tails(np.exp(log_weights[rows, places]))
    with np.errstate(divide="ignore"):
        log_weights[rows, places[:, 1:]] = np.log(tails)
    return log_weights - np.log(np.exp(log_weights).sum(axis=1, keepdims=True)), k
