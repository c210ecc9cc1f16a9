"""Covariates, and the design matrices that formulas make of them."""

import builtins
import inspect
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._model.formula import TRANSFORMS, Formula
from bayeslife._observations.covariates import read_covariates
from bayeslife._observations.groups import read_group, read_group_again
from bayeslife._support.chunks import CHUNK, chunks
from bayeslife._support.errors import DataError, ModelError
from bayeslife._support.types import Array
from bayeslife._tables import Table

_PIECE = 4 * CHUNK


def callers_names(formulas: Iterable[Formula], is_column: Any) -> dict[str, Any]:
    """The functions and constants, defined where the user called from, that the formulas' expressions use."""
    frame, package = inspect.currentframe(), str(Path(__file__).parents[1])
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
    visible = {**vars(builtins), **frame.f_globals, **frame.f_locals} if frame else {}
    found = {}
    for formula in formulas:
        from formulaic.transforms import TRANSFORMS as STANDARD

        for name in {*formula.functions, *formula.operands} & visible.keys() - {*STANDARD, *TRANSFORMS}:
            # An array of that name is more likely a stray variable than a covariate.
            is_data = isinstance(visible[name], np.ndarray | pd.Series | pd.DataFrame)
            if name in formula.functions or not (is_data or is_column(name) or name in formula.columns):
                found[name] = visible[name]
    return found


def column_names(formulas: Iterable[Formula], context: Mapping[str, Any]) -> list[str]:
    """The columns that the formulas read, their groups' labels apart."""
    return list(dict.fromkeys(n for f in formulas for n in (*f.columns, *f.operands) if n not in context))


@dataclass(frozen=True, eq=False)
class Design:
    """A formula's matrix on the training data, and formulaic's recipe for other data."""

    formula: Formula
    columns: tuple[str, ...]
    matrix: Array
    recipe: Any
    offset: "Design | None" = None
    # The design that this one is, but for its intercept.
    whole: "Design | None" = None

    def without_intercept(self) -> "Design":
        if self.columns[0] != "Intercept":
            return self
        return replace(self, columns=self.columns[1:], matrix=self.matrix[:, 1:], whole=self)


