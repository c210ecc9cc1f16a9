"""Straighten a posterior by measuring the other coordinates from where the family's shapes put them.

Given its one or two shapes, a flexible family is a plain regression, whose posterior is nearly normal. Its centre
and its widths change with the shapes, along curves that a `Shear` takes out.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeslife._maths.ops import NUMPY, Ops, affine
from bayeslife._support.types import Array, Value

# The curves level off this many SDs from the shapes' centre, past which nothing was measured.
_REACH = 5.0


def _monomials(xp: Ops, standard: Sequence[Value], degree: int) -> list[Value]:
    bounded = [z / xp.sqrt(1 + z * z * _REACH**-2) for z in standard]
    products: dict[tuple[int, ...], Value] = {(): 1.0}
    for n in range(1, degree + 1):
        for factors in itertools.combinations_with_replacement(range(len(bounded)), n):
            products[factors] = products[factors[:-1]] * bounded[factors[-1]]
    return list(products.values())


def terms(xp: Ops, standard: Sequence[Value]) -> tuple[list[Value], list[Value]]:
    """What the centre and the log widths are sums of, given the shapes in SDs.

    Both start with 1. The centre's go on with the shapes themselves, since a ridge runs straight in the end.
    """
    one, *curves = _monomials(xp, standard, 4)
    return [one, *standard, *curves], _monomials(xp, standard, 2)


@dataclass(frozen=True, eq=False)
class Shear:
    """The map ``others = centre(shapes) + axes @ (exp(width(shapes)) * new others)``."""

    # Places among the coordinates.
    shapes: Array
    others: Array
    # The shapes' own centre and SDs.
    middle: Array
    spread: Array
    axes: Array
    # Coefficients of the `terms`, a row for each of the others.
    centre: Array
    width: Array

    def _at(self, xp: Ops, values: Sequence[Value]) -> tuple[list[Value], list[Value]]:
        scaled = zip(self.shapes, self.middle.tolist(), self.spread.tolist(), strict=True)
        of_centre, of_width = terms(xp, [(values[j] - middle) / spread for j, middle, spread in scaled])
        return affine(self.centre, of_centre), affine(self.width, of_width)

    def release(self, xp: Ops, values: list[Value]) -> Value:
        """Turn sheared values into plain ones, in place, and return the log Jacobian."""
        centre, width = self._at(xp, values)
        gaps = affine(self.axes, [values[j] * xp.exp(w) for j, w in zip(self.others, width, strict=True)])
        for j, start, gap in zip(self.others, centre, gaps, strict=True):
            values[j] = start + gap
        return sum(width, float(np.linalg.slogdet(self.axes)[1]))

    def hold(self, points: Array) -> None:
        """Turn plain values, one point a row, into sheared ones, in place."""
        centre, width = (
            np.array([np.broadcast_to(x, len(points)) for x in own])
            for own in self._at(NUMPY, list(points.T))
        )
        gaps = np.linalg.solve(self.axes, points[:, self.others].T - centre)
        points[:, self.others] = (gaps * np.exp(-width)).T
