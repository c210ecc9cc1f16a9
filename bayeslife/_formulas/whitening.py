"""Coordinates in which a design's columns are centred, uncorrelated and of unit size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeslife._support.chunks import chunks
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array

_SINGULAR, _INVOLVED = 1e-12, 1e-5


@dataclass(frozen=True, eq=False)
class Moments:
    """The weighted means and covariance of a design's columns."""

    names: Sequence[str]
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, names: Sequence[str], matrix: Array, weights: Array) -> "Moments":
        total, covariance = weights.sum(), np.zeros((len(names), len(names)))
        mean = np.sum([(weights[part] / total) @ matrix[part] for part in chunks(len(matrix))], axis=0)
        for part in chunks(len(matrix)):
            centred = np.subtract(matrix[part].T, mean[:, None], order="C")
            centred *= np.sqrt(weights[part] / total)
            covariance += centred @ centred.T
        return cls(names, mean, covariance)

    def redundant(self, columns: Array, is_centred: bool) -> dict[str, list[str]]:
        """Those of these columns that follow from earlier ones, each with those that it follows from."""
        second, is_constant = self._second(columns, is_centred)
        names = np.array(self.names, dtype=object)[columns]
        found: dict[str, list[str]] = {name: [] for name in names[is_constant]}
        second, names = second[np.ix_(~is_constant, ~is_constant)], names[~is_constant]
        spread = np.sqrt(np.diag(second))
        sizes, directions = np.linalg.eigh(second / np.outer(spread, spread))
        relations = directions[:, sizes < _SINGULAR].T
        solved: dict[int, int] = {}
        # Gauss-Jordan elimination from the last column back leaves each relation with one later column.
        for j in reversed(range(len(names))):
            size = np.abs(relations[:, j])
            size[list(solved)] = 0
            if size.max(initial=0) > _INVOLVED:
                solved[i := int(size.argmax())] = j
                pivot = relations[i] / relations[i, j]
                relations -= np.outer(relations[:, j], pivot)
                relations[i] = pivot
        for i, j in solved.items():
            found[names[j]] = names[:j][np.abs(relations[i, :j]) > _INVOLVED].tolist()
        return {name: found[name] for name in self.names if name in found}

    def _second(self, columns: Array, is_centred: bool) -> tuple[Array, Array]:
        """The columns' second moments, and which of them have no spread."""
        mean, second = self.mean[columns], self.covariance[np.ix_(columns, columns)]
        if not is_centred:
            second = second + np.outer(mean, mean)
        return second, np.sqrt(np.diag(second)) <= 1e-13 * np.abs(mean)

    def root(self, columns: Array, is_centred: bool) -> Array:
        """The upper-triangular R for which ``|R b|`` is the spread of these columns' linear predictor."""
        second, is_constant = self._second(columns, is_centred)
        spread = np.sqrt(np.diag(second))
        names = np.array(self.names, dtype=object)[columns]
        if is_constant.any():
            raise ModelError(
                f"The column {_listed(names[is_constant])} is constant, so its effect cannot be estimated. "
                "Remove it from the formula."
            )
        correlation = second / np.outer(spread, spread)
        sizes, directions = np.linalg.eigh(correlation)
        if len(sizes) and sizes[0] < _SINGULAR:
            involved = np.abs(directions[:, sizes < _SINGULAR]).max(axis=1) > _INVOLVED
            raise ModelError(
                f"The columns {_listed(names[involved])} are collinear: one follows from the others, so their "
                "effects cannot be told apart. Remove one from the formula."
            )
        return np.linalg.cholesky(correlation).T * spread


def _listed(names: Array) -> str:
    return " and ".join(map(repr, names))
