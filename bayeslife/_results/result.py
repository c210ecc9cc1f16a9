"""What an estimate and a posterior share."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._checks.residuals import Residuals
from bayeslife._families.base import Family
from bayeslife._families.competing import Competing
from bayeslife._model.specification import Specification
from bayeslife._prediction.characteristics import Characteristics
from bayeslife._prediction.decisions import Decisions
from bayeslife._results import archive
from bayeslife._support.display import Summary
from bayeslife._support.types import Array


class Result(Characteristics, Decisions, Residuals):
    """A model fitted to data."""

    _specification: Specification
    warnings: tuple[str, ...]

    @property
    def family(self) -> Family:
        """The family as fitted, with any threshold, cure fraction or failure modes."""
        return self._specification.family

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        raise NotImplementedError

    def _contents(self) -> dict[str, Any]:
        """Plain data and arrays from which, with the specification, the result is rebuilt."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with its data and model, to one file that `bayeslife.load` reads.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is complete.
        """
        archive.write(path, self._specification, self._contents())

    def _log_linear_rows(self) -> dict[str, tuple[int, Callable[[Array], Array]]]:
        """The extra rows of a summary: each is a function of one reported value."""
        family, names = self.family, self._specification.layout.names
        members = (
            {f"{m}:": f for m, f in family.modes.items()} if isinstance(family, Competing) else {"": family}
        )
        rows: dict[str, tuple[int, Callable[[Array], Array]]] = {}
        for prefix in (prefix for prefix, member in members.items() if member._log_linear):
            for new, old, function in (("mu", "scale", np.log), ("sigma", "shape", np.reciprocal)):
                if prefix + old in names and prefix + new not in names and prefix + old in self.family._names:
                    rows[prefix + new] = (names.index(prefix + old), function)
        return rows

    def _present(
        self, table: pd.DataFrame, title: str, notes: list[str], formats: dict[str, str] | None = None
    ) -> Summary:
        heading = [f"{self.family.name}: {title}", *self._specification.describe()]
        rows = {name.rpartition(":")[2] for name in self._log_linear_rows()}
        forms = [
            text for name, text in (("mu", "mu = log(scale)"), ("sigma", "sigma = 1 / shape")) if name in rows
        ]
        notes = [*(f"Warning: {text}" for text in self.warnings), *notes]
        notes += [f"Log-linear form: {', '.join(forms)}."] * bool(forms)
        notes += [f"Fixed: {', '.join(self._specification.fixed)}."] * bool(self._specification.fixed)
        return Summary.of(table, heading, notes, formats)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
