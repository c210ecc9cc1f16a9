"""Cumulative exposure as a step between a model's coefficients and its rows' likelihood."""

from typing import Any, NamedTuple

import numpy as np

from bayeslife._model.rows import Rows
from bayeslife._search.surface import standard_design
from bayeslife._support.types import Array


class Exposure(NamedTuple):
    """Each row's extra age, which is held as a further coefficient, at `place`.

    With ``pace = exp(-(matrix @ coefficients[source] + offset))`` for every spell and then every row, it is
    ``durations @ pace / pace[rows] - durations.sum(axis=1)``.
    """

    source: slice
    place: slice
    matrix: Array
    offset: Array
    durations: Any

    @classmethod
    def of(cls, rows: Rows, block: int, source: slice, first: int) -> "Exposure":
        settings, own = rows.settings, rows.layout.family_blocks[block]
        spells, durations = settings.history  # type: ignore[misc]
        designs = [standard_design(own, s.matrices[block], s.offsets[block]) for s in (spells, settings)]  # type: ignore[arg-type]
        matrix, offset = (np.concatenate(parts) for parts in zip(*designs, strict=True))
        # Only differences count, and centring keeps the paces in range.
        return cls(
            source,
            slice(first, first + len(rows)),
            matrix - matrix.mean(axis=0),
            offset - offset.mean(),
            durations,
        )

    def _paces(self, coefficients: Array) -> list[Array]:
        paces = np.exp(-(coefficients[:, self.source] @ self.matrix.T + self.offset))
        return np.split(paces, [self.durations.shape[1]], axis=1)

    def fill(self, coefficients: Array) -> None:
        """Write the extra ages into the coefficients, one point a row."""
        then, now = self._paces(coefficients)
        coefficients[:, self.place] = (self.durations @ then.T).T / now - self.durations.sum(axis=1)

    def pass_back(self, coefficients: Array, slopes: Array) -> None:
        """Add what the slopes in the extra ages make of those in the source's coefficients."""
        then, now = self._paces(coefficients)
        shares = slopes[:, self.place] / now
        by_predictor = np.c_[-(self.durations.T @ shares.T).T * then, shares * (self.durations @ then.T).T]
        slopes[:, self.source] += by_predictor @ self.matrix
