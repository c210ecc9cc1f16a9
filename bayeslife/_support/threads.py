"""Sharing array work among the cores. NumPy lets go of the interpreter's lock while it computes."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from bayeslife._support import progress
from bayeslife._support.parallel import one_blas_thread, usable_cores

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def in_threads(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], label: str = "predicting"
) -> Iterator[Outcome]:
    """``map``, with a few tasks under way on the other cores, and progress shown if it lasts."""
    cores = usable_cores() if len(tasks) > 1 else 1
    if cores == 1:
        yield from map(function, progress.if_slow(tasks, label))
        return
    with one_blas_thread, ThreadPoolExecutor(cores) as pool:
        started: deque[Future[Outcome]] = deque()
        for task in progress.if_slow(tasks, label):
            started.append(pool.submit(function, task))
            if len(started) > 2 * cores:
                yield started.popleft().result()
        yield from (future.result() for future in started)
