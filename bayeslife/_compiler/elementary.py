"""Elementary functions of vectors, good to a few units in the last place.

The C library takes one number at a time, and no library of vector versions is there on every platform.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from bayeslife._compiler.ir import BITS, VECTOR, Function
from bayeslife._maths.ops import LOG_2
from bayeslife._support.types import Array, Value

# Adding this rounds to a whole number, which then stands in the low bits with two exponents' biases.
_ROUNDER = 1.5 * 2.0**52 + 2 * 1023
# log(2) in two parts. The first ends in zeros, so its product with an exponent is exact.
_LOG_2_HIGH = math.floor(LOG_2 * 2**32) / 2**32
_LOG_2_LOW = (LOG_2 - _LOG_2_HIGH) + 2.3190468138462996e-17


def _pattern(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _polynomial(code: Function, x: Value, coefficients: Sequence[float]) -> Value:
    """Horner's rule on the even and odd terms apart, which the processor can work on together."""
    square, halves = x * x, []
    for own in (coefficients[::2], coefficients[1::2]):
        total: Value = own[-1]
        for coefficient in own[-2::-1]:
            total = code.multiply_add(total, square, coefficient)
        halves.append(total)
    return code.multiply_add(halves[1], x, halves[0])


def _interpolated(function: Callable[[Array], Array], degree: int) -> list[float]:
    """The coefficients of a polynomial that follows a smooth function from -1 to 1."""
    return Chebyshev.interpolate(function, degree).convert(kind=Polynomial).coef.tolist()


@cache
def _economised(term: Callable[[int], float], low: float, high: float, length: int) -> list[float]:
    """A short polynomial that is as good as a power series within a range."""
    series = Polynomial([term(n) for n in range(length + 5)])
    return series.convert([low, high], Chebyshev).truncate(length).convert(kind=Polynomial).coef.tolist()


def _exp_term(n: int) -> float:
    return 1 / math.factorial(n + 2)


def _log_term(n: int) -> float:
    return 2 / (2 * n + 3)


def _reduced(code: Function, x: Value) -> tuple[Value, Value]:
    """A whole number k, `raised` by `_ROUNDER`, and a small p such that ``exp(x) = 2^k (1 + p)``."""
    raised = code.multiply_add(x, 1 / LOG_2, _ROUNDER)
    k = raised - _ROUNDER
    r = code.multiply_add(k, -_LOG_2_LOW, code.multiply_add(k, -_LOG_2_HIGH, x))
    series = _polynomial(code, r, _economised(_exp_term, -LOG_2 / 2, LOG_2 / 2, 10))
    return raised, code.multiply_add(r * r, series, r)


def _scaled(x: Value, raised: Value) -> Value:
    """``x 2^k`` in two steps, so that it underflows gradually and overflows no sooner than it must."""
    both = raised.viewed(BITS)
    half = both.shifted(-1)
    return x * half.shifted(52).viewed(VECTOR) * (both - half).shifted(52).viewed(VECTOR)


def exp(code: Function, x: Value) -> Value:
    raised, p = _reduced(code, code.clip(x, -750.0, 710.0))
    return _scaled(1 + p, raised)


def expm1(code: Function, x: Value) -> list[Value]:
    """exp(x) - 1, and its derivative."""
    raised, p = _reduced(code, code.clip(x, -750.0, 710.0))
    half = (code.maximum(raised, _ROUNDER - 60).viewed(BITS) - 1024).shifted(52).viewed(VECTOR)
    excess = code.where(code.equal(raised, _ROUNDER), p, 2 * code.multiply_add(half, p, half - 0.5))
    return [excess, _scaled(1 + p, raised)]


def log(code: Function, x: Value, share: Value = 0.0) -> Value:
    """``log(x)``, with the `share` of x that rounding took from it put back."""
    state = [x, code.constant(2.0**52 + 1023, VECTOR), code.constant(share, VECTOR)]
    is_normal = (x >= 2.0**-1022) & (x < np.inf)
    with code.when(code.any_lane(~is_normal), state):
        # A bias that is not finite carries through to the result.
        special_bias = code.where(code.equal(x, 0.0), np.inf, code.where(x < 0, np.nan, -x))
        bias = code.where((x > 0) & (x < np.inf), 2.0**52 + 1077, special_bias)
        state[:] = map(partial(code.where, is_normal), state, (x * 2.0**54, bias, 0.0))
    x, bias, share = state
    bits = x.viewed(BITS) + (_pattern(1.0) - _pattern(math.sqrt(0.5)))
    k = (bits.shifted(-52) | _pattern(2.0**52)).viewed(VECTOR) - bias
    # x = 2^k (1 + f), and log(1 + f) = 2 arctanh(s) = f - s (f - s^2 (2/3 + 2/5 s^2 + ...)).
    f = ((bits & (2**52 - 1)) + _pattern(math.sqrt(0.5))).viewed(VECTOR) - 1
    s = f / (2 + f)
    square = s * s
    series = _polynomial(code, square, _economised(_log_term, 0, (3 - math.sqrt(8)) ** 2, 7))
    small = code.multiply_add(k, _LOG_2_LOW, share)
    return code.multiply_add(
        k, _LOG_2_HIGH, f + code.multiply_add(s, code.multiply_add(square, series, -f), small)
    )


def log1p(code: Function, x: Value) -> Value:
    total = 1 + x
    return log(code, total, (x - (total - 1)) / total)


def log1mexp(code: Function, x: Value) -> list[Value]:
    """log(1 - exp(x)), and its derivative."""
    raised, p = _reduced(code, code.clip(x, -750.0, 710.0))
    power, is_near = _scaled(1 + p, raised), code.equal(raised, _ROUNDER)
    rest = code.where(is_near, -p, 1 - power)
    inverse = 1 / rest
    return [log(code, rest, code.where(is_near, 0.0, (1 - rest) - power) * inverse), -power * inverse]


def arctan(code: Function, x: Value) -> Value:
    size = code.on_vectors("fabs", x)
    small = code.where(size > 1, 1 / size, size)

    def remainder(t: Array) -> Array:
        """(arctan(x) / x - 1) / x^2, where t = 2 x^2 - 1."""
        return -special.hyp2f1(1, 1.5, 2.5, -(t + 1) / 2) / 3

    square = small * small
    angle = code.multiply_add(
        small * square, _polynomial(code, 2 * square - 1, _interpolated(remainder, 20)), small
    )
    return code.on_vectors("copysign", code.where(size > 1, math.pi / 2 - angle, angle), x)


def positive_erfcx(code: Function, x: Value) -> Value:
    """erfcx(x) for x >= 0. Times 1 + 2x, it is nearly constant, and smooth in (x - 4) / (x + 4)."""

    def steadied(t: Array) -> Array:
        x = 4 * (1 + t) / (1 - t)
        return (1 + 2 * x) * special.erfcx(x)

    return 0.5 * _polynomial(code, 1 - 8 / (x + 4), _interpolated(steadied, 23)) / (x + 0.5)
