"""Splitting text whose cells are set apart by spaces: one or more, or as many as align them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from bayeslife._tables.cells import is_value
from bayeslife._tables.grid import Grid
from bayeslife._tables.header import usual_names

Rows = list[tuple[str, ...]]

_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)' r"|'([^']*)'(?!\S)|(\S+)")
_RULE = re.compile(r"[-=_+ \t]*[-=_]{3}[-=_+ \t]*")
_MOST_TITLES, _WIDEST = 10, 2000


def split_at_spaces(lines: Sequence[str], name: str) -> Grid | None:
    """The table's rows, if spaces split its header and every line below into the same columns."""
    numbered = [
        (n, line.rstrip())
        for n, line in enumerate(lines, 1)
        if line.strip() and not _RULE.fullmatch(line.strip())
    ]
    texts = [re.sub(r"^# (?=\w)", "  ", text) if i == 0 else text for i, (_, text) in enumerate(numbered)]
    # Titles and the header come before the first line that is mostly values.
    values = next((i for i, text in enumerate(texts[: _MOST_TITLES + 1]) if _has_values(text)), 1)
    splitters: tuple[Callable[[Sequence[str]], Rows | None], ...] = (_at_wide_gaps, _at_any_gap, _at_gutters)
    for header in reversed(range(max(values, 1)) if values < len(texts) else ()):
        for split in splitters:
            rows = split(texts[header:])
            if rows and len(rows[0]) > 1 and all(len(row) == len(rows[0]) for row in rows):
                start = header
                # The line above may be the header, and this one its units.
                if (
                    header
                    and (more := split(texts[header - 1 :]))
                    and {len(row) for row in more} == {len(rows[0])}
                ):
                    start, rows = header - 1, more
                return Grid(name, "line", rows, [number for number, _ in numbered[start:]])
    return None


def _has_values(line: str) -> bool:
    words = _words(line)
    return (
        is_value(words[0])
        or 2 * sum(map(is_value, words)) >= len(words) > 2
        or (len(words) > 1 and is_value(words[-1]) and "  " in line)
    )


def _words(line: str) -> tuple[str, ...]:
    return tuple(re.sub(r'\\"|""', '"', a) or b or c for a, b, c in _WORD.findall(line))


def _at_wide_gaps(lines: Sequence[str]) -> Rows | None:
    """Two spaces end a cell, so that one may stand in a name or a label."""
    rows = [tuple(re.split(r"\s{2,}|\t", line.strip())) for line in lines]
    has_joined = any(
        len(words := cell.split()) > 1 and all(map(is_value, words)) and not is_value(cell)
        for row in rows[:50]
        for cell in row
    )
    return None if has_joined or any('"' in line for line in lines) else rows


def _at_any_gap(lines: Sequence[str]) -> Rows | None:
    rows = list(map(_words, lines))
    # "Time (h)" above "1 234" is one column; "time count" above "1 234" is two.
    if (
        usual_names(rows[0]) < 2
        and '"' not in lines[0]
        and any(is_value(line) for line in lines[1:])
        and not _has_several_numbers(rows)
    ):
        return None
    # R leaves the column of row names without a heading.
    if lines[0].startswith(('"', " ")) and {len(row) for row in rows[1:]} == {len(rows[0]) + 1}:
        rows[0] = ("", *rows[0])
    return rows


def _has_several_numbers(rows: Rows) -> bool:
    """Whether some row's numbers cannot be one number with spaces between its thousands."""
    return any(all(map(is_value, row)) and not is_value(" ".join(row)) for row in rows[1:])


def _at_gutters(lines: Sequence[str]) -> Rows | None:
    """Columns that keep their places from line to line, in which a cell may be empty."""
    lines = [line.expandtabs() for line in lines]
    if (width := max(map(len, lines))) > _WIDEST or not re.search(r"\S {2,}\S", lines[0]):
        return None
    is_used = np.zeros(width + 2, bool)
    for line in lines:
        characters = np.frombuffer(line.encode("utf-32-le", "replace"), np.uint32)
        is_used[1 : len(line) + 1] |= characters != ord(" ")
    spans: list[list[int]] = []
    for start, stop in np.flatnonzero(np.diff(is_used)).reshape(-1, 2).tolist():
        is_whole = lines[0][start:stop].strip() and any(line[start:stop].strip() for line in lines[1:])
        if spans and start - spans[-1][1] == 1 and not (is_whole and _has_values_in(lines, *spans[-1])):
            spans[-1][1] = stop
        else:
            spans.append([start, stop])
    rows = [tuple(line[start:stop].strip() for start, stop in spans) for line in lines]
    is_shifted = not all(rows[0][1:]) or any("  " in cell for row in rows for cell in row)
    return None if is_shifted else rows


def _has_values_in(lines: Sequence[str], start: int, stop: int) -> bool:
    """Whether a span is a column of values: under a heading, or first, as row numbers are."""
    is_headed = start == 0 or bool(lines[0][start:stop].strip())
    return is_headed and any(is_value(line[start:stop]) for line in lines[1:])
