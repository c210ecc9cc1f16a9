"""Reading the sheet of an xlsx workbook that holds the data."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import repeat
from numbers import Integral
from typing import Any

from bayeslife._support.errors import DataError, suggest
from bayeslife._tables.cells import Notation, is_value
from bayeslife._tables.grid import FileOptions, Grid
from bayeslife._tables.header import build_table, find_header
from bayeslife._tables.names import matches
from bayeslife._tables.table import Table

MAX_UNPACKED_BYTES = 250_000_000
MAX_CELLS = 20_000_000

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_UNCALCULATED = "#formula never calculated"
_USE_PANDAS = "read it with pandas.read_excel(path, sheet_name=...) and pass the frame"


def read_workbook(content: bytes, name: str, options: FileOptions) -> Table:
    """Read the sheet that was asked for, or else the one visible sheet that holds data."""
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            sheets = dict(_read_sheets(content, name, options.sheet))
    except DataError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in zipfile, XML parsing or openpyxl
        raise DataError(f"{name} is damaged or is not an xlsx workbook. Save it as xlsx or CSV.") from error
    sizes = {title: _rows_of_values(grid) for title, grid in sheets.items() if grid.rows}
    # A cover sheet may have a date or two on it.
    titles = [title for title, size in sizes.items() if size >= min(3, max(sizes.values()))]
    if len(titles) > 1:
        raise DataError(
            f"{name} has several sheets with data: {', '.join(map(repr, titles))}. "
            f"Choose one with sheet={titles[0]!r}. Where there is no such argument, {_USE_PANDAS}."
        )
    empty = Grid(name if options.sheet is None else f"That sheet of {name}", "row")
    grid = sheets[titles[0]] if titles else empty
    if others := [title for title, size in sizes.items() if size > 1 and title not in titles]:
        grid.warnings.append(f"Only sheet {titles[0]!r} was read, not {', '.join(map(repr, others))}.")
    return build_table(grid, find_header(grid, options.is_chart), Notation.PLAIN, options.keeps_text)


def _rows_of_values(grid: Grid) -> int:
    return sum(any(map(is_value, row)) for row in grid.rows[:100])


def _too_large(name: str, limit: str) -> DataError:
    return DataError(f"{name} is larger than the limit of {limit}. Save it as CSV, or {_USE_PANDAS}.")


def _chosen(sheets: list[Any], name: str, wanted: str | int | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in sheets]
    if len(found := matches(str(wanted), titles)) == 1:
        return [sheets[found[0]]]
    if isinstance(wanted, Integral) and not isinstance(wanted, bool) and 0 <= int(wanted) < len(sheets):
        return [sheets[wanted]]
    raise DataError(f"sheet={wanted!r} names no single sheet of {name}. {suggest(wanted, titles)}")


def _read_sheets(content: bytes, name: str, wanted: str | int | None) -> Iterator[tuple[str, Grid]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile never unpacks more than the size that an entry declares.
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise _too_large(name, f"{MAX_UNPACKED_BYTES // 10**6} MB unpacked")
        parts = [part for part in archive.namelist() if "worksheets/" in part]
        has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts)
    with (
        closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as results,
        closing(load_workbook(io.BytesIO(content), read_only=True)) as formulas,
    ):
        for sheet in _chosen(results.worksheets, name, wanted):
            typed = _rows(formulas[sheet.title]) if has_formulas else repeat(())
            yield sheet.title, _read_sheet(_rows(sheet), typed, name)


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs record them wrongly, which would cut rows off
    return sheet.iter_rows()


def _read_sheet(results: Iterator[Any], typed: Iterator[Any], name: str) -> Grid:
    grid, width = Grid(name, "row"), 1
    for number, (cells, sources) in enumerate(zip(results, typed, strict=False), start=1):
        row = [_value(cell.value) for cell in cells]
        for position, source in enumerate(sources):
            # Left empty, it would pass for an open end of an interval.
            if source.data_type == "f" and row[position] == "" and cells[position].data_type == "n":
                row[position] = _UNCALCULATED
        width = max(width, len(row))
        if max(number, width * len(grid.rows)) > MAX_CELLS:
            raise _too_large(name, f"{MAX_CELLS // 10**6} million cells")
        if row.count("") < len(row):
            grid.add(number, tuple(row))
    return grid


def _value(value: Any) -> Any:
    if isinstance(value, datetime.time):  # how a duration under a day is stored
        return datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    return value.strip() if isinstance(value, str) else "" if value is None else value
