"""A column's cells as numbers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife._tables.cells import Notation, decimal_marks, is_missing, readings
from bayeslife._tables.table import Column

_NOT_PLAIN = re.compile(r"[^-+.0-9eE\n]")
_PROVES_POINT = re.compile(r"^(?![+-]?[1-9]\d{0,2}\.\d{3}$).*\.", re.MULTILINE)


def read_numbers(column: Column) -> Array:
    """The column as floats, NaN where it is empty. The array may be a read-only view of the column."""
    values = column.values
    if values.dtype.kind in "iuf":
        if isinstance(values.dtype, np.dtype):
            return values.to_numpy().astype(float, copy=False)
        return values.to_numpy(dtype=float, na_value=np.nan)
    if values.dtype.kind in "bcmM":
        raise DataError(f"{column.title} holds {values.dtype} values, where numbers are needed.")
    return spelt_numbers(column, *column.distinct())


def read_non_negative(column: Column, what: str) -> Array:
    """A copy of a column of finite numbers from 0 up, each of which is a `what`."""
    values = np.array(read_numbers(column), dtype=float)
    column.refuse_missing(np.isnan(values))
    column.refuse((values < 0) | np.isinf(values), f"a negative or infinite {what}", "Correct the row.")
    return values


def spelt_numbers(column: Column, codes: Array, cells: Sequence[Any]) -> Array:
    """The numbers in a column's distinct cells, row by row, all read with one decimal mark."""
    empty = np.array([is_missing(cell) for cell in cells])
    spelt = [readings(None if gap else cell) for cell, gap in zip(cells, empty, strict=True)]
    point, comma = np.array(spelt, dtype=float).T
    column.refuse(
        (np.isnan(point) & np.isnan(comma) & ~empty)[codes],
        "a value that is not a number",
        "Write the number alone, and remove any rows of units, notes or totals.",
    )
    proven = decimal_marks(spelt)
    if len(proven) > 1:
        rarer = min((np.isnan(point) & ~empty)[codes], (np.isnan(comma) & ~empty)[codes], key=np.sum)
        column.refuse(rarer, "both decimal points and decimal commas; the rarer is", "Use one of them.")
    notation = proven.pop() if proven else column.notation
    if notation in (Notation.PLAIN, Notation.UNKNOWN):
        unsettled = (point != comma) & ~empty
        if notation is Notation.PLAIN:
            unsettled &= np.array(["," in str(cell) for cell in cells])
        column.refuse(
            unsettled[codes],
            "an ambiguous number, whose mark could be a decimal mark or a thousands separator,",
            "Save the numbers without thousands separators (and any decimals with a fourth digit), or read "
            "the file with pandas.read_csv(..., decimal=, thousands=) and pass the frame.",
        )
    return (comma if notation is Notation.COMMA else point)[codes]


def plain_numbers(cells: Sequence[Any]) -> tuple[Array, set[Notation] | None] | None:
    """Quickly read cells that are all numbers as a program writes them, or empty; otherwise None.

    With the numbers come the decimal marks that they prove: None if they all look like 1.234.
    """
    text = "\n".join(map(str, cells))
    if _NOT_PLAIN.search(text):
        return None
    try:
        if not re.search(r"[.eE]", text) and "" not in cells:
            return np.array([int(cell) for cell in cells], dtype=np.int64), set()
        numbers = np.array([np.nan if cell == "" else float(cell) for cell in cells])
    except (ValueError, TypeError, OverflowError):
        return None
    if "." not in text:
        return numbers, set()
    return numbers, {Notation.POINT} if _PROVES_POINT.search(text) else None
