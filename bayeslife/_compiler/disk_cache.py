"""Machine code kept on disk for later processes. Whatever goes wrong here only means compiling again.

A file is named by a digest of all that went into its code, so it is never stale. It holds formulas, and no data.
"""

import hashlib
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from bayeslife._support.progress import OFF, ON

# Names another folder, or is one of `OFF` or `ON`.
FOLDER = "BAYESLIFE_CACHE"
_MOST_BYTES = 50_000_000
_NAME = re.compile(r"[0-9a-f]{64}\.code")
_DIGEST_SIZE = hashlib.sha256().digest_size


def _folder() -> Path:
    given = os.environ.get(FOLDER, "").strip()
    if given.casefold() in OFF:
        raise PermissionError
    try:
        is_named = given and given.casefold() not in ON
        root = given if is_named else platformdirs.user_cache_dir("bayeslife", appauthor=False)
        folder = Path(root, "code").expanduser()
    except (RuntimeError, KeyError) as error:
        raise FileNotFoundError("There is no home folder.") from error
    folder.mkdir(0o700, parents=True, exist_ok=True)
    status = folder.stat()
    # What is read from it will be run, so nobody else may be able to write there.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError
    return folder


def _path(source: str) -> Path:
    return _folder() / f"{hashlib.sha256(source.encode()).hexdigest()}.code"


def _seal(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def read(source: str) -> bytes | None:
    """The code that was written for this source, if it is there and whole. LLVM would crash on a damaged file."""
    with suppress(OSError):
        path = _path(source)
        content = path.read_bytes()
        if content[:_DIGEST_SIZE] == _seal(path, content[_DIGEST_SIZE:]):
            with suppress(OSError):
                os.utime(path)
            return content[_DIGEST_SIZE:]
    return None


@cache
def _trim(folder: Path) -> None:
    """Once in a process, remove what has gone unused the longest."""
    files = [(path.stat(), path) for path in folder.iterdir() if _NAME.fullmatch(path.name)]
    room = _MOST_BYTES
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        if (room := room - status.st_size) < 0:
            path.unlink()


def write(source: str, code: bytes) -> None:
    """A reader that meets it half written finds the seal broken."""
    with suppress(OSError):
        path = _path(source)
        path.write_bytes(_seal(path, code) + code)
        _trim(path.parent)
