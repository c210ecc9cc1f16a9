"""A table and its columns, which know how the user would name their rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables.cells import Notation
from bayeslife._tables.names import matches

_ROWS_SHOWN = 5


class MissingValues(DataError):
    """Some rows lack a value that is needed."""

    rows: Array
    column: str


@dataclass(frozen=True, eq=False)
class Table:
    """The user's data.

    The frame's index holds each row as the user sees it: a file's line, a sheet's row or an index label.
    A file's column stays text unless all of it is plain numbers.
    """

    frame: pd.DataFrame
    row_word: str = "row"
    notation: Notation = Notation.PLAIN
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def headings(self) -> list[str]:
        """The columns' names, as text."""
        return [str(name) for name in self.frame.columns.tolist()]

    def take(self, rows: Array | slice | list[int]) -> "Table":
        """The rows at these positions (or under this mask), which keep their names."""
        return replace(self, frame=self.frame.iloc[rows])

    def find(self, name: str) -> int | None:
        """The position of the column that a name means, if there is one."""
        found = matches(name, self.headings)
        if len(found) > 1:
            shown = " and ".join(f"{self.headings[i]!r} (column {i + 1})" for i in found)
            raise DataError(f"{name!r} could mean {shown}. Give the exact name, or rename one of them.")
        return found[0] if found else None

    def at(self, position: int) -> "Column":
        """The column at a position."""
        frame = self.frame
        values = frame[frame.columns[position]] if frame.columns.is_unique else None
        if not isinstance(values, pd.Series):
            values = frame.iloc[:, position]
        return Column(self.headings[position], values, self.row_word, self.notation, position)

    def column(self, name: str) -> "Column":
        """The column that a name means, despite letter case, stray spaces and a unit."""
        position = self.find(name)
        if position is None:
            hint = suggest(name, self.headings) if self.headings else "Pass a table that has it as the data."
            raise DataError(f"The data have no column {name!r}. {hint}")
        return self.at(position)


@dataclass(frozen=True, eq=False)
class Column:
    """A table's column, or an array that stands in for one and so has no position."""

    name: str
    values: pd.Series
    row_word: str = "row"
    notation: Notation = Notation.PLAIN
    position: int | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def title(self) -> str:
        """How a sentence begins that is about this column."""
        return f"The {self.name!r} array" if self.position is None else f"Column {self.name!r}"

    def distinct(self) -> tuple[Array, list[Any]]:
        """Each row's index into the distinct cells, and those cells. The last is None, for empty rows."""
        try:
            codes, cells = pd.factorize(self.values)
        except TypeError:  # cells that hold lists
            codes, cells = pd.factorize(self.values.map(str))
        return np.where(codes < 0, len(cells), codes), [*cells.tolist(), None]

    def rows(self, mask: Array) -> str:
        """The first few marked rows with their cells, such as ``"lines 3 (-1) and 8 (-2)"``."""
        first = self.values.iloc[np.flatnonzero(mask)[:_ROWS_SHOWN]]
        shown = [f"{row!r}{_quote(cell)}" for row, cell in zip(first.index.tolist(), first, strict=True)]
        return list_rows(self.row_word, shown, int(np.count_nonzero(mask)))

    def refuse(self, mask: Array, problem: str, fix: str) -> None:
        """Raise a `DataError` that names the marked rows, if there are any."""
        if mask.any():
            raise DataError(f"{self.title} has {problem} in {self.rows(mask)}. {fix}")

    def refuse_missing(
        self, mask: Array, problem: str = "a missing value", fix: str = "Fill it in or remove the row."
    ) -> None:
        """Raise a `DataError` for missing values in the marked rows, if there are any."""
        if mask.any():
            error = MissingValues(f"{self.title} has {problem} in {self.rows(mask)}. {fix}")
            error.rows, error.column = mask, self.name
            raise error


def list_rows(row_word: str, shown: list[str], total: int) -> str:
    """The first few of some rows in words, such as ``"lines 3, 8 and 2 more"``."""
    *first, last = [*shown, f"{total - len(shown)} more"] if total > len(shown) else shown
    return f"{row_word}s {', '.join(first)} and {last}" if first else f"{row_word} {last}"


def _quote(cell: object) -> str:
    if isinstance(cell, str):
        return f" ({cell[:40]!r})" if cell else ""
    if pd.isna(cell) is True:
        return ""
    return f" ({cell:.12g})" if isinstance(cell, float) else f" ({str(cell)[:40]})"
