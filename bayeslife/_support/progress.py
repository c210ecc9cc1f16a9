"""Progress on a terminal's standard error, or in Jupyter."""

import os
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from typing import Any, TypeVar

Piece = TypeVar("Piece")

SWITCH = "BAYESLIFE_PROGRESS"
# The words with which an environment variable switches something off, and on.
OFF, ON = ("0", "false", "no", "off"), ("1", "true", "yes", "on")
_SETTINGS = dict.fromkeys(OFF, False) | dict.fromkeys(ON, True)
# Seconds for which work that was not asked to show progress stays silent.
_PATIENCE = 3.0
_is_silenced: ContextVar[bool] = ContextVar("is_silenced", default=False)


@contextmanager
def silenced(is_silent: bool = True) -> Iterator[None]:
    """Show no bar, even for work that has no ``progressbar`` argument."""
    token = _is_silenced.set(is_silent or _is_silenced.get())
    try:
        yield
    finally:
        _is_silenced.reset(token)


def _in_jupyter() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def is_shown(asked: bool) -> bool:
    """Whether work that was `asked` to show its progress may do so. Another library's bar obeys this too."""
    if not asked or _is_silenced.get() or sys.stderr is None:
        return False
    is_watched = _in_jupyter() or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
    return _SETTINGS.get(os.environ.get(SWITCH, "").strip().casefold(), is_watched)


def bar(total: int, label: str, show: bool, **options: Any) -> Any:
    """A tqdm bar, with the time left, that clears itself when it closes."""
    show = is_shown(show)
    if show and _in_jupyter() and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    return tqdm(total=total, desc=label, disable=not show, leave=False, file=sys.stderr, **options)


def if_slow(pieces: Sequence[Piece], label: str) -> Iterator[Piece]:
    """The pieces of some work, with a bar once it has lasted a while."""
    started, done = time.monotonic(), 0
    while done < len(pieces) and time.monotonic() - started < _PATIENCE:
        yield pieces[done]
        done += 1
    if done < len(pieces):
        with bar(len(pieces), label, True, initial=done, unit="block") as line:
            for piece in pieces[done:]:
                yield piece
                line.update()


class Status:
    """Names the stage that some work has reached. Any thread may call it, as often as it likes."""

    def __init__(self, label: str, line: Any) -> None:
        self._label, self._line = label, line
        self._stage, self._started, self._done = "", time.monotonic(), 0.0

    def __call__(self, stage: str, done: float = 0.0) -> None:
        """`done` is the share of this stage that is finished, from which the time left is worked out."""
        is_new = stage != self._stage or done < self._done
        self._stage, self._done = stage, done
        if is_new:
            self._started = time.monotonic()
            self.refresh()

    def refresh(self) -> None:
        if self._line is None:
            return
        text, done = f"{self._label}: {self._stage}" if self._stage else self._label, self._done
        if 0 < done < 1:
            left = (time.monotonic() - self._started) * (1 - done) / done
            text += f", {done:.0%}, about {self._line.format_interval(left)} left"
        self._line.set_description_str(text)


@contextmanager
def status(label: str, show: bool) -> Iterator[Status]:
    """One line with a fit's stage and a running clock. If it is not shown, nor is any bar inside it."""
    if not is_shown(show):
        with silenced(not show):
            yield Status(label, None)
        return
    with bar(1, label, show, bar_format="{desc} [{elapsed}]") as line:
        announce, is_over = Status(label, line), threading.Event()

        def tick() -> None:
            while not is_over.wait(0.5):
                announce.refresh()

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield announce
        finally:
            is_over.set()
            clock.join()
