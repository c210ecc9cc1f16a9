"""Running many independent tasks, on the local cores or on the user's executor."""

import multiprocessing
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import ContextDecorator, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import loky
import scipy.special  # noqa: F401  It loads SciPy's own BLAS, which `_OneBlasThread` must find beside NumPy's.
from threadpoolctl import ThreadpoolController

from bayeslife._support import progress
from bayeslife._support.errors import ModelError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_core_limit: ContextVar[int | None] = ContextVar("core_limit", default=None)
# Starting workers takes a few seconds, so less remaining work than this is done in place.
_WORTH_A_POOL = 8.0
# The cores that the process's affinity and any container's CPU quota allow.
_allowed_cores = cache(loky.cpu_count)


def usable_cores() -> int:
    """The cores that this task may fill."""
    available = _allowed_cores()
    return min(available, _core_limit.get() or available)


def usable_processes() -> int:
    """The processes that this task may run at once. A daemon, such as a pool's worker, cannot start any."""
    return 1 if multiprocessing.current_process().daemon else usable_cores()


class _OneBlasThread(ContextDecorator):
    """Keeps BLAS to one thread while any fit is running.

    Its threads only slow our tall, narrow products down, tenfold on a busy machine, and would oversubscribe
    the cores that chains and workers use.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        # Listed now, since listing them while another thread loads a library can deadlock.
        self._libraries = ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def _in_worker(function: Callable[[Task], Outcome], task: Task, cores: int) -> Outcome:
    """Run a task within its share of the cores."""
    token = _core_limit.set(cores)
    try:
        with one_blas_thread, progress.silenced():
            return function(task)
    finally:
        _core_limit.reset(token)


@contextmanager
def _own_pool(workers: int) -> Iterator[Executor]:
    """A terminal sends Ctrl-C to the workers too. They ignore it, and this process stops them."""
    pool = loky.ProcessPoolExecutor(
        workers, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    # A killed worker leaks its semaphores, which Python warns of at exit, so only a failure kills them.
    pool.shutdown()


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
    is_users = executor is not None
    workers, cores = usable_processes() // cores_each, 1
    with ExitStack() as stack:
        bar = stack.enter_context(progress.bar(len(tasks), label, progressbar))
        stack.enter_context(progress.silenced(not progressbar))
        # The first task also pays for imports, so it says little about the others.
        started = time.monotonic()
        while executor is None and len(outcomes) < len(tasks):
            done, left, elapsed = len(outcomes), len(tasks) - len(outcomes), time.monotonic() - started
            is_long = done > 1 and elapsed > 0.5 and elapsed / (done - 1) * left > _WORTH_A_POOL
            if is_long and workers > 1 and left > 1:
                executor, cores = stack.enter_context(_own_pool(min(workers, left))), cores_each
            else:
                outcomes[done] = function(tasks[done])
                started = time.monotonic() if done == 0 else started
                bar.update()
        if executor is not None:
            # Libraries save and restore the warning filters, which threads can do in the wrong order.
            stack.enter_context(warnings.catch_warnings())
            rest = range(len(outcomes), len(tasks))
            futures = {executor.submit(_in_worker, function, tasks[i], cores): i for i in rest}
            try:
                for future in as_completed(futures):
                    outcomes[futures[future]] = future.result()
                    bar.update()
            finally:
                # Our own pool is killed instead, and loky would then trip over cancelled futures.
                for future in futures if is_users else ():
                    future.cancel()
    return [outcomes[i] for i in range(len(tasks))]
