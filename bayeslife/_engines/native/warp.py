"""Fold the modes of a posterior onto one another, so that a single NUTS chain covers them all.

This is the Warp-U transformation of Wang, Jones and Meng, "Warp Bridge Sampling: The Next Generation". Each
mode k has a map ``y = centre_k + root_k @ u`` and a share ``r_k(y)`` of every point, the shares adding to 1.
NUTS samples u from ``sum_k p(y_k) r_k(y_k) |root_k|``, which is close to one standard normal, and k is then
drawn in proportion to the terms. The resulting y follows p exactly, however rough the maps and shares are.
"""

from functools import cache

import numpy as np

from bayeslife._engines.native.compiler import WHOLE, Compiled, Function, Memory
from bayeslife._engines.native.density import NativeFunction, finish
from bayeslife._search.mixture import DEGREES, Mixture
from bayeslife._support.types import Value


def _write_terms(
    code: Function, size: Value, u: Memory, state: Memory, terms: Memory, slopes: Memory
) -> None:
    """Fill in each mode's log term and, row by row, its gradient in u."""
    n_modes, n_dense = state[2], state[10]
    centres, roots, log_sizes, levels, maps, shifts = (code.array(state[i]) for i in range(3, 9))
    point, gradient, gap, rivals, scratch = (code.zeros(n) for n in (size, size, size, size, 2))
    power = (code.array(state[9])[0] + DEGREES) / 2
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
                base = DEGREES + code.dot(u, u, size)
                code.clear(rivals, size)
                scratch[1] = 0.0
                with code.loop(n_modes) as j:
                    pair = (k * n_modes + j) * size
                    with code.loop(size) as i:
                        gap[i] = code.dot(maps.at((pair + i) * size), u, size, shifts[pair + i])
                    spread = DEGREES + code.dot(gap, gap, size)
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
    entries = [density.compiled, density.state, len(mixture), *arrays, mixture.n_dense]
    cost = len(mixture) * (density.cost + density.size * mixture.n_dense / 20)
    return NativeFunction(_folded_density(), density.size, entries, cost)
