"""Continued fractions of vectors, with their derivatives, taken as far as the slowest lane needs."""

from collections.abc import Callable

import numpy as np

from bayeslife._compiler.ir import VECTOR, Function
from bayeslife._maths.incomplete import Fraction
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._support.types import Value

# Terms between two tests of convergence.
_STRIDE = 3
# The terms needed grow as the cube root of the shapes, so this serves shapes up to about 1e10.
_MOST_STRIDES = 10_000
_TOLERANCE, _SLOPE_TOLERANCE = 1e-14, 1e-11


def _with_slopes(xp: Trace, values: list[Value], shapes: list[Value]) -> list[Value]:
    """The first value and its derivative in each shape, then the second likewise, and so on."""
    return [x for value in values for x in (value, *(xp.derivatives([value], shape)[0] for shape in shapes))]


def _next(
    code: Function, a: list[Value], b: list[Value], older: list[Value], old: list[Value]
) -> list[Value]:
    """Wallis's recurrence, ``b old + a older``, on lists of a value and its derivatives."""
    slopes = [
        code.multiply_add(
            b[0], old[k], code.multiply_add(b[k], old[0], code.multiply_add(a[0], older[k], older[0] * a[k]))
        )
        for k in range(1, len(old))
    ]
    return [code.multiply_add(b[0], old[0], older[0] * a[0]), *slopes]


def evaluate(
    define: Callable[..., Fraction], n_shapes: int, code: Function, *arguments: Value
) -> list[Value]:
    """A fraction, and its log's derivatives in the first `n_shapes` arguments; NaN if it does not settle."""
    xp, width = Trace(), 1 + n_shapes
    [n], inputs = xp.inputs(1), xp.inputs(len(arguments))
    fraction = define(xp, *inputs)
    opening = Program(xp, inputs, _with_slopes(xp, [fraction.first, *fraction.opening], inputs[:n_shapes]))
    terms = Program(xp, [n, *inputs], _with_slopes(xp, list(fraction.terms(n)), inputs[:n_shapes]))

    def split(values: list[Value]) -> list[list[Value]]:
        vectors = [code.constant(value, VECTOR) for value in values]
        return [vectors[k : k + width] for k in range(0, len(vectors), width)]

    def size(x: Value) -> Value:
        return code.on_vectors("fabs", x)

    first, a, b, one = split([*opening.replay(code, arguments), 1.0, *[0.0] * n_shapes])
    # The term reached, 1 in each unsettled lane, and the last two convergents' numerators and denominators.
    state = [one[0], one[0], *first, *_next(code, a, b, one, first), *one, *b]
    with code.loop(_MOST_STRIDES, state, only_while=lambda: code.any_lane(state[1] > 0)):
        count, (old_top, top, old_bottom, bottom) = state[0], split(state[2:])
        for _ in range(_STRIDE):
            count = count + 1
            a, b = split(terms.replay(code, [count, *arguments]))
            old_top, top = top, _next(code, a, b, old_top, top)
            old_bottom, bottom = bottom, _next(code, a, b, old_bottom, bottom)
        scale = 1 / bottom[0]
        old_top, top, old_bottom, bottom = split([x * scale for x in (*old_top, *top, *old_bottom, *bottom)])
        is_moving = size(top[0] * old_bottom[0] - old_top[0]) > _TOLERANCE * size(old_top[0])
        # At a whole shape the fraction ends, but its derivative does not.
        for k in range(1, width):
            parts = (top[k] - top[0] * bottom[k]) * old_bottom[0] + top[0] * old_bottom[k], old_top[k]
            is_moving |= size(parts[0] - parts[1]) > _SLOPE_TOLERANCE * (size(old_top[0]) + size(parts[1]))
        state[:] = [count, code.where(is_moving, 1.0, 0.0), *old_top, *top, *old_bottom, *bottom]
    _, top, _, bottom = split(state[2:])
    value, inverse = code.where(state[1] > 0, np.nan, top[0]), 1 / top[0]
    return [value, *(top[k] * inverse - bottom[k] for k in range(1, width))]
