"""Progress on standard error, or as a widget in Jupyter."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from typing import Any, TypeVar

Piece = TypeVar("Piece")

# Seconds for which work that was not asked to show progress stays silent.
_PATIENCE = 3.0
_is_silenced: ContextVar[bool] = ContextVar("is_silenced", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Show no bar, even for work that has no ``progressbar`` argument."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


def bar(total: int, label: str, show: bool, **options: Any) -> Any:
    """A tqdm bar that clears itself when it closes."""
    show = show and not _is_silenced.get()
    if show and "ipykernel" in sys.modules and find_spec("ipywidgets"):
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


@contextmanager
def status(label: str, show: bool) -> Iterator[Callable[[str], None]]:
    """One line that names the stage which a fit has reached."""
    with bar(1, label, show, bar_format="{desc} [{elapsed}]") as line:
        yield lambda stage: line.set_description_str(f"{label}: {stage}")
