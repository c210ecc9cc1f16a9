"""Finding the table among a file's rows: the header below any title, and the columns under it."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError
from bayeslife._tables.cells import Notation, decimal_marks, is_missing, is_value, label, readings
from bayeslife._tables.grid import Grid, filled
from bayeslife._tables.margins import is_units_row, skip_margins
from bayeslife._tables.names import stem
from bayeslife._tables.numbers import plain_numbers
from bayeslife._tables.table import Table

_USUAL_NAMES = frozenset({"time", "event", "count", "entry", "lower", "upper", "status"})
_HEADER_WITHIN = 60


def usual_names(row: Sequence[Any]) -> int:
    """How many cells are names that lifetime tables often have."""
    return sum(stem(str(cell)) in _USUAL_NAMES for cell in row)


def find_header(grid: Grid, is_chart: bool) -> int:
    """The position of the row of column names."""
    if not grid.rows:
        raise DataError(f"{grid.name} is empty.")
    rows = grid.rows[:_HEADER_WITHIN]
    if is_chart:
        # The first row that reaches the last column, and is more than a title above it.
        ends = [max((i for i, cell in enumerate(row) if cell != ""), default=0) for row in rows]
        is_full = [
            2 * len(filled(row)) > max(ends) and end == max(ends) for row, end in zip(rows, ends, strict=True)
        ]
        return is_full.index(True) if any(is_full) else 0
    has_values = [any(map(is_value, row)) for row in rows]
    candidates: list[int] = []
    for position, row in enumerate(rows):
        cells = filled(row)
        # A year or a date alone, above something wider, is a title.
        is_title = len(cells) == 1 and any(len(filled(below)) > 1 for below in rows[position + 1 :][:3])
        if _could_be_header(row, rows[position + 1 : position + 6]):
            candidates.append(position)
        elif cells and is_value(cells[0]) and not is_title:
            break  # export details begin with a word, so the data have begun
    if not candidates:
        raise DataError(
            f"{grid.name} has no header: {grid.row_word} {grid.numbers[0]} already holds values. "
            "Add a first row that names the columns, such as time,event."
        )

    def merit(position: int) -> tuple[bool, bool, int, int, bool]:
        row = rows[position]
        follows_gap = position > 0 and grid.numbers[position] > grid.numbers[position - 1] + 1
        is_repeat = row in rows[:position]
        # Without a gap or a usual name, taking a later row could drop a row of data unseen.
        is_set_apart = follows_gap and not is_repeat and not any(map(is_missing, filled(row)))
        leads_values = any(has_values[position + 1 :])
        is_aside = _is_comment(rows, position) or _is_units_under_header(rows, position)
        return leads_values, not is_aside, len(set(filled(row))), usual_names(row), is_set_apart

    header = max(candidates, key=merit)
    width = len(filled(rows[header]))
    if sum(has_values[above] and len(filled(rows[above])) >= width for above in range(header)) > 2:
        grid.warnings.append(
            f"The header was taken from {grid.place(header)}; values above it were not read."
        )
    return header


def _is_units_under_header(rows: Sequence[Sequence[Any]], position: int) -> bool:
    """A word such as "hours" is a unit under a row of names as wide as the table, but a name under a title."""
    above, below = rows[position - 1], rows[position + 1 :]
    width = max((len(filled(row)) for row in below[:5]), default=0)
    is_under_names = position > 0 and len(filled(above)) >= width
    return is_under_names and not str(above[0]).startswith("#") and is_units_row(rows[position], below)


def _is_comment(rows: Sequence[Sequence[Any]], position: int) -> bool:
    """Whether a row begins with #, and is not the last such above the values, as NumPy writes a header."""
    if not str(rows[position][0]).startswith("#"):
        return False
    return position + 1 < len(rows) and not any(map(is_value, rows[position + 1]))


def _could_be_header(row: Sequence[Any], below: Sequence[Sequence[Any]]) -> bool:
    if not any(map(is_value, row)):
        return not all(map(is_missing, row))
    # Some names are numbers, such as years; it still takes a word above a column of values.
    columns = zip(row, *below, strict=False)
    return (
        len(below) > 0
        and 2 * sum(map(is_value, row)) < len(row)
        and any(
            not is_missing(top) and not is_value(top) and all(map(is_value, rest)) for top, *rest in columns
        )
    )


def build_table(grid: Grid, header: int, assumed: Notation, keeps_text: bool) -> Table:
    """The rows below the header. `assumed` is the notation that the kind of file suggests."""
    skip_margins(grid, header)
    names, cells = [], []
    for position, column in enumerate(zip_longest(*grid.rows[header:], fillvalue="")):
        if any(cell != "" for cell in column):
            names.append(label(column[0]).removeprefix("# ") or f"column {position + 1}")
            cells.append(column[1:])
    plain = [plain_numbers(column) for column in cells]
    proven: set[Notation] = set()
    for column, numbers in zip(cells, plain, strict=True):
        proven |= _proven_marks(column) if numbers is None else numbers[1] or set()
    notation = _settle(assumed, proven)
    point_is_decimal = notation in (Notation.POINT, Notation.PLAIN)
    index = pd.Index(grid.numbers[header + 1 :], dtype=np.int64)
    columns = [
        pd.Series(numbers[0], index)
        if numbers is not None and (numbers[1] is not None or point_is_decimal)
        else pd.Series(column, index, dtype=object)
        for column, numbers in zip(cells, plain, strict=True)
    ]
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
    if len(names) == 1 and len(gaps := index[:-1][np.diff(index) > 1]):
        grid.warnings.append(
            f"Empty rows among the values were skipped, first {grid.row_word} {gaps[0] + 1} of {grid.name}. "
            "If they are missing values, the result leaves those units out."
        )
    if _ends_in_sums(frame):
        grid.warnings.append(
            f"The numbers on {grid.place(-1)} are the sums of those above. They were read as data: "
            "remove the row if it is a total."
        )
    written = None
    if keeps_text:
        written = pd.DataFrame(dict(enumerate(cells)), index, dtype=object).set_axis(names, axis=1)
    return Table(frame, grid.row_word, notation, tuple(grid.warnings), is_file=True, written=written)


def _proven_marks(column: Sequence[Any]) -> set[Notation]:
    """The decimal marks that a column proves, if it is all numbers."""
    spelt = [readings(cell) for cell in dict.fromkeys(column[:5000]) if not is_missing(cell)]
    return set() if (None, None) in spelt else decimal_marks(spelt)


def _settle(assumed: Notation, proven: set[Notation]) -> Notation:
    """The notation of columns that prove none themselves. What other columns prove can only go so far."""
    if assumed is not Notation.UNKNOWN:
        return Notation.PLAIN if Notation.COMMA in proven else assumed
    if proven == {Notation.COMMA}:
        return Notation.COMMA
    return Notation.PLAIN if proven == {Notation.POINT} else Notation.UNKNOWN


def _ends_in_sums(frame: pd.DataFrame) -> bool:
    numbers = frame.select_dtypes("number").to_numpy(dtype=float)
    if len(numbers) < 6:
        return False
    last, above = numbers[-1], numbers[:-1]
    given = ~np.isnan(last)
    sums = np.isclose(last, np.nansum(above, axis=0), rtol=1e-9, atol=0)
    return bool(sums[given].all() and ((above > 0).sum(axis=0)[given] > 3).any())
