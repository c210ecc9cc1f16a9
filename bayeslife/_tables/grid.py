"""A file's cells, before the table among them is found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class FileOptions(NamedTuple):
    """What the caller knows of a file, and wants of it."""

    # The columns may be headed by dates or numbers, as in a chart of returns by month.
    is_chart: bool = False
    keeps_text: bool = False
    # A workbook's sheet, by its name or its position from 0.
    sheet: str | int | None = None


@dataclass
class Grid:
    """The rows of a file that are not empty, with their line or row numbers. An empty cell is ""."""

    name: str
    row_word: str
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, number: int, row: tuple[Any, ...]) -> None:
        self.numbers.append(number)
        self.rows.append(row)

    def remove(self, row: int) -> None:
        del self.numbers[row], self.rows[row]

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.numbers[row]} of {self.name}"


def filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]
