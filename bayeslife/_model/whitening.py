"""Coordinates in which a design's columns are centred, uncorrelated and of unit size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeslife._support.chunks import chunks
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array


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

    def root(self, columns: Array, is_centred: bool) -> Array:
        """The upper-triangular R for which ``|R b|`` is the spread of these columns' linear predictor."""
        mean, second = self.mean[columns], self.covariance[np.ix_(columns, columns)]
        if not is_centred:
            second = second + np.outer(mean, mean)
        spread = np.sqrt(np.diag(second))
        names = np.array(self.names, dtype=object)[columns]
        if (is_constant := spread <= 1e-13 * np.abs(mean)).any():
            raise ModelError(
                f"The column {_listed(names[is_constant])} is constant, so its effect cannot be estimated. "
                "Remove it from the formula."
            )
        correlation = second / np.outer(spread, spread)
        sizes, directions = np.linalg.eigh(correlation)
        if len(sizes) and sizes[0] < 1e-12:
            involved = np.abs(directions[:, sizes < 1e-12]).max(axis=1) > 1e-5
            raise ModelError(
                f"The columns {_listed(names[involved])} are collinear: one follows from the others, so their "
                "effects cannot be told apart. Remove one from the formula."
            )
        return np.linalg.cholesky(correlation).T * spread


def _listed(names: Array) -> str:
    return " and ".join(map(repr, names))
