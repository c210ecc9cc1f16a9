"""Rows below the header that are not data: units under it, and totals at the end."""

import re
from collections.abc import Sequence
from typing import Any

from bayeslife._support.errors import DataError
from bayeslife._tables.cells import is_missing, is_value, tidy
from bayeslife._tables.grid import Grid, filled

_TOTAL = re.compile(r"((grand|sub)[ -]?)?totals?( .*)?|sum|summe|gesamt|totale|totaal|suma|合計|合计|итого")
_STATISTIC = re.compile(r"mean|average|avg|median|min|max|minimum|maximum|std|stdev|sd|count")
_SUBTOTALS = frozenset({"Subtotal", "subtotal", "SUBTOTAL"})
_UNIT = re.compile(
    r"\(.+\)|\[.+\]|(in )?(k|kilo|milli|1000 ?)?(s|secs?|seconds?|ms|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?|"
    r"mos?|months?|y|yrs?|years?|km|mi|miles?|cycles?|revs?|revolutions?|std\.?|stunden|tage|jours|heures|horas|días)|"
    r"°?[cfk]|[kmµ]?(v|a|w|wh|n|pa|g|m|l|hz)|cm|psi|bar|rpm|%|(operating|running|flight) hours|"
    r"(y+|m+|d+)([-/.](y+|m+|d+)){2}",
    re.IGNORECASE,
)
_SAMPLE, _LAST_ROWS = 20, 3


def is_units_row(row: Sequence[Any], below: Sequence[Sequence[Any]]) -> bool:
    """Whether a row has no value, a unit above some column of values, and no label that its column repeats."""
    if any(map(is_value, row)):
        return False
    # A dash stands for no unit.
    if len(row) > 1 and set(filled(row)) == {"-"}:
        return True
    has_unit = False
    for position, cell in enumerate(row):
        column = [
            each[position]
            for each in below[:_SAMPLE]
            if position < len(each) and not is_missing(each[position])
        ]
        if cell in column:
            return False
        has_unit |= bool(
            column and _UNIT.fullmatch(tidy(cell)) and 2 * sum(map(is_value, column)) > len(column)
        )
    return has_unit


def skip_margins(grid: Grid, header: int) -> None:
    """Take the row of units and the rows of totals out of the grid, each with a warning."""
    first = header + 1
    if first < len(grid.rows) and is_units_row(grid.rows[first], grid.rows[first + 1 : first + 1 + _SAMPLE]):
        units = ", ".join(map(str, filled(grid.rows[first])))
        grid.warnings.append(
            f"Skipped {grid.place(first)}, which holds units ({units}). Nothing is converted."
        )
        grid.remove(first)
    totals = []
    while word := _summary_word(grid, first, len(grid.rows) - 1):
        totals.append(
            f"Skipped {grid.place(-1)}, labelled {word!r}, as a total or summary. If it is a unit, relabel it."
        )
        grid.remove(-1)
    grid.warnings += reversed(totals)
    for row in range(first, len(grid.rows)):
        is_late = row >= len(grid.rows) - _LAST_ROWS
        if (is_late and _summary_word(grid, first, row)) or not _SUBTOTALS.isdisjoint(grid.rows[row]):
            raise DataError(
                f"There is a total or summary among the units, on {grid.place(row)}. "
                "Remove it. If it is a unit, give it another label."
            )


def _summary_word(grid: Grid, first: int, row: int) -> str | None:
    """The label that marks a row as a total or summary. "Total" on many rows is a level."""
    if row < first + 2:
        return None
    cells = filled(grid.rows[row])
    is_sparse = len(cells) < min(len(filled(above)) for above in grid.rows[first : min(row, first + _SAMPLE)])
    for position, cell in enumerate(grid.rows[row]):
        word = str(cell).casefold().rstrip(": ")
        # Further along a full row, under other words, "Total" is a level, such as a kind of failure.
        is_label = cells[0] == cell or (
            " " not in word and (is_sparse or grid.rows[row - 1][position : position + 1] in ((), ("",)))
        )
        is_total = _TOTAL.fullmatch(word) and is_label
        is_statistic = _STATISTIC.fullmatch(word) and (is_sparse or _follows_total(grid, row, position))
        if (is_total or is_statistic) and sum(
            each[position : position + 1] == (cell,) for each in grid.rows[first:]
        ) == 1:
            return str(cell)
    return None


def _follows_total(grid: Grid, row: int, position: int) -> bool:
    above = (
        str(each[position]).casefold().rstrip(": ")
        for each in grid.rows[max(row - 5, 0) : row]
        if position < len(each)
    )
    return any(map(_TOTAL.fullmatch, above))
