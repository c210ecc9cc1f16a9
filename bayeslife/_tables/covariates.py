"""Reading the columns that formulas and groupings use."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Column, Table
from bayeslife._tables.cells import TRUTH, empty_words, is_missing, is_number, label
from bayeslife._tables.dates import holds_dates
from bayeslife._tables.labels import read_categories
from bayeslife._tables.numbers import read_numbers, spelt_numbers

_MEASUREMENT = re.compile(r"[$€£¥] ?-?\d[\d.,]*|-?\d[\d.,]*( ?[%$€£°].?| \w{1,6})")
# "10 mg" and "20 mg" can be two treatments; more than this many are measurements.
_MAX_MEASURED_LEVELS = 8


def read_covariates(
    table: Table, names: Iterable[str], levels: Mapping[str, Sequence[Any]] | None = None
) -> pd.DataFrame:
    """Read covariates as numbers or categories.

    Parameters
    ----------
    table : Table
        The data.
    names : iterable of str
        The columns, matched despite letter case, stray spaces and a unit.
    levels : mapping, optional
        For prediction: the levels that each categorical column had in training.

    Returns
    -------
    pandas.DataFrame
        Copies of the columns, under the names asked for, with a RangeIndex.
    """
    columns = {}
    for name in names:
        column = table.column(name)
        columns[name] = _match_levels(column, levels[name]) if levels and name in levels else _read(column)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), copy=False)


def read_labels(table: Table, name: str) -> pd.Categorical:
    """Read a grouping column as text, in which the ids 3 and 3.0 are both "3"."""
    return column_labels(table.column(name))


def column_labels(column: Column) -> pd.Categorical:
    if isinstance(column.values.dtype, pd.CategoricalDtype):
        groups = _own_categories(column)
        if len(labels := list(map(label, groups.categories))) == len(set(labels)):
            return groups.rename_categories(labels)
    return _text_categories(column)


def _read(column: Column) -> Array | pd.Categorical:
    values = column.values
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _own_categories(column)
    if values.dtype.kind in "biu":
        if not isinstance(values.dtype, np.dtype):
            column.refuse_missing(values.isna().to_numpy())
        return values.to_numpy(dtype=np.int64, copy=True)  # narrower integers overflow in a formula
    if values.dtype.kind == "m" or holds_dates(column):
        raise DataError(
            f"{column.title} holds dates or durations, which a formula cannot use. "
            "Convert it to a number, such as years since a chosen date, or to a pandas Categorical."
        )
    if values.dtype.kind in "fc":
        return _finite(column, np.array(read_numbers(column)))
    return _read_text(column)


def _is_empty(column: Column) -> Array:
    codes, cells = column.distinct()
    words = empty_words(cells)
    return np.array([is_missing(cell, words) for cell in cells])[codes]


def _read_text(column: Column) -> Array | pd.Categorical:
    codes, cells = column.distinct()
    column.refuse_missing(_is_empty(column))
    texts = [label(cell) for cell in cells[:-1]]
    if all(text.casefold() in TRUTH for text in texts):
        return np.array([TRUTH[text.casefold()] for text in texts], dtype=np.int64)[codes]
    is_numeric = np.array([is_number(cell) for cell in cells])[codes]
    if 2 * is_numeric.sum() > len(codes):
        column.refuse(
            ~is_numeric,
            "mostly numbers, but a value that is not a number",
            "Correct it. If the column is a category, make it a pandas Categorical or use words for it.",
        )
        numbers = _finite(column, spelt_numbers(column, codes, cells))
        is_whole = (np.abs(numbers) < 2**53).all() and (numbers == np.floor(numbers)).all()
        return numbers.astype(np.int64) if is_whole else numbers
    is_measured = np.array([bool(_MEASUREMENT.fullmatch(text)) for text in texts])
    if is_measured.sum() > max(_MAX_MEASURED_LEVELS, len(texts) / 2):
        column.refuse(is_measured[codes], "numbers with a unit or sign", "Write the numbers alone.")
    return _text_categories(column)


def _finite(column: Column, numbers: Array) -> Array:
    if not np.isfinite(numbers).all():
        column.refuse_missing(np.isnan(numbers))
        column.refuse(np.isinf(numbers), "an infinite value", "Correct it or remove the row.")
    return numbers


def _own_categories(column: Column) -> pd.Categorical:
    column.refuse_missing(column.values.isna().to_numpy())
    return column.values.array.remove_unused_categories()


def _text_categories(column: Column) -> pd.Categorical:
    groups = read_categories(column)
    column.refuse_missing(groups.codes < 0)
    return groups


def _match_levels(column: Column, levels: Sequence[Any]) -> pd.Categorical:
    levels = list(levels)
    exact = {level: position for position, level in enumerate(levels)}
    keys = [label(level).casefold() for level in levels]
    tolerant = {key: position for position, key in enumerate(keys)}
    for position, key in enumerate(keys):
        if tolerant[key] != position:  # levels that differ only in case need their exact spelling
            tolerant[key] = -1
    codes, cells = column.distinct()
    found = np.array(
        [exact.get(cell, tolerant.get(label(cell).casefold(), -1)) for cell in cells[:-1]] + [-1]
    )
    unknown = (found < 0)[codes]
    if unknown.any():
        column.refuse_missing(unknown & _is_empty(column))
        first = label(cells[codes[unknown.argmax()]])
        column.refuse(unknown, "a level that the model was not fitted to", suggest(first, levels))
    return pd.Categorical.from_codes(found[codes], categories=levels)
