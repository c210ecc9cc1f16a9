"""The reductions over draws that large predictions spend their time in. An engine may offer faster ones."""

import numpy as np

from bayeslife._maths import chebyshev
from bayeslife._support.chunks import chunks
from bayeslife._support.types import Array

# Draws whose polynomials stay in cache.
_DRAWS = 256


def order_statistics(values: Array, ranks: Array) -> Array:
    """By row of a matrix, the values that would stand at some ascending places if the row were sorted."""
    return np.sort(values)[:, ranks]


def chebyshev_sums(places: Array, n: int, weights: Array) -> Array:
    """The first `n` polynomials at `places` (row, draw), summed with `weights` (set, draw): by row, term and set."""
    sums = np.zeros((n * len(places), len(weights)))
    for draws in chunks(places.shape[1], _DRAWS):
        sums += chebyshev.basis(places[:, draws], n).reshape(len(sums), -1) @ weights[:, draws].T
    return sums.reshape(n, len(places), -1).swapaxes(0, 1)
