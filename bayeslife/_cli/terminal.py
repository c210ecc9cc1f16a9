"""Writing to standard output and error, whatever is at their other end."""

import io
import os
import sys
from typing import TextIO

from bayeslife._cli.arguments import UsageError


def tolerate_any_text() -> None:
    """Escape the characters that the terminal's encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _discard(stream: TextIO) -> None:
    """Send the rest nowhere, or Python would complain again when it flushes the stream at exit."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def show(text: str, end: str = "\n") -> None:
    """Print a result. A reader that has left, as ``head`` does, is no error."""
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise UsageError(f"Cannot write to standard output: {error.strerror}.") from None


def tell(text: str) -> None:
    """Print a message on standard error."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)
