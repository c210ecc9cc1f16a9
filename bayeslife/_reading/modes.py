"""Reading each failure's cause."""

from dataclasses import replace

import numpy as np

from bayeslife._observations.observations import NO_MODE
from bayeslife._reading.events import CENSORED, status_key
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.cells import NOTHING_WORDS
from bayeslife._tables.labels import read_categories


class Causes:
    """A column of failure modes. A word for "censored" in it, or 0, is the same as an empty cell."""

    def __init__(self, column: Column) -> None:
        self.column = column
        causes = read_categories(column, NOTHING_WORDS, fold=True)
        self.names: list[str] = causes.categories.tolist()
        self._codes = causes.codes
        keys = [status_key(name) for name in self.names]
        self._is_zero = np.array([key == "0" for key in keys] + [False])[self._codes]
        self._is_named = np.array([key not in CENSORED for key in keys] + [False])[self._codes]

    def without(self, rows: Array) -> "Causes":
        """The same with some rows' cells emptied."""
        return Causes(replace(self.column, values=self.column.values.astype(object).mask(rows)))

    def failed(self, warnings: list[str]) -> Array:
        """Which rows are failures, where nothing else says so."""
        if self._is_zero.any():
            warnings.append(
                f"{self.column.title}: mode 0 was read as censored. If it is a failure mode, pass event= too."
            )
        warnings += [
            f"{self.column.title}: {name!r} was read as a failure mode. If it means censored, pass event=."
            for name in self.names
            if name.casefold() == "s" or (name.casefold() == "c" and not {"b", "B"} & set(self.names))
        ]
        return self._is_named & ~self._is_zero

    def modes(self, failed: Array, count: Array, warnings: list[str]) -> tuple[Array, tuple[str, ...]]:
        """Each row's index into the modes that have failures, and those modes."""
        column, codes = self.column, self._codes
        has_cause = failed & self._is_named
        present = np.unique(codes[has_cause & (count > 0)])
        column.refuse(
            ~failed & np.isin(codes, present),
            "a failure mode for a censored unit",
            "Empty the cell, or mark the unit as a failure.",
        )
        if (ignored := ~failed & self._is_named & ~self._is_zero).any():
            warnings.append(f"{column.title} was ignored for the censored units in {column.rows(ignored)}.")
        if (unknown := failed & ~has_cause & (count > 0)).any():
            warnings.append(
                f"{column.title} has no mode for the failure in {column.rows(unknown)}: "
                "its cause is taken as unknown."
            )
        mode = np.where(has_cause & np.isin(codes, present), np.searchsorted(present, codes), NO_MODE)
        return mode, tuple(self.names[code] for code in present)
