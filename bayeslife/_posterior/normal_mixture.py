"""A normal approximation at each peak of a posterior, and the maps that fold the peaks onto one another."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayeslife._posterior.density import Density
from bayeslife._support.types import Array

# The shares are those of a mixture of t distributions, whose borders are gentle enough for NUTS.
DEGREES = 6.0
_LEAST_MASS = 1e-4


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """The peaks' centres, the square roots of their covariances, and their rough weights."""

    centres: Array
    roots: Array
    weights: Array
    # Past this many columns, which stand for the parameters before the group effects, a root is diagonal.
    n_dense: int

    @classmethod
    def of(cls, centres: Array, covariances: Array, weights: Array, n_dense: int) -> "NormalMixture":
        """The mixture in which group effects are independent given the rest, so that a map takes linear time."""
        roots = np.zeros_like(covariances)
        for root, covariance in zip(roots, covariances, strict=True):
            # The symmetric root, so that peaks of like shape fold onto each other.
            variances, axes = np.linalg.eigh(covariance[:n_dense, :n_dense])
            variances = np.maximum(variances, 1e-15 * variances[-1])
            root[:, :n_dense] = covariance[:, :n_dense] @ (axes / np.sqrt(variances)) @ axes.T
            root[:n_dense, :n_dense] = (axes * np.sqrt(variances)) @ axes.T
            effects = np.arange(n_dense, len(root))
            root[effects, effects] = np.sqrt(
                covariance[effects, effects] - np.square(root[effects]).sum(axis=1)
            )
        return cls(centres, roots, weights, n_dense)

    def refitted(
        self, draws: Iterable[Array], weights: Array, trusts: Array, masses: Array
    ) -> "NormalMixture":
        """Each peak moved towards its own `draws`, weighted by its column of `weights`, as far as they are trusted."""
        centres, covariances = self.centres.copy(), self.roots @ self.roots.swapaxes(1, 2)
        for k, (points, own, trust) in enumerate(zip(draws, weights.T, trusts, strict=True)):
            centres[k] += trust * (np.average(points, axis=0, weights=own) - centres[k])
            covariances[k] += trust * (np.cov(points.T, aweights=own, ddof=0) - covariances[k])
        return NormalMixture.of(centres, covariances, np.maximum(masses, _LEAST_MASS), self.n_dense)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def log_sizes(self) -> Array:
        return np.linalg.slogdet(self.roots)[1]

    def unfold(self, u: Array, peaks: Array) -> Array:
        points = np.empty_like(u)
        for k in range(len(self)):
            points[peaks == k] = self.centres[k] + u[peaks == k] @ self.roots[k].T
        return points

    def distances(self, points: Array) -> Array:
        """Squared distances in each peak's own standard errors, one column a peak."""
        gaps = [
            np.linalg.solve(root, (points - centre).T)
            for centre, root in zip(self.centres, self.roots, strict=True)
        ]
        return np.square(gaps).sum(axis=1).T

    def shares(self, points: Array) -> Array:
        kernel = -(DEGREES + points.shape[1]) / 2 * np.log1p(self.distances(points) / DEGREES)
        return softmax(np.log(self.weights) - self.log_sizes + kernel, axis=1)

    def term(self, density: Density, u: Array, k: int) -> Array:
        """The log of one peak's part in the density of folded points."""
        points = self.centres[k] + u @ self.roots[k].T
        with np.errstate(divide="ignore"):
            return density(points)[0] + self.log_sizes[k] + np.log(self.shares(points)[:, k])

    def terms(self, density: Density, u: Array) -> Array:
        """Every `term`, one column a peak."""
        return np.column_stack([self.term(density, u, k) for k in range(len(self))])

    def folded(self, density: Density, u: Array) -> Array:
        """The log density of folded points, which has the same normalising constant as `density`."""
        return np.logaddexp.reduce(self.terms(density, u), axis=1)
