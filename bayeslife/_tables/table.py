"""A table and its columns, which know how the user would name their rows."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables.cells import Notation, is_number
from bayeslife._tables.encoding import may_be_garbled
from bayeslife._tables.names import matches

_ROWS_SHOWN = 5
_NOT_AVAILABLE = re.compile(r"#(N/A|NV|N/D|N/B|\u041d/\u0414)", re.IGNORECASE)
# Excel's, in any language, end in ! or ?; LibreOffice numbers its own.
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#GETTING_DATA|#{4,}|Err:\d{3}|#formula .*")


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
    guessed_encoding: str | None = None
    is_file: bool = False
    # A whole file's cells as they were typed, such as 007, if they were asked for.
    written: pd.DataFrame | None = None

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
        values = self.frame.iloc[:, position]
        return Column(self.headings[position], values, self.row_word, self.notation, position)

    def column(self, name: str) -> "Column":
        """The column that a name means, despite letter case, stray spaces and a unit."""
        position = self.find(name)
        if position is None:
            hint = suggest(name, self.headings) if self.headings else "Pass a table that has it as the data."
            raise DataError(f"The data have no column {name!r}. {hint}")
        column = self.at(position)
        column.refuse_errors()
        return column

    def encoding_warnings(self, positions: Iterable[int]) -> list[str]:
        """A warning if any of these columns holds labels that a wrong guess of the encoding would garble."""
        guess = self.guessed_encoding
        for column in map(self.at, positions) if guess else ():
            for cell in column.distinct()[1] if column.values.dtype.kind == "O" else ():
                if isinstance(cell, str) and not is_number(cell) and may_be_garbled(cell, str(guess)):
                    return [
                        f"The file is not UTF-8, and its encoding, {guess}, is a guess. If labels such as {cell!r} "
                        f"in column {column.name!r} look garbled, save it as UTF-8 CSV."
                    ]
        return []


@dataclass(frozen=True, eq=False)
class Column:
    """A table's column, or an array that stands in for one and so has no position."""

    name: str
    values: pd.Series
    row_word: str = "row"
    notation: Notation = Notation.PLAIN
    position: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _in_numpy(self.values))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def title(self) -> str:
        """How a sentence begins that is about this column."""
        return f"The {self.name!r} array" if self.position is None else f"Column {self.name!r}"

    def distinct(self) -> tuple[Array, list[Any]]:
        """Each row's index into the distinct cells, and those cells. The last is None, for empty rows."""
        return self._distinct

    @cached_property
    def _distinct(self) -> tuple[Array, list[Any]]:
        try:
            codes, cells = pd.factorize(self.values)
        except TypeError:  # cells that hold lists
            codes, cells = pd.factorize(self.values.map(str))
        return np.where(codes < 0, len(cells), codes), [*cells.tolist(), None]

    def refuse_errors(self) -> None:
        """Refuse a spreadsheet's error values, which could pass for a label, or for an open end."""
        if self.values.dtype.kind != "O":
            return
        codes, cells = self.distinct()
        suspects = {
            i: c.strip() for i, c in enumerate(cells) if isinstance(c, str) and c.lstrip()[:1] in ("#", "E")
        }
        errors, gaps = (
            [i for i, cell in suspects.items() if pattern.fullmatch(cell)]
            for pattern in (_SPREADSHEET_ERROR, _NOT_AVAILABLE)
        )
        if errors or gaps:
            self.refuse(np.isin(codes, errors), "a spreadsheet error", "Correct the cell.")
            self.refuse_missing(np.isin(codes, gaps), "a spreadsheet error", "Correct the cell, or empty it.")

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


def _in_numpy(values: pd.Series) -> pd.Series:
    """A column that Arrow holds, or a sparse one, in the types that pandas gives by default."""
    if isinstance(values.dtype, pd.SparseDtype):
        return values.sparse.to_dense()
    if not isinstance(values.dtype, pd.ArrowDtype):
        return values
    return values.array.__arrow_array__().to_pandas().set_axis(values.index)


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
