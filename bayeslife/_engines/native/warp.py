"""Fold the modes of a posterior onto one another, so that a single NUTS chain covers them all.

This is the Warp-U transformation of Wang, Jones and Meng, "Warp Bridge Sampling: The Next Generation". Each
mode k has a map ``y = centre_k + root_k @ u`` and a share ``r_k(y)`` of every point, the shares adding to 1.
NUTS samples u from ``sum_k p(y_k) r_k(y_k) |root_k|``, which is close to one standard normal, and k is then
drawn in proportion to the terms. The resulting y follows p exactly, however rough the maps and shares are.

A mode that is nearly empty is left out of the sum that NUTS follows, since it would cost as much as any other
in every step. Its term is computed at the draws alone, which weighs it by importance sampling.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from bayeslife._engines.native.compiler import Compiled
from bayeslife._engines.native.density import NativeFunction, finish
from bayeslife._engines.native.writing import Function, Memory
from bayeslife._search.mixture import DEGREES, Mixture
from bayeslife._support.types import Array, Value

# NUTS follows the modes that are thought to hold this share.
LEAST_FOLLOWED = 2e-3


class _State(NamedTuple):
    density: Value
    density_state: Value
    n_modes: Value
    # The modes that are followed come first.
    n_followed: Value
    n_dense: Value
    centres: Value
    roots: Value
    log_sizes: Value
    levels: Value
    # From mode k's coordinates to mode j's, for each pair.
    maps: Value
    shifts: Value
    power: Value


def _write_terms(
    code: Function, size: Value, u: Memory, state: _State, terms: Memory, slopes: Memory
) -> None:
    """Fill in each followed mode's log term and, row by row, its gradient in u."""
    n_modes, n_dense, power = state.n_modes, state.n_dense, code.array(state.power)[0]
    centres, roots, log_sizes = map(code.array, (state.centres, state.roots, state.log_sizes))
    levels, maps, shifts = map(code.array, (state.levels, state.maps, state.shifts))
    point, gradient, gap, rivals, scratch = (code.zeros(n) for n in (size, size, size, size, 2))
    with code.loop(state.n_followed) as k:
        slope = slopes.at(k * size)
        with code.loop(size) as i:
            row = roots.at((k * size + i) * size)
            own = code.where(i < n_dense, 0.0, row[i] * u[i])
            point[i] = code.dot(row, u, n_dense, centres[k * size + i] + own)
        status = code.call(
            state.density, size, point.address, gradient.address, scratch.address, state.density_state
        )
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
        state, result = code.record(_State, table), code.array(gradient)
        terms, slopes, sums = code.zeros(state.n_followed), code.zeros(state.n_followed * size), code.zeros(2)
        _write_terms(code, size, code.array(point), state, terms, slopes)
        sums[0] = -np.inf
        with code.loop(state.n_followed) as k:
            sums[0] = code.maximum(sums[0], terms[k])
        with code.loop(state.n_followed) as k:
            sums[1] += code.exp(terms[k] - sums[0])
        value = sums[0] + code.log(sums[1])
        code.clear(result, size)
        with code.loop(state.n_followed) as k:
            code.add_scaled(result, code.exp(terms[k] - value), slopes.at(k * size), size)
        finish(code, size, value, result, output)

    return Compiled(5, write)


def is_followed(mixture: Mixture) -> Array:
    return mixture.weights >= LEAST_FOLLOWED


def fold(density: NativeFunction, mixture: Mixture) -> NativeFunction:
    """The log density of u. With all modes followed, it has the same normalising constant as `density`."""
    order, n_followed = np.argsort(~is_followed(mixture), kind="stable"), int(is_followed(mixture).sum())
    centres, roots, log_sizes = mixture.centres[order], mixture.roots[order], mixture.log_sizes[order]
    inverses = np.linalg.inv(roots)
    state = _State(
        *(
            density.compiled,
            density.state,
            len(mixture),
            n_followed,
            mixture.n_dense,
            centres,
            roots,
            log_sizes,
        ),
        levels=np.log(mixture.weights[order]) - log_sizes,
        maps=inverses[None] @ roots[:, None],
        shifts=np.einsum("jab,kjb->kja", inverses, centres[:, None] - centres[None]),
        power=np.array([(density.size + DEGREES) / 2]),
    )
    cost = n_followed * (density.cost + density.size * mixture.n_dense / 20)
    return NativeFunction(_folded_density(), density.size, state, cost)
