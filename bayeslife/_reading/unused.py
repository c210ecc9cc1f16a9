"""Warnings about columns that were not used, but look as if they should have been."""

import re
from collections.abc import Mapping

import numpy as np

from bayeslife._reading.events import ANSWERS, CENSORED, FAILED, OUTCOMES, is_negative, status_key
from bayeslife._support.errors import DataError
from bayeslife._tables import Column, Table
from bayeslife._tables.cells import is_missing
from bayeslife._tables.names import stem, words
from bayeslife._tables.numbers import read_numbers

_STATUS_NAME = re.compile(
    r"\b(\w*status|f?stat|events?|fail(s|ed|ures?)?|dead|deaths?|died|delta|observed|outcome|relapsed?|"
    r"(un|r)?cens(or\w*)?|cnsr|suspen[ds]\w*|survived|alive|running)\b|^(state|d|e)$"
)
_CAUSE_NAME = re.compile(r"\b(mode|cause)\b")
_COUNT_NAME = re.compile(r"counts|qty|quantity|freq|frequency|n units|number of units|number in state")
# These may as well be a row's number, a unit of measure or a mass, so their values decide.
_THINGS = "(units|items|parts|events?|fail(s|ed|ures)?|cases|deaths|subjects|patients|obs)"
_LIKELY_COUNT_NAME = re.compile(
    rf"n|num|number|cnt|units|cases|(n|no|nr|num|number|count|#)\.? ?(of )?{_THINGS}"
)
_WEIGHT_NAME = re.compile(r"((case|sample|sampling|survey|freq|frequency)[ .]?)?(weights?|wts?|wgt)")
_UNITS = (
    "unit|system|engine|machine|vehicle|truck|car|bus|aircraft|plane|pump|turbine|asset|"
    "specimen|serial|patient|subject|person|participant|animal|customer"
)
_IDENTIFIER = re.compile(
    rf"({_UNITS})( ?(id|no|nr|num|number|name))?|(equipment|device|item) ?(id|no|number)|[pu]?id|u?subjid|vin|s ?n"
)
_ROW_NUMBERS_FROM = 10


def is_identifier(name: str) -> bool:
    """Whether a column's name says that it tells units apart."""
    return bool(_IDENTIFIER.fullmatch(" ".join(words(name))))


def count_warnings(table: Table, unused: Mapping[int, str]) -> list[str]:
    """A warning for each unused column that seems to say how many units a row stands for."""
    return [
        f"Column {name!r} was not used, so each row is read as one unit. If it {advice}={name!r}."
        for position, name in unused.items()
        if (advice := _count_advice(table, position))
    ]


def _count_advice(table: Table, position: int) -> str | None:
    name, as_count = table.headings[position], "counts units, pass count"
    if _COUNT_NAME.fullmatch(stem(name)):
        return as_count
    # "Weight (kg)" is a mass.
    is_weight = _WEIGHT_NAME.fullmatch(name.replace("_", " ").strip().casefold())
    if not (is_weight or _LIKELY_COUNT_NAME.fullmatch(stem(name))):
        return None
    try:
        values = read_numbers(table.at(position))
    except DataError:
        return None
    values = values[~np.isnan(values)]
    is_row_number = len(values) >= _ROW_NUMBERS_FROM and (np.diff(values) == 1).all()
    if is_row_number or (values < 0).any() or (values == 1).all():
        return None
    if (values == np.floor(values)).all():
        return as_count
    return "holds sampling weights, pass weights" if is_weight else None


def status_warnings(table: Table, unused: Mapping[int, str], has_covariates: bool, rows: str) -> list[str]:
    """A warning for each unused column that seems to say which `rows` are censored."""
    is_alone = len(unused) == 1 and not has_covariates
    columns = map(table.at, unused)
    return [
        f"Column {column.name!r} looks like a status but was not used, so every {rows} is being read as a failure. "
        f"If some units are censored, pass event={column.name!r}."
        for column in columns
        if looks_like_status(column) or (is_alone and _is_binary(column))
    ]


def _is_binary(column: Column) -> bool:
    if not {status_key(cell) for cell in column.values.iloc[:20].dropna()} <= {"0", "1"}:
        return False
    cells = column.distinct()[1]
    return len(cells) <= 8 and {status_key(cell) for cell in cells if not is_missing(cell)} == {"0", "1"}


def looks_like_status(column: Column) -> bool:
    """Whether a column seems to say which rows are censored."""
    name = " ".join(words(column.name))
    is_named, is_cause = _STATUS_NAME.search(name), _CAUSE_NAME.search(name)
    if not (is_named or is_cause):
        first = column.values.iloc[:20].tolist() if column.values.dtype.kind == "O" else []
        if OUTCOMES.keys().isdisjoint(map(status_key, set(map(str, first)))):
            return False
    codes, cells = column.distinct()
    if is_cause and 0 < np.array([is_missing(cell) for cell in cells])[codes].mean() < 1:
        return True
    if len(cells) > 8:
        return False
    keys = {status_key(cell) for cell in cells if not is_missing(cell)}
    if keys & CENSORED or keys in ({"f", "s"}, {"f", "c"}, {"f", "s", "c"}):
        return True
    says_all_failed = keys <= FAILED | {"f", "1", "yes"} and not is_negative(column)
    if name in ("state", "d", "e"):  # as often a place or a measurement
        return not says_all_failed and keys <= ANSWERS.keys() | OUTCOMES.keys() | {"2"}
    return bool(is_named and not says_all_failed) or (bool(keys & FAILED) and len(keys) > 1)
