"""Order statistics without sorting: deal a row's values into bins, and sort only the bins that hold a wanted rank."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from bayeslife._engines.native.compiler import Compiled, Table
from bayeslife._engines.native.writing import LANES, WHOLE, Function, Memory
from bayeslife._maths import reductions
from bayeslife._support.types import Array, Value

# A bin with more values than this, as among outliers or ties, leaves its row to NumPy.
_FULLEST_BIN = 96
# Adding this rounds to a whole number, which then stands in the low bits.
_ROUNDER = 2.0**52
# A bin's entry is its count in the high half, and the place of its latest value in the low.
_HALF = 32
_LOW = 2**_HALF - 1


class _Job(NamedTuple):
    values: Value
    n_rows: Value
    n_values: Value
    ranks: Value
    n_ranks: Value
    n_bins: Value
    # The last bin's number, as a real.
    last_bin: Value
    results: Value


def _extent(code: Function, row: Memory, n: Value, spare: Memory) -> tuple[Value, Value]:
    """The least value and the range, which is NaN unless all are finite. The last vector overlaps the others."""
    last = row.load(n - LANES)
    found = [last, last, last * 0.0]
    with code.loop(n - LANES, found, step=LANES) as i:
        x = row.load(i)
        found[:] = code.minimum(found[0], x), code.maximum(found[1], x), found[2] + x * 0.0
    spare.store(0, found[0])
    spare.store(LANES, found[1])
    ends = [spare[0], spare[LANES]]
    with code.loop(LANES, ends) as i:
        ends[:] = code.minimum(ends[0], spare[i]), code.maximum(ends[1], spare[LANES + i])
    return ends[0], ends[1] - ends[0] + code.sum_lanes(found[2])


def _sort_bin(code: Function, row: Memory, entry: Value, earlier: Memory, ordered: Memory) -> None:
    """Insert each value in turn. Every place takes the middle of itself, the one before and the new value."""
    link = [entry]
    ordered[0] = -np.inf
    with code.loop(entry.shifted(-_HALF), link) as n:
        x, ordered[n + 1] = row[link[0] & _LOW], np.inf
        with code.loop(n + 1) as back:
            j = n - back
            ordered[j + 1] = code.minimum(ordered[j + 1], code.maximum(ordered[j], x))
        link[0] = earlier[link[0] & _LOW]


def _write_row(code: Function, job: _Job, row: Memory, results: Memory, space: Memory) -> None:
    ordered, bins = space, code.array(space.at(_FULLEST_BIN + 1).address, WHOLE)
    earlier, (least, extent) = bins.at(job.n_bins), _extent(code, row, job.n_values, space)
    scale = code.array(job.last_bin)[0] / extent
    with code.when((scale > 0) & (scale < np.inf)):
        with code.loop(job.n_bins) as k:
            bins[k] = 0
        with code.loop(job.n_values) as i:
            k = ((row[i] - least) * scale + _ROUNDER).viewed(WHOLE) & _LOW
            earlier[i] = entry = bins[k]
            bins[k] = (entry | _LOW) + 1 + i
        # The bin reached, and how many values lie in the bins before it.
        reached = [code.constant(0, WHOLE)] * 2
        with code.loop(job.n_ranks, reached) as r:
            rank = code.array(job.ranks, WHOLE)[r]

            def n_through() -> Value:
                return reached[1] + bins[reached[0]].shifted(-_HALF)

            with code.loop(job.n_bins, reached, only_while=lambda: n_through() <= rank):
                reached[:] = reached[0] + 1, n_through()
            with code.when(bins[reached[0]].shifted(-_HALF) <= _FULLEST_BIN):
                _sort_bin(code, row, bins[reached[0]], earlier, ordered)
                results[r] = ordered[1 + rank - reached[1]]


@cache
def _selector() -> Compiled:
    def write(code: Function, table: Value) -> None:
        job = code.record(_Job, table)
        with code.scratch(_FULLEST_BIN + 1 + job.n_bins + job.n_values) as space, code.loop(job.n_rows) as i:
            row, results = code.array(job.values).at(i * job.n_values), code.array(job.results)
            _write_row(code, job, row, results.at(i * job.n_ranks), space)
        code.finish()

    return Compiled(1, write)


def order_statistics(values: Array, ranks: Array) -> Array:
    """`reductions.order_statistics`, to the last digit."""
    values, ranks = np.ascontiguousarray(values, float), np.asarray(ranks, np.int64)
    n_rows, n = values.shape
    results, n_bins, places = np.full((n_rows, len(ranks)), np.nan), n // 4, [0, *ranks.tolist(), n - 1]
    if places != sorted(places):
        raise ValueError("The ranks must ascend within the row.")
    if n >= LANES:
        job = _Job(values, n_rows, n, ranks, len(ranks), n_bins, np.array([n_bins - 1.0]), results)
        table, selector = Table(job), _selector()
        selector.call(table.address)
    if (is_left := np.isnan(results).any(axis=1)).any():
        results[is_left] = reductions.order_statistics(values[is_left], ranks)
    return results


def checked() -> Callable[..., Array]:
    """`order_statistics`, once it has agreed with NumPy on this machine."""
    given = np.sin(np.arange(202.0)).reshape(2, -1), np.array([0, 2, 50, 51, 100])
    if not np.array_equal(order_statistics(*given), reductions.order_statistics(*given)):
        raise ArithmeticError("The compiled order statistics disagree with NumPy's.")
    return order_statistics
