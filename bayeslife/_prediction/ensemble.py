"""The machinery of prediction: evaluate a quantity over many parameter vectors, in blocks, and summarise it."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayeslife._families.base import Family
from bayeslife._model.rows import distinct_settings
from bayeslife._model.settings import Settings
from bayeslife._model.specification import Specification
from bayeslife._prediction.intervals import Interval, Scale, delta_interval, posterior_interval
from bayeslife._support import progress
from bayeslife._support.chunks import chunks
from bayeslife._support.errors import DataError, check_level
from bayeslife._support.types import Array
from bayeslife._tables import Table, read_table

# Given parameters of shape (vectors, rows or 1, 1) and a grid, values that broadcast to (vectors, rows, grid).
Quantity: TypeAlias = Callable[[Family, Sequence[Array], Array], Array]
BLOCK = 1_000_000


class Member(NamedTuple):
    """A model and its parameter vectors, one a row: posterior draws, or an estimate and its neighbours."""

    specification: Specification
    vectors: Array


@dataclass(frozen=True, eq=False)
class Cases:
    """The rows to predict for: the columns that identify them in a result, and each member's settings."""

    labels: pd.DataFrame
    settings: list[Settings]

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, rows: Array | slice) -> "Cases":
        return Cases(self.labels.iloc[rows], [settings.take(rows) for settings in self.settings])

    def distinct(self) -> tuple["Cases", Array]:
        """The rows that differ, and each row's index among them."""
        first, index = distinct_settings(*self.settings)
        return self.take(first), index


def read_grid(name: str, values: Any, highest: float = np.inf) -> Array:
    """Times or probabilities as a vector, checked to lie between 0 and `highest`."""
    try:
        grid = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a number or a list of numbers, not {values!r}.") from None
    if grid.ndim > 1 or not grid.size:
        raise DataError(f"{name} must be a number or a flat list of numbers.")
    if (is_bad := ~((grid >= 0) & (grid <= highest))).any():
        allowed = "0 or more" if np.isinf(highest) else f"between 0 and {highest:g}"
        raise DataError(f"{name} must be {allowed}, not {grid[is_bad][0]:g}.")
    return grid


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Models with their parameter vectors: all that a prediction needs of a result.

    The vectors of a "posterior" are draws. Those of an "estimate" are `neighbours`, and a "point" is an
    estimate that has no standard errors.
    """

    members: tuple[Member, ...]
    kind: Literal["posterior", "estimate", "point"] = "posterior"

    @property
    def is_posterior(self) -> bool:
        return self.kind == "posterior"

    @property
    def specification(self) -> Specification:
        """The first member's model. All members have the same data."""
        return self.members[0].specification

    def interval(self, values: Array, level: float, scale: Scale) -> Interval:
        """Summarise values whose first axis runs over the members' vectors."""
        if self.is_posterior:
            return posterior_interval(values, level)
        return delta_interval(values, level, scale, has_errors=self.kind == "estimate")

    def covariate_columns(self) -> dict[str, Any]:
        """Every covariate and group column of the fitted rows."""
        covariates = [member.specification.covariates for member in self.members]
        return {
            str(n): column for own in covariates for n, column in (*own.frame.items(), *own.groups.items())
        }

    def cases(self, newdata: Any) -> Cases:
        """The rows of `newdata`; by default the fitted rows, or a single row if there are no covariates."""
        specifications = [member.specification for member in self.members]
        if newdata is None and not any(s.has_covariates for s in specifications):
            return Cases(pd.DataFrame(index=[0]), [s.settings.take(slice(1)) for s in specifications])
        if newdata is None:
            covariates, settings = (
                [s.covariates for s in specifications],
                [s.settings for s in specifications],
            )
            index = pd.RangeIndex(len(settings[0]))
        else:
            table = read_newdata(newdata)
            if not len(table):
                raise DataError("newdata has no rows.")
            covariates, index = [s.covariates.like(table) for s in specifications], table.frame.index
            settings = [Settings.of(s.layout, c) for s, c in zip(specifications, covariates, strict=True)]
        labels: dict[str, Any] = {"row": index.to_numpy()}
        for own in covariates:
            for name, column in (*own.frame.items(), *own.groups.items()):
                is_taken = name in ("row", "time", "p", "estimate", "lower", "upper")
                labels[f"{name}_covariate" if is_taken else str(name)] = _plain(column)
        if levels := [levels for own in settings for levels in own.levels]:
            labels["new_group"] = (np.array(levels) < 0).any(axis=0)
        return Cases(pd.DataFrame(labels), settings)

    def evaluate(self, quantity: Quantity, cases: Cases, grid: Array) -> Array:
        """The quantity for every vector, case and grid point at once."""
        parts = []
        for (specification, vectors), settings in zip(self.members, cases.settings, strict=True):
            params = [values[..., None] for values in settings.values(vectors)]
            with np.errstate(all="ignore"):
                values = quantity(specification.family, params, grid)
            parts.append(np.broadcast_to(values, (len(vectors), len(cases), len(grid))))
        return np.concatenate(parts)

    def blocks(
        self, quantity: Quantity, cases: Cases, grid: Array, cost: int = 1
    ) -> Iterator[tuple[slice, slice, Array]]:
        """`evaluate` in pieces of bounded size, with the cases and grid points that each covers."""
        room = max(1, BLOCK // cost // sum(len(member.vectors) for member in self.members))
        n_points = min(len(grid), room)
        n_cases = max(1, room // n_points)
        pieces = list(itertools.product(chunks(len(cases), n_cases), chunks(len(grid), n_points)))
        for rows, points in progress.if_slow(pieces, "predicting"):
            yield rows, points, self.evaluate(quantity, cases.take(rows), grid[points])

    def predict(
        self,
        quantity: Quantity,
        newdata: Any,
        grid_name: str | None,
        grid: Array,
        level: float,
        scale: Scale = "log",
        cost: int = 1,
    ) -> pd.DataFrame:
        """A tidy frame by case and then grid point. It also has ``_se``, and the ``_infinite`` share."""
        check_level(level)
        cases = self.cases(newdata)
        different, index = cases.distinct()
        table = np.empty((5, len(different), len(grid)))
        for rows, points, values in self.blocks(quantity, different, grid, cost):
            table[:, rows, points] = [*self.interval(values, level, scale), np.isinf(values).mean(axis=0)]
        frame = cases.labels.iloc[np.repeat(np.arange(len(cases)), len(grid))].reset_index(drop=True)
        if grid_name:
            frame[grid_name] = np.tile(grid, len(cases))
        names = ("estimate", "_se", "lower", "upper", "_infinite")
        return frame.assign(**dict(zip(names, table[:, index].reshape(5, -1), strict=True)))


def public(frame: pd.DataFrame) -> pd.DataFrame:
    """A prediction without its working columns."""
    return frame.drop(columns=["_se", "_infinite"])


def read_newdata(newdata: Any) -> Table:
    """`read_table`, with one row also allowed as a Series or a dict of single values."""
    if isinstance(newdata, pd.Series) and newdata.index.inferred_type == "string":
        newdata = pd.DataFrame([newdata.to_dict()], index=[newdata.name or 0])
    elif isinstance(newdata, dict) and any(np.ndim(value) == 0 for value in newdata.values()):
        newdata = pd.DataFrame(newdata, index=range(max(np.size(value) for value in newdata.values())))
    return read_table(newdata)


def _plain(column: Any) -> Array:
    """A covariate's values, with unusual levels such as intervals as text, which is how they are saved."""
    values = np.asarray(column)
    return values if values.dtype.kind in "biuf" else values.astype(str)
