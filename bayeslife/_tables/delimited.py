"""Splitting text into rows of cells."""

import csv
import io
import re
from collections import Counter
from itertools import takewhile

from bayeslife._support.errors import DataError
from bayeslife._tables.aligned import split_at_spaces
from bayeslife._tables.cells import Notation, is_number, is_value
from bayeslife._tables.grid import FileOptions, Grid
from bayeslife._tables.header import build_table, find_header, usual_names
from bayeslife._tables.table import Table

# In order of preference: a comma is often part of a number, and the others never are.
_SEPARATORS = "\t;|,"
_NO_SEPARATOR = "\0"
_SAMPLE_LINES = 200


def read_delimited(text: str, name: str, options: FileOptions) -> Table:
    """Read CSV, TSV and their like."""
    lines = io.StringIO(text.lstrip("\ufeff").rstrip("\x1a"), newline=None).readlines()
    for edge in (*range(len(lines))[:2], *range(len(lines))[-3:]):
        if lines[edge].startswith("```"):
            lines[edge] = "\n"
    try:
        if lines and (stated := re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.IGNORECASE)):
            separator, lines[0] = stated[1], "\n"
        else:
            _blank_comments(lines)
            sample = [line for line in lines[:_SAMPLE_LINES] if line.strip()]
            separator = _commonest_separator(sample) if options.is_chart else _find_separator(sample)
        spaced = split_at_spaces(lines, name) if separator == _NO_SEPARATOR else None
        grid, separator = (spaced, " ") if spaced else (_split(lines, separator, name), separator)
    except csv.Error as error:
        raise DataError(f"{name} cannot be read as CSV ({error}). Look for an unclosed quote.") from None
    header = find_header(grid, options.is_chart)
    _check_widths(grid, header, separator)
    if separator == _NO_SEPARATOR:
        _check_single_column(grid, header)
    elif separator == ",":
        _check_decimal_commas(grid, header, lines)
    assumed = {",": Notation.POINT, ";": Notation.UNKNOWN, "\t": Notation.UNKNOWN}
    return build_table(grid, header, assumed.get(separator, Notation.PLAIN), options.keeps_text)


def _blank_comments(lines: list[str]) -> None:
    """Empty the lines that begin with # above the header. The last of them may be the header itself."""
    written = (i for i, line in enumerate(lines) if line.strip())
    comments = list(takewhile(lambda i: lines[i].lstrip().startswith("#"), written))
    below = next((line for line in lines[comments[-1] + 1 :] if line.strip()), "") if comments else ""
    first_word = (below.split() or [""])[0]
    is_header_below = not any(map(is_value, re.split(r"[\t;|,]| {2,}", below))) and not is_value(first_word)
    # Under a header that begins with #, units may be numbered #1, #2 and so on.
    if not any(re.match(r"\s*#\d", lines[i]) for i in comments):
        for i in comments if is_header_below else comments[:-1]:
            lines[i] = "\n"


def _commonest_separator(lines: list[str]) -> str:
    counts = {separator: "".join(lines).count(separator) for separator in _SEPARATORS}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else _NO_SEPARATOR


def _find_separator(lines: list[str]) -> str:
    """The separator that splits both a row of names and the rows of values, most evenly."""
    scores = {}
    for separator in _SEPARATORS:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = [row for row in reader if len(row) > 1]
        values = Counter(len(row) for row in rows if any(map(is_value, row)))
        names = {len(row) for row in rows if sum(map(is_value, row)) < len(row) / 2}
        if names and (values or len(rows) == len(lines)):
            width, agreeing = values.most_common(1)[0] if values else (0, 0)
            scores[separator] = (width in names, agreeing)
    if scores:
        return max(scores, key=scores.__getitem__)
    return _NO_SEPARATOR


def _split(lines: list[str], separator: str, name: str) -> Grid:
    grid = Grid(name, "line")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    for row in reader:
        if reader.line_num > done + 1:
            _check_quote(lines[done + 1 : reader.line_num], row, separator, f"line {done + 1} of {name}")
        is_missing_value = row == [""] and lines[done].startswith('""')  # as pandas writes one column
        if is_missing_value or "".join(row).strip():
            grid.add(done + 1, tuple(map(str.strip, row)))
        done = reader.line_num
    return grid


def _check_quote(later_lines: list[str], row: list[str], separator: str, place: str) -> None:
    """Refuse a cell of several lines that has swallowed whole rows."""
    quoted = next((cell for cell in row if "\n" in cell), "").split("\n")[1:]
    for line, part in zip(later_lines, quoted, strict=False):
        if line.count(separator) >= len(row) - 1 and any(map(is_number, part.split(separator))):
            raise DataError(f'A quote (") on {place} is not closed, and hides the next rows. Remove it.')


def _check_widths(grid: Grid, header: int, separator: str) -> None:
    """Refuse rows with more cells than there are names, for their cells may have shifted."""
    width, body = len(grid.rows[header]), grid.rows[header + 1 :]
    widths = set(map(len, body))
    if max(widths, default=0) <= width:
        return
    for number, row in zip(grid.numbers[header + 1 :], body, strict=True):
        may_have_shifted = separator == "," and len(widths) > 1
        if any(row[width:]) or (len(row) > width and may_have_shifted):
            raise DataError(
                f"Line {number} of {grid.name} has {len(row)} cells, but the header on line "
                f"{grid.numbers[header]} has {width}. Name every column, and put quotes around any value "
                f"that contains {separator!r}, such as a number with a decimal comma or thousands separator."
            )


def _check_single_column(grid: Grid, header: int) -> None:
    """Catch two columns that would pass for one with decimal commas, as 5,1 can."""
    name, *cells = (row[0] for row in grid.rows[header:])
    if not cells or not all("," in cell for cell in cells):
        return
    if "," in name:
        raise DataError(
            f"{grid.name} reads as one column, {name!r}, with a comma in every row. If there are several "
            "columns, give them a header and remove any quotes around whole lines; if there is one, take "
            "the comma out of its name."
        )
    if all(cell.endswith((",0", ",1")) for cell in cells):
        grid.warnings.append(
            f"Values such as {cells[0]!r} in {grid.name} were read as one number with a decimal comma. "
            "If they are a time and an event, give the file the header time,event."
        )


def _check_decimal_commas(grid: Grid, header: int, lines: list[str]) -> None:
    """Catch one column that would pass for two, as 12,5 under "Time, h" can."""
    names = grid.rows[header]
    if len(names) != 2 or usual_names(names[1:]) or ", " not in lines[grid.numbers[header] - 1]:
        return
    body = [lines[number - 1].strip() for number in grid.numbers[header + 1 :]]
    is_status = all(line.endswith((",0", ",1")) for line in body)
    if not is_status and all(re.fullmatch(r"\d+(,\d+)?", line) for line in body):
        grid.warnings.append(
            f"{grid.name} was read as two columns, {names[0]!r} and {names[1]!r}. If it is one column of "
            "numbers with decimal commas, take the comma out of its name."
        )
