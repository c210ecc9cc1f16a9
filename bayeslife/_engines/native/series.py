"""Weighted sums of Chebyshev polynomials over the draws, a cacheful of draws at a time."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from bayeslife._engines.native.compiler import Compiled, Table
from bayeslife._engines.native.writing import LANES, Function, Memory
from bayeslife._maths import reductions
from bayeslife._support.types import Array, Value

_DRAWS = 16 * LANES
# Terms whose sums share each load of the weights.
_TOGETHER = 4


class _Job(NamedTuple):
    """The draws are filled up to whole blocks, with no weight, and the terms to a multiple of `_TOGETHER`."""

    places: Value
    n_rows: Value
    n_draws: Value
    n_terms: Value
    weights: Value
    n_sets: Value
    # By row, set and term.
    results: Value


def _write_block(
    code: Function, job: _Job, places: Memory, weights: Memory, terms: Memory, sums: Memory
) -> None:
    with code.loop(_DRAWS, step=LANES) as i:
        terms.store(i, 1.0)
        terms.store(_DRAWS + i, places.load(i))
    with code.loop((job.n_terms - 2) * _DRAWS, step=_DRAWS) as k, code.loop(_DRAWS, step=LANES) as i:
        x, own = places.load(i), terms.at(k + i)
        own.store(2 * _DRAWS, code.multiply_add(x + x, own.load(_DRAWS), -own.load(0)))
    with code.loop(job.n_sets) as j, code.loop(job.n_terms, step=_TOGETHER) as k:
        kept = sums.at((j * job.n_terms + k) * LANES)
        totals = [kept.load(m * LANES) for m in range(_TOGETHER)]
        with code.loop(_DRAWS, totals, step=LANES) as i:
            weight, own = weights.load(j * job.n_draws + i), terms.at(k * _DRAWS + i)
            totals[:] = (code.multiply_add(own.load(m * _DRAWS), weight, t) for m, t in enumerate(totals))
        for m, total in enumerate(totals):
            kept.store(m * LANES, total)


@cache
def _summer() -> Compiled:
    def write(code: Function, table: Value) -> None:
        job = code.record(_Job, table)
        n_sums = job.n_sets * job.n_terms
        with code.scratch(n_sums * LANES + job.n_terms * _DRAWS) as sums, code.loop(job.n_rows) as row:
            code.clear(sums, n_sums * LANES)
            with code.loop(job.n_draws, step=_DRAWS) as first:
                places, weights = (
                    code.array(job.places).at(row * job.n_draws + first),
                    code.array(job.weights),
                )
                _write_block(code, job, places, weights.at(first), sums.at(n_sums * LANES), sums)
            with code.loop(n_sums) as k:
                code.array(job.results)[row * n_sums + k] = code.sum_lanes(sums.load(k * LANES))
        code.finish()

    return Compiled(1, write)


def _filled(values: Array) -> Array:
    return np.concatenate([values, np.zeros((len(values), -values.shape[1] % _DRAWS))], axis=1)


def chebyshev_sums(places: Array, n: int, weights: Array) -> Array:
    """`reductions.chebyshev_sums`, but for rounding."""
    places, weights, n_terms = _filled(places), _filled(weights), n + -n % _TOGETHER
    (n_rows, n_draws), results = places.shape, np.empty((len(places), len(weights), n_terms))
    table, summer = Table(_Job(places, n_rows, n_draws, n_terms, weights, len(weights), results)), _summer()
    if summer.call(table.address):
        raise MemoryError
    return results[..., :n].swapaxes(1, 2)


def checked() -> Callable[..., Array]:
    """`chebyshev_sums`, once it has agreed with NumPy on this machine."""
    places, weights = np.sin(np.arange(4.0 * (_DRAWS + 3))).reshape(2, 2, -1)
    expected = reductions.chebyshev_sums(places, 7, weights)
    if not np.allclose(chebyshev_sums(places, 7, weights), expected, rtol=0, atol=1e-11):
        raise ArithmeticError("The compiled sums of polynomials disagree with NumPy's.")
    return chebyshev_sums
