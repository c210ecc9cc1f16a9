"""Writing a file so that it is never left half done."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bayeslife._support.errors import ArgumentError, DataError


def _copy_access(old: os.stat_result, new: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, old.st_gid)
            os.chown(new, old.st_uid, -1)
    if new.stat().st_gid != old.st_gid:
        mode &= ~stat.S_IRWXG  # those rights were another group's
    with suppress(OSError):  # some file systems have no modes
        new.chmod(mode)


def check_path(path: object) -> None:
    """Refuse what cannot name a file."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must be a file's name, not {path!r:.60}.")


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only when the block ends without an error."""
    check_path(path)
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise DataError(f"Cannot write {os.fspath(path)!r}: it is a folder. Give a file's name.")
    if target.exists() and not target.is_file():
        raise DataError(f"Cannot write {os.fspath(path)!r}: it is not an ordinary file.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {os.fspath(path)!r}: its folder does not exist.")
    temporary = target.with_name(f".{secrets.token_hex(8)}.part")
    old = target.stat() if target.exists() else None
    # Never more open than the file that it replaces, even while it is written.
    mode = 0o666 if old is None else 0o600
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _copy_access(old, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
