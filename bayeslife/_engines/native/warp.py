"""Fold the modes of a posterior onto one another, so that a single NUTS chain covers them all.

This is the Warp-U transformation of Wang, Jones and Meng, "Warp Bridge Sampling: The Next Generation". Each
mode k has a map ``y = centre_k + root_k @ u`` and a share ``r_k(y)`` of every point, the shares adding to 1.
NUTS samples u from ``sum_k p(y_k) r_k(y_k) |root_k|``, which is close to one standard normal, and k is then
drawn in proportion to the terms. The resulting y follows p exactly, however rough the maps and shares are.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import softmax

from bayeslife._engines.native.compiler import WHOLE, Compiled, Function, Memory
from bayeslife._engines.native.density import NativeFunction, finish
from bayeslife._support.types import Array, Value

# The shares are those of a mixture of t distributions, whose borders are gentle enough for NUTS.
_DEGREES = 6.0


@dataclass(frozen=True, eq=False)
class Mixture:
    """The modes' centres, the square roots of their covariances, and their rough weights."""

    centres: Array
    roots: Array
    weights: Array
    # Past this many columns, which stand for the parameters before the group effects, a root is diagonal.
    n_dense: int

    @classmethod
    def of(cls, centres: Array, covariances: Array, weights: Array, n_dense: int) -> "Mixture":
        """The mixture in which group effects are independent given the rest, so that a map takes linear time."""
        roots = np.zeros_like(covariances)
        for root, covariance in zip(roots, covariances, strict=True):
            # The symmetric root, so that modes of like shape fold onto each other.
            variances, axes = np.linalg.eigh(covariance[:n_dense, :n_dense])
            variances = np.maximum(variances, 1e-15 * variances[-1])
            root[:, :n_dense] = covariance[:, :n_dense] @ (axes / np.sqrt(variances)) @ axes.T
            root[:n_dense, :n_dense] = (axes * np.sqrt(variances)) @ axes.T
            effects = np.arange(n_dense, len(root))
            root[effects, effects] = np.sqrt(
                covariance[effects, effects] - np.square(root[effects]).sum(axis=1)
            )
        return cls(centres, roots, weights, n_dense)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def log_sizes(self) -> Array:
        return np.linalg.slogdet(self.roots)[1]

    def unfold(self, u: Array, modes: Array) -> Array:
        points = np.empty_like(u)
        for k in range(len(self)):
            points[modes == k] = self.centres[k] + u[modes == k] @ self.roots[k].T
        return points

    def distances(self, points: Array) -> Array:
        """Squared distances in each mode's own standard errors, one column a mode."""
        gaps = [
            np.linalg.solve(root, (points - centre).T)
            for centre, root in zip(self.centres, self.roots, strict=True)
        ]
        return np.square(gaps).sum(axis=1).T

    def shares(self, points: Array) -> Array:
        kernel = -(_DEGREES + points.shape[1]) / 2 * np.log1p(self.distances(points) / _DEGREES)
        return softmax(np.log(self.weights) - self.log_sizes + kernel, axis=1)


def _write_terms(
    code: Function, size: Value, u: Memory, state: Memory, terms: Memory, slopes: Memory
) -> None:
    """Fill in each mode's log term and, row by row, its gradient in u."""
    n_modes, n_dense = state[2], state[10]
    centres, roots, log_sizes, levels, maps, shifts = (code.array(state[i]) for i in range(3, 9))
    point, gradient, gap, rivals, scratch = (code.zeros(n) for n in (size, size, size, size, 2))
    power = (code.array(state[9])[0] + _DEGREES) / 2
    with code.loop(n_modes) as k:
        slope = slopes.at(k * size)
        with code.loop(size) as i:
            row = roots.at((k * size + i) * size)
            own = code.where(i < n_dense, 0.0, row[i] * u[i])
            point[i] = code.dot(row, u, n_dense, centres[k * size + i] + own)
        status = code.call(state[0], size, point.address, gradient.address, scratch.address, state[1])
        terms[k] = -np.inf
        with code.when(status < 1):
            with code.loop(size) as i:
                row = roots.at((k * size + i) * size)
                code.add_scaled(slope, gradient[i], row, n_dense)
                slope[i] += code.where(i < n_dense, 0.0, row[i] * gradient[i])
            terms[k] = scratch[0] + log_sizes[k]
            with code.when(n_modes > 1):
                # The share is 1 over the sum of every mode's t density relative to this mode's own.
                base = _DEGREES + code.dot(u, u, size)
                code.clear(rivals, size)
                scratch[1] = 0.0
                with code.loop(n_modes) as j:
                    pair = (k * n_modes + j) * size
                    with code.loop(size) as i:
                        gap[i] = code.dot(maps.at((pair + i) * size), u, size, shifts[pair + i])
                    spread = _DEGREES + code.dot(gap, gap, size)
                    ratio = code.exp(
                        code.minimum(levels[j] - levels[k] - power * code.log(spread / base), 600.0)
                    )
                    scratch[1] += ratio
                    with code.loop(size) as i:
                        code.add_scaled(rivals, ratio * gap[i] / spread, maps.at((pair + i) * size), size)
                terms[k] -= code.log(scratch[1])
                code.add_scaled(slope, 2 * power / scratch[1], rivals, size)
                code.add_scaled(slope, -2 * power / base, u, size)


@cache
def _folded_density() -> Compiled:
    def write(
        code: Function, size: Value, point: Value, gradient: Value, output: Value, table: Value
    ) -> None:
        state, result = code.array(table, WHOLE), code.array(gradient)
        terms, slopes, sums = code.zeros(state[2]), code.zeros(state[2] * size), code.zeros(2)
        _write_terms(code, size, code.array(point), state, terms, slopes)
        sums[0] = -np.inf
        with code.loop(state[2]) as k:
            sums[0] = code.maximum(sums[0], terms[k])
        with code.loop(state[2]) as k:
            sums[1] += code.exp(terms[k] - sums[0])
        value = sums[0] + code.log(sums[1])
        code.clear(result, size)
        with code.loop(state[2]) as k:
            code.add_scaled(result, code.exp(terms[k] - value), slopes.at(k * size), size)
        finish(code, size, value, result, output)

    return Compiled(5, write)


@cache
def expansion() -> Compiled:
    """What nutpie records of each draw: u, then each mode's log term."""

    def write(code: Function, size: Value, _: Value, point: Value, output: Value, table: Value) -> None:
        state, u, result = code.array(table, WHOLE), code.array(point), code.array(output)
        with code.loop(size) as i:
            result[i] = u[i]
        result[size] = 0.0
        slopes = code.zeros(state[2] * size)
        with code.when(state[2] > 1):
            _write_terms(code, size, u, state, result.at(size), slopes)
        code.finish()

    return Compiled(5, write)


def fold(density: NativeFunction, mixture: Mixture) -> NativeFunction:
    """The log density of u. It has the same normalising constant as `density`."""
    inverses = np.linalg.inv(mixture.roots)
    maps = inverses[None] @ mixture.roots[:, None]
    shifts = np.einsum("jab,kjb->kja", inverses, mixture.centres[:, None] - mixture.centres[None])
    levels = np.log(mixture.weights) - mixture.log_sizes
    arrays = [
        mixture.centres,
        mixture.roots,
        mixture.log_sizes,
        levels,
        maps,
        shifts,
        np.array([float(density.size)]),
    ]
    entries = [density.compiled.address, density.state, len(mixture), *arrays, mixture.n_dense]
    cost = len(mixture) * (density.cost + density.size * mixture.n_dense / 20)
    return NativeFunction(_folded_density(), density.size, entries, cost, needs=density)