@dataclass(frozen=True, eq=False)
class Covariates:
    """The columns that formulas use: `frame` for their fixed parts and `groups` for their group terms."""

    frame: pd.DataFrame
    groups: Mapping[str, pd.Categorical] = field(default_factory=dict)
    context: Mapping[str, Any] = field(default_factory=dict)
    _designs: dict[str, Design] = field(default_factory=dict, repr=False)

    @classmethod
    def read(
        cls, table: Table, formulas: list[Formula], context: Mapping[str, Any], others: Iterable[str] = ()
    ) -> "Covariates":
        groups = {
            name: read_group(table, columns)
            for formula in formulas
            for name, columns in zip(formula.groups, formula.group_columns, strict=True)
        }
        return cls(read_covariates(table, [*column_names(formulas, context), *others]), groups, context)

    @classmethod
    def empty(cls, size: int) -> "Covariates":
        return cls(pd.DataFrame(index=pd.RangeIndex(size)))

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def levels(self) -> dict[str, list[Any]]:
        """Each categorical column's levels."""
        return {str(n): list(c.cat.categories) for n, c in self.frame.items() if c.dtype == "category"}

    def like(self, table: Table) -> "Covariates":
        """The same columns from other data. Where a group column is absent, all rows are of one new group."""
        groups = {name: read_group_again(table, name) for name in self.groups}
        frame = read_covariates(table, self.frame.columns, self.levels)
        for name in frame.columns.difference(list(self.levels)):
            if frame[name].dtype == "category":
                raise DataError(
                    f"Column {name!r} held numbers when the model was fitted, but now holds text."
                )
        return Covariates(frame, groups, self.context)

    def take(self, rows: Array | slice) -> "Covariates":
        """Some of the rows, with only the levels that they have."""
        frame = self.frame.iloc[rows].reset_index(drop=True)
        frame = frame.assign(**{name: frame[name].cat.remove_unused_categories() for name in self.levels})
        groups = {name: labels[rows].remove_unused_categories() for name, labels in self.groups.items()}
        return Covariates(frame, groups, self.context)

    def design(self, formula: Formula) -> Design:
        """The design on these rows as training data."""
        if formula.text not in self._designs:
            import formulaic

            matrix, recipe = self._evaluate(
                formula, formulaic.ModelSpec.from_spec(formula.terms, output="numpy", na_action="ignore")
            )
            for term, _, columns in recipe.structure:
                if not columns:
                    raise ModelError(
                        f"{str(term)!r} is constant, so its effect cannot be estimated. Remove it."
                    )
            if not recipe.column_names:
                raise ModelError(f"The formula {formula.text!r} has no terms.")
            names = tuple(recipe.column_names)
            offset = self.design(formula.offset) if formula.offset else None
            if offset and (len(offset.columns) > 1 or offset.columns[0].endswith("]")):
                raise ModelError(f"The offset in {formula.text!r} must be one number for each row.")
            self._designs[formula.text] = Design(formula, names, _finite(matrix, names), recipe, offset)
        return self._designs[formula.text]

    def matrix(self, design: Design) -> Array:
        """The matrix that a design, trained here or elsewhere, gives on these rows."""
        if not design.columns:
            return np.zeros((len(self), 0))
        if design.whole:
            return self.matrix(design.whole)[:, 1:]
        if self._designs.get(design.formula.text) is design:
            return design.matrix
        return _finite(self._evaluate(design.formula, design.recipe)[0], design.columns)

    def offset(self, design: Design) -> Array | None:
        """The sum of a design's offsets on these rows, if it has any."""
        return None if design.offset is None else self.matrix(design.offset)[:, 0]

    def _evaluate(self, formula: Formula, recipe: Any) -> tuple[Any, Any]:
        """The matrix, and the recipe as trained on it."""
        # formulaic holds every column twice, so it gets a piece at a time. An expression may need all rows.
        if formula.functions or formula.operands or len(self) <= 2 * _PIECE:
            whole = self._materialize(formula, recipe, self.frame)
            return whole, whole.model_spec
        # One row trains it, since a categorical column carries all its levels.
        recipe = self._materialize(formula, recipe, self.frame.iloc[:1]).model_spec
        matrix = np.empty((len(self), len(recipe.column_names)))
        for part in chunks(len(self), _PIECE):
            matrix[part] = self._materialize(formula, recipe, self.frame.iloc[part])
        return matrix, recipe

    def _materialize(self, formula: Formula, recipe: Any, frame: pd.DataFrame) -> Any:
        from formulaic.errors import DataMismatchWarning

        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return recipe.get_model_matrix(frame, context={**TRANSFORMS, **self.context})
        except Exception as error:
            cause: BaseException | None = error
            while cause is not None and not isinstance(cause, DataMismatchWarning):
                cause = cause.__cause__
            if cause is not None:
                levels = re.sub(r"np\.\w+\((.*?)\)", r"\1", str(cause).partition("{")[2].partition("}")[0])
                raise DataError(
                    f"The model was not fitted to the level {levels} in {formula.text!r}."
                ) from None
            raise ModelError(f"The formula {formula.text!r} cannot be evaluated. {error}") from error


def _finite(matrix: Any, names: tuple[str, ...]) -> Array:
    values = np.asarray(matrix, dtype=float)
    if not np.isfinite(values.sum()):
        rows, columns = np.nonzero(~np.isfinite(values))
        shown = ", ".join(map(str, rows[columns == columns[0]][:5]))
        raise DataError(
            f"The term {names[columns[0]]!r} is not finite in the rows at positions {shown} (from 0)."
        )
    return values
