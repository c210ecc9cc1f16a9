"""Leaving out the rows that lack a value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayeslife._reading.roles import ROLES, resolve
from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Table
from bayeslife._tables.labels import read_categories
from bayeslife._tables.table import MissingValues, list_rows

Read = TypeVar("Read")

_ROWS_SHOWN = 30


@dataclass(frozen=True)
class Dropped:
    """The rows left out, by the names that the user knows them by, and the sentence that says so."""

    rows: tuple[Any, ...] = ()
    warnings: tuple[str, ...] = ()


def read_complete(
    read: Callable[[Table, Mapping[str, Any]], Read], table: Table, arguments: Mapping[str, Any], missing: str
) -> tuple[Read, Dropped]:
    """``read(table, arguments)``, without the rows whose missing values it refuses if `missing` is "drop"."""
    if not isinstance(missing, str) or missing not in ("error", "drop"):
        raise DataError(f"missing cannot be {missing!r}. {suggest(missing, ['error', 'drop'])}")
    try:
        return read(table, arguments), Dropped()
    except MissingValues as error:
        if missing == "error":
            raise DataError(f"{error} To leave such rows out, pass missing='drop'.") from None
        gap = error
    given = {role: arguments[role] for role in ROLES if arguments.get(role) is not None}
    columns = resolve(
        table, {role: v for role, v in given.items() if role == "id" or not pd.api.types.is_scalar(v)}
    )
    arrays = {role: column.values for role, column in columns.items() if column.position is None}
    index = table.frame.index if table.headings else next(iter(arrays.values())).index
    units = read_categories(columns["id"]).codes if "id" in columns else None
    kept, causes = np.arange(len(index)), []
    while True:
        causes.append(gap.column)
        is_dropped = _whole_units(gap.rows, None if units is None else units[kept])
        if is_dropped.all() and (units is None or (gap.rows.all() and len(kept) == len(index))):
            raise DataError(f"No row is complete: values are missing in {_listed(causes)}.")
        if is_dropped.all():
            raise DataError(
                f"Every unit has a spell that lacks a value in {_listed(causes)}, and with id= a unit is left "
                f"out whole, so none remains. {gap} A unit whose first spells are removed enters late."
            )
        kept = kept[~is_dropped]
        rest = {**arguments, **{role: values.iloc[kept] for role, values in arrays.items()}}
        try:
            result = read(table.take(kept) if table.headings else table, rest)
        except MissingValues as error:
            gap = error
            continue
        rows = index.delete(kept).tolist()
        named = list_rows(table.row_word, list(map(repr, rows[:_ROWS_SHOWN])), len(rows))
        whole = "" if units is None else ", or are spells of a unit that does"
        warning = f"Left out {len(rows)} of {len(index)} rows, which lack a value in {_listed(causes)}{whole}: {named}."
        return result, Dropped(tuple(rows), (warning,))


def _whole_units(rows: Array, units: Array | None) -> Array:
    return rows if units is None else rows | np.isin(units, units[rows & (units >= 0)])


def _listed(names: list[str]) -> str:
    return " or ".join(map(repr, dict.fromkeys(names)))
