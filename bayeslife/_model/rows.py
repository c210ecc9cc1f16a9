"""The rows that the model is evaluated on: covariate settings, and distinct observations."""

import itertools
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslife._data.observations import Kind, Observations
from bayeslife._maths.ops import NUMPY
from bayeslife._model.design import Covariates
from bayeslife._model.layout import Layout
from bayeslife._types import Array


def distinct(columns: Sequence[Array]) -> tuple[Array, Array]:
    """The position of each distinct row's first appearance, and each row's index among those."""
    key = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        key ^= np.asarray(column, float).view(np.uint64)
        key *= np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    ordered = np.sort(key)
    if (ordered[1:] != ordered[:-1]).all():
        return np.arange(len(key)), np.arange(len(key))
    index = pd.factorize(key)[0]
    first = np.unique(index, return_index=True)[1]
    if all(np.array_equal(column[first][index], column) for column in columns):
        return first, index
    # Two different rows share a hash.
    _, first, index = np.unique(np.column_stack(columns), axis=0, return_index=True, return_inverse=True)
    return first, index


@dataclass(frozen=True, eq=False)
class Settings:
    """Covariate values: a matrix for each parameter that has a formula, and each group term's level.

    A negative level stands for a group that the model has not seen; different new groups differ in it.
    """

    layout: Layout
    size: int
    matrices: tuple[Array | None, ...]
    levels: tuple[Array, ...]

    @classmethod
    def of(cls, layout: Layout, covariates: Covariates) -> "Settings":
        matrices = tuple(covariates.matrix(b.design) if b.design else None for b in layout.family_blocks)
        levels = []
        for term in layout.groups:
            labels = covariates.groups[term.column]
            known = {level.casefold(): i for i, level in enumerate(term.levels)}
            known |= {level: i for i, level in enumerate(term.levels)}
            codes = [
                known.get(n, known.get(n.casefold(), -1 - zlib.crc32(n.encode()))) for n in labels.categories
            ]
            levels.append(np.array(codes, dtype=np.int64)[labels.codes])
        return cls(layout, len(covariates), matrices, tuple(levels))

    def __len__(self) -> int:
        return self.size

    @property
    def columns(self) -> list[Array]:
        return [
            *(column for matrix in self.matrices if matrix is not None for column in matrix.T),
            *self.levels,
        ]

    def take(self, rows: Array | slice) -> "Settings":
        size = len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows)
        matrices = tuple(
            m if m is None else m[rows] if isinstance(rows, slice) else m.take(rows, axis=0)
            for m in self.matrices
        )
        return Settings(self.layout, size, matrices, tuple(levels[rows] for levels in self.levels))

    def values(self, reported: Array) -> list[Array]:
        """The family's parameters for each row of `reported` (first axis) at each setting (second axis).

        A parameter that is the same at all settings has a second axis of length 1.
        """
        values = [
            reported[:, block.reported] if matrix is None else reported[:, block.reported] @ matrix.T
            for block, matrix in zip(self.layout.family_blocks, self.matrices, strict=True)
        ]
        for position, (term, levels) in enumerate(zip(self.layout.groups, self.levels, strict=True)):
            effects = reported[:, term.reported][:, np.maximum(levels, 0)]
            for new in np.unique(levels[levels < 0]):
                normal = np.random.default_rng([position, -new]).standard_normal((len(reported), 1))
                effects[:, levels == new] = reported[:, term.spread.reported] * normal
            values[term.block] = values[term.block] + effects
        with np.errstate(all="ignore"):
            return self.layout.row_values(NUMPY, values)


class RowType(NamedTuple):
    """Rows of one type share one formula for their log-likelihood."""

    kind: Kind
    is_truncated: bool
    mode: int
    # An interval so short that a difference of CDFs would lose its digits.
    is_narrow: bool


def _type_codes(observations: Observations) -> Array:
    is_narrow = (observations.kind == Kind.INTERVAL) & (observations.lower > observations.upper * (1 - 1e-7))
    return (
        observations.kind + 4 * (observations.entry > 0) + 8 * is_narrow + 16 * (observations.mode + 1)
    ).astype(np.int16)


@dataclass(frozen=True, eq=False)
class Rows:
    """The distinct rows that carry information, sorted by type, with their counts added up."""

    observations: Observations
    settings: Settings
    # Each input row's place here, or -1 if it carries no information.
    index: Array

    @classmethod
    def of(cls, observations: Observations, settings: Settings) -> "Rows":
        o = observations
        used = np.flatnonzero(o.is_informative)
        columns = [o.lower, o.upper, o.entry, o.mode, *settings.columns]
        first, index = distinct(columns if len(used) == len(o) else [column[used] for column in columns])
        counts = np.bincount(index, o.count[used]).astype(np.int64)
        order = np.argsort(_type_codes(o)[used[first]], kind="stable")
        place, rank = np.full(len(o), -1), np.empty_like(order)
        rank[order] = np.arange(len(order))
        place[used] = rank[index]
        chosen = used[first[order]]
        return cls(replace(o.take(chosen), count=counts[order]), settings.take(chosen), place)

    def __len__(self) -> int:
        return len(self.observations)

    def take(self, rows: Array | slice) -> "Rows":
        """Some of the rows, in their order. They no longer map to the input."""
        return Rows(self.observations.take(rows), self.settings.take(rows), self.index[:0])

    def with_counts(self, count: Array) -> "Rows":
        return replace(self, observations=self.observations.with_counts(count))

    def segments(self, longest: int | None = None) -> Iterator[tuple[RowType, slice]]:
        """Runs of rows of one type."""
        codes = _type_codes(self.observations)
        edges = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist(), len(codes)]
        for start, end in itertools.pairwise(edges):
            code, step = int(codes[start]), longest or end - start
            row_type = RowType(Kind(code % 4), bool(code & 4), code // 16 - 1, bool(code & 8))
            for first in range(start, end, max(step, 1)):
                yield row_type, slice(first, min(first + step, end))

    def thinned(self, size: int) -> "Rows":
        """About `size` rows, weighted to stand for all, with rare types of row and both extremes kept."""
        if len(self) <= 1.5 * size:
            return self
        o, chosen, counts = self.observations, [], []
        for _, rows in self.segments():
            length = rows.stop - rows.start
            keep = min(length, max(size * length // len(self), size // 8))
            # Rows are taken in order of age, so that the sample has the same quantiles.
            pool = np.arange(rows.start, rows.stop, max(1, length // (20 * keep)))
            pool = pool[np.argsort(o.lower[pool])]
            total = np.cumsum(o.count[pool])
            picks = (
                pool
                if keep == length
                else pool[np.searchsorted(total, (np.arange(keep) + 0.5) * total[-1] / keep)]
            )
            weights = o.count[pool] if keep == length else np.full(keep, o.count[rows].sum() / keep)
            extremes = rows.start + np.array(
                [o.lower[rows].argmin(), o.lower[rows].argmax()] * (keep < length), int
            )
            picks, position = np.unique(np.r_[picks, extremes], return_inverse=True)
            chosen.append(picks)
            counts.append(np.bincount(position, np.r_[weights, o.count[extremes]]))
        return self.take(np.concatenate(chosen)).with_counts(np.concatenate(counts))
