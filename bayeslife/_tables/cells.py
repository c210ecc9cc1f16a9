"""What one cell spells: nothing, a number or a label."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

MISSING_WORDS = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "."})
# These can be a category's level, but never a number, a date or a failure mode.
NOTHING_WORDS = MISSING_WORDS | {"none", "*", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}
TRUTH = {"true": 1, "false": 0}

# Full-width and invisible characters. Not NFKC, which would turn a superscript into one more digit.
_PLAIN_TEXT: dict[int, int | None] = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_TEXT |= dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_PLAIN_SIGNS = str.maketrans("\N{MINUS SIGN}\N{RIGHT SINGLE QUOTATION MARK}", "-'")
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞)", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}\b")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_WITH_POINT, _WITH_COMMA = _number_pattern(".", ","), _number_pattern(",", ".")
_AS_POINT, _AS_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")


class Notation(Enum):
    """What the source of a table says about 1.234 and 1,234."""

    POINT = "the decimal mark is a point"
    COMMA = "the decimal mark is a comma"
    PLAIN = "1.234 is a decimal, and 1,234 could be either"
    UNKNOWN = "both could be either"


class Readings(NamedTuple):
    """A cell's value under each decimal mark; None where it is no number under that mark."""

    point: float | None
    comma: float | None


def tidy(cell: object) -> str:
    """A cell's text without stray spaces or invisible characters."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN_TEXT))
    return " ".join(text.split())


def label(cell: object) -> str:
    """A cell as a name, in which 3 and 3.0 are the same."""
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    text = tidy(cell.decode(errors="replace") if isinstance(cell, bytes) else cell)
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def is_missing(cell: object, words: frozenset[str] = NOTHING_WORDS) -> bool:
    """Whether a cell is empty, or holds one of the words that stand for that."""
    return tidy(cell).casefold() in words if isinstance(cell, str) else pd.isna(cell) is True


def readings(cell: object) -> Readings:
    """The numbers that a cell could spell."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
        return Readings(float(cell), float(cell))
    if not isinstance(cell, str):
        return Readings(None, None)
    text = tidy(cell)
    if not text.isascii():
        text = text.translate(_PLAIN_SIGNS)
    if infinity := _INFINITY.fullmatch(text):
        return readings(float(infinity[1] + "inf"))
    return Readings(
        float(text.translate(_AS_POINT)) if _WITH_POINT.fullmatch(text) else None,
        float(text.translate(_AS_COMMA)) if _WITH_COMMA.fullmatch(text) else None,
    )


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return readings(cell) != (None, None)


def empty_words(cells: Iterable[object]) -> frozenset[str]:
    """The words for an empty cell in a column that may hold labels. Among numbers, Minitab's * is one."""
    words = MISSING_WORDS | {"*"}
    return words if all(is_missing(cell, words) or is_number(cell) for cell in cells) else MISSING_WORDS


def is_value(cell: object) -> bool:
    """Whether a cell is a number, a censored time or a date, and so hardly a column's name."""
    if isinstance(cell, str):
        return is_number(cell.strip("+*<> ")) or bool(_DATE.match(cell.strip()))
    return is_number(cell) or isinstance(cell, datetime.date | datetime.timedelta)


def decimal_marks(numbers: Iterable[Readings]) -> set[Notation]:
    """The decimal marks that these cells prove, as 1.5 and 1.234,5 do and 1.234 does not."""
    return {
        Notation.POINT if comma is None else Notation.COMMA
        for point, comma in numbers
        if (point is None) != (comma is None)
    }
