"""Covariate values as the model reads them, and the family's parameters at those values."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayeslife._formulas.design import Covariates
from bayeslife._maths.ops import NUMPY
from bayeslife._observations.observations import Observations
from bayeslife._parameters.group_effects import from_standard
from bayeslife._parameters.history import History
from bayeslife._parameters.layout import Layout
from bayeslife._support.types import Array, Value


@dataclass(frozen=True, eq=False)
class CovariatePatterns:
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
    def of(cls, layout: Layout, covariates: Covariates) -> "CovariatePatterns":
        blocks, known = layout.family_blocks, layout.family._structure.known_values(covariates.frame)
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
        """Numbers in which two rows differ unless their patterns are the same."""
        return [
            *(column for matrix in self.matrices if matrix is not None for column in matrix.T),
            *(column for column in (*self.levels, *self.offsets, *self.multipliers) if column is not None),
            *([self.history.latest] if self.history else []),
        ]

    def take(self, rows: Array | slice) -> "CovariatePatterns":
        def some(arrays: Sequence[Any]) -> tuple[Any, ...]:
            return tuple(
                a if a is None else a[rows] if isinstance(rows, slice) else a.take(rows, axis=0)
                for a in arrays
            )

        size = len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows)
        history = self.history and self.history._replace(latest=self.history.latest[rows])
        matrices, levels, offsets, by = map(
            some, (self.matrices, self.levels, self.offsets, self.multipliers)
        )
        return CovariatePatterns(self.layout, size, matrices, levels, offsets, by, history, self.scores)

    def with_history(self, spells: Observations) -> "CovariatePatterns":
        """The patterns of some spells, with what went before each. They then hold from each spell's start on."""
        return replace(self, history=History.of(self, spells)) if self.layout.carried else self

    def followed_by(self, other: "CovariatePatterns") -> "CovariatePatterns":
        """These rows, then others that have no history."""
        joined = {
            name: tuple(
                a if a is None else np.r_[a, b]
                for a, b in zip(getattr(self, name), getattr(other, name), strict=True)
            )
            for name in ("matrices", "levels", "offsets", "multipliers")
        }
        history = self.history and self.history._replace(
            latest=np.r_[self.history.latest, np.full(other.size, -1)]
        )
        return replace(self, size=self.size + other.size, history=history, **joined)  # type: ignore[arg-type]

    def _fixed_part(self, i: int, reported: Array) -> Array:
        """A block's reported value or, for a formula, its predictor without group effects."""
        own = reported[:, self.layout.family_blocks[i].reported]
        matrix = self.matrices[i]
        offset = self.offsets[i]
        own = own if matrix is None else (matrix @ own.T).T
        return own if offset is None else own + offset

    def _effects(self, k: int, reported: Array) -> Array:
        """Group term `k`'s effect at each pattern; a new group's are drawn, the same way each time."""
        terms, levels = self.layout.groups, self.levels[k]
        effects = reported[:, terms[k].reported][:, np.maximum(levels, 0)]
        own = range(k - len(terms[k].correlations), k + 1)
        # Two fits must not share these numbers, or the difference of their draws would be too narrow.
        fit = zlib.crc32(reported[:1].tobytes())
        for new in np.unique(levels[levels < 0]):
            drawn_normals = (
                np.random.default_rng([j, -new, fit]).standard_normal((len(reported), 1)) for j in own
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
        """The family's parameters for each row of `reported` (first axis) at each pattern (second axis).

        A parameter that is the same at all patterns has a second axis of length 1.
        """
        with np.errstate(all="ignore"):
            return self.layout.row_values(NUMPY, self.predictors(reported))

    def predictors(self, reported: Array) -> list[Array]:
        """Like `values`, but with the linear predictor of each parameter that has a formula."""
        values = [self._fixed_part(i, reported) for i in range(len(self.matrices))]
        with np.errstate(all="ignore"):
            for k, term in enumerate(self.layout.groups):
                values[term.block] = values[term.block] + self._effects(k, reported)
            if self.history:
                history = self.history.trimmed()
                params = replace(history.spells, scores=self.scores).values(reported)
                for i, carried in zip(
                    self.layout.carried, history.in_numpy(self.layout.family, params), strict=True
                ):
                    values[i] = carried
        return values


def _codes(levels: Sequence[str], labels: Any) -> Array:
    known = {level.casefold(): i for i, level in enumerate(levels)} | {
        level: i for i, level in enumerate(levels)
    }
    codes = [known.get(n, known.get(n.casefold(), -1 - zlib.crc32(n.encode()))) for n in labels.categories]
    return np.array(codes, dtype=np.int64)[labels.codes]
