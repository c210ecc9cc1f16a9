"""Opening a file: its size and its kind."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayeslife._support.errors import DataError, suggest
from bayeslife._tables.delimited import read_delimited
from bayeslife._tables.encoding import decode
from bayeslife._tables.grid import FileOptions
from bayeslife._tables.table import Table
from bayeslife._tables.workbook import read_workbook

MAX_BYTES = 100_000_000

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}
_SAVE_AS = "Save it as CSV or xlsx, or read it with pandas and pass the frame."


def read_file(source: Any, options: FileOptions) -> Table:
    """Read a path or an open file, whose content and not its extension tells its kind."""
    is_open = hasattr(source, "readline")
    name = "the file" if is_open else repr(os.fspath(source))
    content = source.read(MAX_BYTES + 1) if is_open else _read_bytes(Path(source).expanduser(), name)
    _check_size(len(content), name)
    if not isinstance(content, str) and content.startswith(b"PK\x03\x04"):
        return read_workbook(content, name, options)
    if options.sheet is not None:
        raise DataError(f"sheet= chooses a sheet of an xlsx workbook, and {name} is not one.")
    if isinstance(content, str):
        return read_delimited(content, name, options)
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"{name} is {kind}. {_SAVE_AS}")
    text, guess = decode(content, name)
    if "\0" in text:
        raise DataError(f"{name} holds NUL bytes, so it is damaged or is not text. {_SAVE_AS}")
    return replace(read_delimited(text, name, options), guessed_encoding=guess)


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB. "
            "Read it with pandas or polars and pass the frame, which has no limit."
        )


def _read_bytes(path: Path, name: str) -> bytes:
    try:
        _check_size(path.stat().st_size, name)
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    except FileNotFoundError:
        tables = [other.name for kind in ("csv", "tsv", "xlsx") for other in path.parent.glob(f"*.{kind}")]
        hint = suggest(path.name, sorted(tables)) if tables else "Check the path."
        raise DataError(f"There is no file {name}. {hint}") from None
    except OSError as error:
        raise DataError(f"{name} cannot be read: {error.strerror}.") from None
