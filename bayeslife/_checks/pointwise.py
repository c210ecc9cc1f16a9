"""What the posterior draws say of each unit's density: the sums behind LOO and WAIC.

Units are taken a few at a time, so that their log-likelihoods stay in the processor's cache, and memory does
not grow with the data.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from bayeslife._maths import pareto
from bayeslife._support import progress
from bayeslife._support.chunks import chunks
from bayeslife._support.parallel import one_blas_thread, usable_cores
from bayeslife._support.types import Array

Outcome = TypeVar("Outcome")

# Units times draws in a piece, and in one thread's task. A task's tails are smoothed together.
_PIECE, _TASK = 2**16, 2**20


class Densities(NamedTuple):
    """For each unit: its log mean density, the variance of its log density, its LOO value and Pareto k."""

    mean: Array
    variance: Array
    left_out: Array
    k: Array


def log_mean_exp(values: Array) -> Array:
    top = values.max(axis=1)
    return top + np.log(np.exp(values - top[:, None]).mean(axis=1))


def in_blocks(
    work: Callable[[slice], Outcome], n_units: int, n_draws: int, label: str = "LOO"
) -> Iterator[Outcome]:
    """`work` on consecutive blocks of units, in order, shared among the cores."""
    blocks = list(chunks(n_units, max(1, _TASK // n_draws)))
    with one_blas_thread:
        pool = ThreadPoolExecutor(usable_cores() if len(blocks) > 4 else 1)
        try:
            for future in progress.if_slow([pool.submit(work, block) for block in blocks], label):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)


@np.errstate(all="ignore")
def _densities(loglik_of: Callable[[slice], Array], block: slice, n_draws: int, n_tail: int) -> Array:
    size, n_body = block.stop - block.start, n_draws - n_tail
    lowest, mean, variance, body = np.empty((4, size))
    largest, ones = np.empty((size, n_tail + 1)), np.ones(n_draws)
    for part in chunks(size, max(1, _PIECE // n_draws)):
        loglik = loglik_of(slice(block.start + part.start, block.start + part.stop))
        # The least likely draws weigh most once the unit is left out.
        loglik.partition(n_tail)
        lowest[part] = loglik[:, : n_tail + 1].min(axis=1)
        weights = np.exp(lowest[part, None] - loglik)
        largest[part], body[part] = weights[:, : n_tail + 1], weights[:, n_tail:] @ ones[n_tail:]
        mean[part] = lowest[part] + np.log(np.reciprocal(weights, out=weights) @ ones / n_draws)
        if not np.isfinite(mean[part]).all():
            mean[part] = log_mean_exp(loglik)
        loglik -= (loglik @ ones / n_draws)[:, None]
        variance[part] = (loglik[:, None] @ loglik[..., None]).ravel() / n_draws
    largest.sort()
    tails, k = pareto.smooth_tails(largest)
    # A raw weight times its density is the same for every draw, so only the smoothed ones need a sum.
    change = np.where(largest[:, 1:] > 0, tails / largest[:, 1:], 1.0).sum(axis=1)
    left_out = lowest + np.log((n_body + change) / (body + tails.sum(axis=1)))
    return np.array([mean, variance, left_out, k])


def densities(
    loglik_of: Callable[[slice], Array], n_units: int, n_draws: int, efficiency: float
) -> Densities:
    """`loglik_of` gives some units' log-likelihood by unit and draw, in an array that may be overwritten."""
    n_tail = pareto.tail_length(n_draws, efficiency)
    parts = in_blocks(lambda block: _densities(loglik_of, block, n_draws, n_tail), n_units, n_draws)
    return Densities(*np.concatenate(list(parts), axis=1))
