"""Running many independent tasks, on the local cores or on the user's executor."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack
from contextvars import ContextVar
from typing import Any, TypeVar

from bayeslife import _progress
from bayeslife._errors import ModelError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_core_limit: ContextVar[int | None] = ContextVar("core_limit", default=None)
# Starting workers takes a few seconds, so less remaining work than this is done in place.
_WORTH_A_POOL = 8.0


def usable_cores() -> int:
    """The cores that this task may fill."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(available, _core_limit.get() or available)


def _in_worker(function: Callable[[Task], Outcome], task: Task, cores: int, parent: int) -> Outcome:
    """Run a task within its share of the cores."""
    with ExitStack() as stack:
        # BLAS has one setting for a whole process, which a thread must not change under its neighbours.
        if os.getpid() != parent:
            from threadpoolctl import threadpool_limits

            stack.enter_context(threadpool_limits(cores))
        stack.callback(_core_limit.reset, _core_limit.set(cores))
        return function(task)


def run_all(
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    *,
    executor: Executor | None,
    label: str,
    progressbar: bool,
    cores_each: int = 1,
) -> list[Outcome]:
    """``[function(task) for task in tasks]``. Tasks must carry their own seeds, and be picklable.

    With no executor, they run in place until the rest look long enough to repay starting a worker for
    each `cores_each` cores.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(
            "executor must be a concurrent.futures.Executor, such as Dask's client.get_executor()."
        )
    outcomes: dict[int, Any] = {}
    workers, cores = usable_cores() // cores_each, 1
    with ExitStack() as stack:
        bar = stack.enter_context(_progress.bar(len(tasks), label, progressbar))
        # The first task also pays for imports, so it says little about the others.
        started = time.monotonic()
        while executor is None and len(outcomes) < len(tasks):
            done, left, elapsed = len(outcomes), len(tasks) - len(outcomes), time.monotonic() - started
            if (
                workers > 1
                and left > 1
                and done > 1
                and elapsed > 0.5
                and elapsed / (done - 1) * left > _WORTH_A_POOL
            ):
                import loky

                executor = pool = loky.ProcessPoolExecutor(min(workers, left))
                cores = cores_each
                stack.callback(pool.shutdown, kill_workers=True)
            else:
                outcomes[done] = function(tasks[done])
                started = time.monotonic() if done == 0 else started
                bar.update()
        if executor is not None:
            rest = range(len(outcomes), len(tasks))
            futures = {executor.submit(_in_worker, function, tasks[i], cores, os.getpid()): i for i in rest}
            try:
                for future in as_completed(futures):
                    outcomes[futures[future]] = future.result()
                    bar.update()
            finally:
                for future in futures:
                    future.cancel()
    return [outcomes[i] for i in range(len(tasks))]
