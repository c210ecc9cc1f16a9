"""Covariate values as the model reads them, and the family's parameters at those values."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayeslife._families.background import known_values
from bayeslife._maths.ops import NUMPY
from bayeslife._model.design import Covariates
from bayeslife._model.groups import from_standard
from bayeslife._model.layout import Layout
from bayeslife._observations.observations import Observations
from bayeslife._support.types import Array, Value


class History(NamedTuple):
    """What went before each row, for cumulative exposure.

    `durations` is sparse: how long each row's unit had spent (rows) at each of the `spells`' covariates (columns).
    """

    spells: "Settings"
    durations: Any

    @classmethod
    def of(cls, spells: "Settings", o: Observations) -> "History":
        from scipy import sparse

        order, place = o.spell_order, np.arange(len(o))
        is_first = o.is_first[order]
        n_earlier = place - np.maximum.accumulate(place * is_first)
        # A unit that entered late is taken to have had its first covariates all along.
        lengths = o.lower[order] - o.entry[order] * ~is_first
        later = np.repeat(place, n_earlier)
        earlier = later - 1 - (np.arange(len(later)) - np.repeat(np.cumsum(n_earlier) - n_earlier, n_earlier))
        return cls(
            spells, sparse.csr_array((lengths[earlier], (order[later], order[earlier])), (len(o),) * 2)
        )


@dataclass(frozen=True, eq=False)
class Settings:
    """Covariate values: a matrix and any offset for each parameter with a formula, and each group term's level.

    A negative level stands for a group that the model has not seen; different new groups differ in it. A group
    slope has `multipliers`. Without a `history`, each row has had its covariates since age 0.
    """

    layout: Layout
    size: int
    matrices: tuple[Array | None, ...]
    levels: tuple[Array, ...]
    offsets: tuple[Array | None, ...]
    multipliers: tuple[Array | None, ...]
    history: History | None = None
    # A new group's effect in standard deviations, by the name of its term's SD, where it is not to be drawn.
    scores: Mapping[str, Value] = field(default_factory=dict)

    @classmethod
    def of(cls, layout: Layout, covariates: Covariates) -> "Settings":
        blocks, known = layout.family_blocks, known_values(layout.family, covariates.frame)
        matrices = tuple(covariates.matrix(b.design) if b.design else None for b in blocks)
        offsets = tuple(
            known.get(b.parameter.name, covariates.offset(b.design)) if b.design else None for b in blocks
        )
        levels = tuple(_codes(term.levels, covariates.groups[term.column]) for term in layout.groups)
        multipliers = tuple(term.slope.values(covariates) if term.slope else None for term in layout.groups)
        return cls(layout, len(covariates), matrices, levels, offsets, multipliers)

    def __len__(self) -> int:
        return self.size

    @property
    def columns(self) -> list[Array]:
        """Numbers in which two rows differ unless their settings are the same."""
        has_past = (
            [np.arange(1, self.size + 1) * (self.history.durations.sum(axis=1) > 0)] if self.history else []
        )
        return [
            *(column for matrix in self.matrices if matrix is not None for column in matrix.T),
            *(column for column in (*self.levels, *self.offsets, *self.multipliers) if column is not None),
            *has_past,
        ]

    def take(self, rows: Array | slice) -> "Settings":
        def some(arrays: Sequence[Any]) -> tuple[Any, ...]:
            return tuple(
                a if a is None else a[rows] if isinstance(rows, slice) else a.take(rows, axis=0)
                for a in arrays
            )

        size = len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows)
        history = self.history and History(self.history.spells, self.history.durations[rows])
        matrices, levels, offsets, by = map(
            some, (self.matrices, self.levels, self.offsets, self.multipliers)
        )
        return Settings(self.layout, size, matrices, levels, offsets, by, history, self.scores)

    def followed_by(self, other: "Settings") -> "Settings":
        """These rows, then others that have no history."""
        joined = {
            name: tuple(
                a if a is None else np.r_[a, b]
                for a, b in zip(getattr(self, name), getattr(other, name), strict=True)
            )
            for name in ("matrices", "levels", "offsets", "multipliers")
        }
        size, history = self.size + other.size, self.history
        if history:
            history = History(history.spells, history.durations.copy())
            history.durations.resize(size, len(history.spells))
        return replace(self, size=size, history=history, **joined)  # type: ignore[arg-type]

    def _fixed_part(self, i: int, reported: Array) -> Array:
        """A block's reported value or, for a formula, its predictor without group effects."""
        own, matrix, offset = (
            reported[:, self.layout.family_blocks[i].reported],
            self.matrices[i],
            self.offsets[i],
        )
        own = own if matrix is None else (matrix @ own.T).T
        return own if offset is None else own + offset

    def _extra_age(self, history: History, pace: int, reported: Array) -> Array:
        """How much longer than it took, a unit's past would have taken at its present covariates."""
        used = np.unique(history.durations.indices)
        now, then = (s._fixed_part(pace, reported) for s in (self, history.spells.take(used)))
        level = now.mean(axis=1, keepdims=True)
        aged = (history.durations[:, used] @ np.exp(level - then).T).T
        return aged * np.exp(now - level) - history.durations.sum(axis=1)

    def _effects(self, k: int, reported: Array) -> Array:
        """Group term `k`'s effect at each setting; a new group's are drawn, the same way each time."""
        terms, levels = self.layout.groups, self.levels[k]
        effects = reported[:, terms[k].reported][:, np.maximum(levels, 0)]
        own = range(k - len(terms[k].correlations), k + 1)
        for new in np.unique(levels[levels < 0]):
            drawn_normals = (
                np.random.default_rng([j, -new]).standard_normal((len(reported), 1)) for j in own
            )
            normals = [
                self.scores.get(terms[j].spread.names[0], z) for j, z in zip(own, drawn_normals, strict=True)
            ]
            drawn = from_standard(
                NUMPY, [terms[j] for j in own], lambda block: reported[:, block.reported], normals
            )
            effects[:, levels == new] = drawn[-1]
        return effects if (multipliers := self.multipliers[k]) is None else effects * multipliers

    def values(self, reported: Array) -> list[Array]:
        """The family's parameters for each row of `reported` (first axis) at each setting (second axis).

        A parameter that is the same at all settings has a second axis of length 1.
        """
        with np.errstate(all="ignore"):
            return self.layout.row_values(NUMPY, self.predictors(reported))

    def predictors(self, reported: Array) -> list[Array]:
        """Like `values`, but with the linear predictor of each parameter that has a formula."""
        values = [self._fixed_part(i, reported) for i in range(len(self.matrices))]
        with np.errstate(all="ignore"):
            for k, term in enumerate(self.layout.groups):
                values[term.block] = values[term.block] + self._effects(k, reported)
            for i, pace in self.layout.exposures.items():
                values[i] = self._extra_age(self.history, pace, reported) if self.history else values[i]
        return values


def _codes(levels: Sequence[str], labels: Any) -> Array:
    known = {level.casefold(): i for i, level in enumerate(levels)} | {
        level: i for i, level in enumerate(levels)
    }
    codes = [known.get(n, known.get(n.casefold(), -1 - zlib.crc32(n.encode()))) for n in labels.categories]
    return np.array(codes, dtype=np.int64)[labels.codes]
