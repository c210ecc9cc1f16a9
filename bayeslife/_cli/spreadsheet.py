"""CSV in which no text can act as a spreadsheet's formula."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")
# A cell also starts after any separator on which some spreadsheet splits the line.
_TRIGGER = re.compile(r"""(^|[;\t\r\n,])(?=[\s"\ufeff\u200b]*[-=+@\uff0d\uff1d\uff0b\uff20])""")


def _cell(value: Any) -> str:
    """A value as text. An apostrophe makes a spreadsheet show what follows as it is."""
    if isinstance(value, float):
        return "" if value != value else repr(value)
    text = str(value)
    return text if _NUMBER.fullmatch(text) else _TRIGGER.sub(r"\1'", text)


def as_csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    for row in rows:
        # With both line ends named, the writer quotes a cell that holds either.
        line = io.StringIO()
        csv.writer(line, lineterminator="\r\n").writerow(map(_cell, row))
        text.write(line.getvalue().removesuffix("\r\n") + "\n")
    return text.getvalue()
