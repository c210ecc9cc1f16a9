"""Opening a file: its size, its kind and its encoding."""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayeslife._support.errors import DataError, suggest
from bayeslife._tables.delimited import read_delimited
from bayeslife._tables.table import Table
from bayeslife._tables.workbook import read_workbook

MAX_BYTES = 100_000_000

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode(_WESTERN, "replace") for byte in range(0x80, 0x100)}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}
_SAVE_AS = "Save it as CSV or xlsx, or read it with pandas and pass the frame."


def read_file(source: Any) -> Table:
    """Read a path or an open file, whose content and not its extension tells its kind."""
    is_open = hasattr(source, "readline")
    name = "the file" if is_open else repr(os.fspath(source))
    content = source.read(MAX_BYTES + 1) if is_open else _read_bytes(Path(source).expanduser(), name)
    _check_size(len(content), name)
    if isinstance(content, str):
        return read_delimited(content, name)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, name)
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"{name} is {kind}. {_SAVE_AS}")
    text = _decode(content, name)
    if "\0" in text:
        raise DataError(f"{name} holds NUL bytes, so it is damaged or is not text. {_SAVE_AS}")
    return read_delimited(text, name)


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


def _decode(content: bytes, name: str) -> str:
    encoding = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and 4 * content[:200].count(0) > len(content[:200]):
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding) if encoding else _decode_unmarked(content)
    except UnicodeDecodeError:
        raise DataError(f"{name} is damaged, or its encoding is unknown. Save it as UTF-8 CSV.") from None


def _decode_unmarked(content: bytes) -> str:
    content = content.removeprefix(codecs.BOM_UTF8)
    with suppress(UnicodeDecodeError):
        return content.decode()
    text = content.decode(errors="surrogateescape")
    beyond_ascii = re.sub(r"[\0-\x7f]+", "", text)
    if 2 * len(beyond_ascii.translate(dict.fromkeys(_STRAY_BYTES))) > len(beyond_ascii):
        return text.translate(_STRAY_BYTES)  # UTF-8, into which a little Western text was pasted
    return content.decode(_code_page(content))


def _code_page(content: bytes) -> str:
    """The likeliest code page. All of them agree on digits and separators, so only labels depend on it."""
    from charset_normalizer import from_bytes

    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:500])
    # A few accents or a degree sign are too little to detect anything by, and are most often Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return _WESTERN
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
