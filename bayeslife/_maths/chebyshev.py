"""Chebyshev series through a function's values."""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from bayeslife._support.types import Array


@cache
def nodes(n: int) -> tuple[Array, Array]:
    """Chebyshev points, ends included, and the matrix from the values there to a series' coefficients."""
    points = chebpts2(n)
    return points, np.linalg.inv(chebvander(points, n - 1))


def basis(x: Array, n: int) -> Array:
    """The first `n` Chebyshev polynomials, on a new first axis."""
    return np.moveaxis(chebvander(x, n - 1), -1, 0)
