"""Writing a file so that it is never left half done."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bayeslife._support.errors import DataError


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only when the block ends without an error."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise DataError(f"Cannot write {os.fspath(path)!r}: it is a folder. Give a file's name.")
    if target.exists() and not target.is_file():
        raise DataError(f"Cannot write {os.fspath(path)!r}: it is not an ordinary file.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {os.fspath(path)!r}: its folder does not exist.")
    temporary = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
