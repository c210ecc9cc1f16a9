"""Evaluating a quantity over every vector, case and grid point, in blocks and on threads, and summarising it."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import pandas as pd

from bayeslife._prediction.ensemble import Cases, Ensemble, Quantity, with_columns
from bayeslife._prediction.interpolation import Batch
from bayeslife._prediction.intervals import Scale, ranked_limits
from bayeslife._support import progress
from bayeslife._support.chunks import chunks
from bayeslife._support.errors import check_level
from bayeslife._support.parallel import one_blas_thread, usable_cores
from bayeslife._support.types import Array

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
# Turns values by vector, case and point into some statistics by case and point.
Summarise = Callable[[Array], Sequence[Array]]

# The values in one block: few enough to stay near the cache.
BLOCK = 200_000
# The values of a parameter, and of a series' term, that interpolation holds at once.
_PREDICTORS, _TERM = 5_000_000, 256_000


def in_threads(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> Iterator[Outcome]:
    """``map``, with a few tasks under way on the other cores, and progress shown if it lasts."""
    cores = usable_cores() if len(tasks) > 1 else 1
    if cores == 1:
        yield from map(function, progress.if_slow(tasks, "predicting"))
        return
    with one_blas_thread, ThreadPoolExecutor(cores) as pool:
        started: deque[Future[Outcome]] = deque()
        for task in progress.if_slow(tasks, "predicting"):
            started.append(pool.submit(function, task))
            if len(started) > 2 * cores:
                yield started.popleft().result()
        yield from (future.result() for future in started)


def blocks(ensemble: Ensemble, n_cases: int, n_points: int, cost: int = 1) -> list[tuple[slice, slice]]:
    """Cases and grid points whose values for all vectors are of bounded size."""
    room = max(1, BLOCK // cost // ensemble.n_vectors)
    width = min(n_points, room)
    return list(itertools.product(chunks(n_cases, max(1, room // width)), chunks(n_points, width)))


def summarised(
    ensemble: Ensemble, quantity: Quantity, cases: Cases, grid: Array, summarise: Summarise
) -> Array:
    """The statistics (first axis) of a quantity by case and grid point."""
    different, index = cases.distinct()
    pieces = blocks(ensemble, len(different), len(grid), quantity.cost)

    def work(piece: tuple[slice, slice]) -> Array:
        values = ensemble.evaluate(quantity, different.take(piece[0]), grid[piece[1]])
        with np.errstate(all="ignore"):
            return np.array(summarise(values))

    table = np.empty(0)
    for (rows, points), statistics in zip(pieces, in_threads(work, pieces), strict=True):
        table = table if table.size else np.empty((len(statistics), len(different), len(grid)))
        table[:, rows, points] = statistics
    return table[:, index]


def _quickly(
    ensemble: Ensemble,
    quantity: Quantity,
    cases: Cases,
    grid: Array,
    summarise: Summarise,
    interpolate: Callable[[Batch, Array], Array],
    of_means: bool,
) -> Array:
    """`summarised`, by interpolation wherever that gives no NaN."""
    cases, index = cases.distinct()
    table = np.full((1 if of_means else 4, len(cases), len(grid)), np.nan)
    spans = list(chunks(len(grid), max(1, _TERM // ensemble.n_vectors)))
    n_parts = -(-len(cases) * ensemble.n_vectors // _PREDICTORS) if quantity.is_elementwise else 0
    for rows in np.array_split(np.arange(len(cases)), n_parts) if n_parts else ():
        if (whole := Batch.of(ensemble, cases, rows)) is None:
            break
        tasks = [
            (batch, points) for points in spans for batch in whole.split(quantity, grid[points], of_means)
        ]
        answers = in_threads(lambda task: interpolate(task[0], grid[task[1]]), tasks)
        for (batch, points), statistics in zip(tasks, answers, strict=True):
            table[:, batch.rows, points] = statistics
    # Rows that lack the same points are computed together.
    lacking = np.isnan(table[0])
    unfinished = np.flatnonzero(lacking.any(axis=1))
    patterns = pd.factorize(
        np.array([row.tobytes() for row in np.packbits(lacking[unfinished], axis=1)], object)
    )[0]
    for pattern in np.unique(patterns):
        rows = unfinished[patterns == pattern]
        lacked = np.flatnonzero(lacking[rows[0]])
        table[:, rows[:, None], lacked] = summarised(
            ensemble, quantity, cases.take(rows), grid[lacked], summarise
        )
    return table[:, index]


@one_blas_thread
def means(ensemble: Ensemble, quantity: Quantity, cases: Cases, grid: Array) -> Array:
    """The mean over vectors of a quantity that is not negative, by case and grid point."""

    def interpolate(batch: Batch, points: Array) -> Array:
        return batch.means(quantity, points)

    return _quickly(ensemble, quantity, cases, grid, lambda v: [v.mean(axis=0)], interpolate, True)[0]


@one_blas_thread
def limits(
    ensemble: Ensemble, quantity: Quantity, cases: Cases, grid: Array, level: float, scale: Scale = "log"
) -> Array:
    """The estimate, lower and upper limits and share of infinite values (first axis), by case and grid point."""
    check_level(level)

    def summarise(values: Array) -> Sequence[Array]:
        if ensemble.is_posterior:
            return ranked_limits(np.array(np.moveaxis(values, 0, -1), order="C"), level)
        estimate, _, lower, upper = ensemble.interval(values, level, scale)
        return estimate, lower, upper, np.isinf(values).mean(axis=0)

    def interpolate(batch: Batch, points: Array) -> Array:
        table = np.full((4, len(batch.rows), len(points)), np.nan)
        for rows, sure, logs in batch.logs(quantity, points):
            table[:, rows, sure] = ranked_limits(logs, level, np.exp)
        return table

    return _quickly(ensemble, quantity, cases, grid, summarise, interpolate, False)


def tidy(labels: pd.DataFrame, grid_name: str | None, grid: Array, answers: Array) -> pd.DataFrame:
    """A frame from estimates, lower and upper bounds (first axis) by row of `labels` and grid point."""
    frame = labels.iloc[np.repeat(np.arange(len(labels)), len(grid))].reset_index(drop=True)
    columns = {grid_name: np.tile(grid, len(labels))} if grid_name else {}
    columns |= dict(zip(("estimate", "lower", "upper"), answers[:3].reshape(3, -1), strict=True))
    return with_columns(frame, **columns)
