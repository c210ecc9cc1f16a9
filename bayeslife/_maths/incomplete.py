"""Logs of the incomplete gamma and beta functions, in both tails.

A back end's own functions serve until they underflow. That far out, a few terms of the continued fractions
are exact to rounding.
"""

from collections.abc import Callable
from typing import NamedTuple

from bayeslife._maths.ops import NEGLIGIBLE, Ops
from bayeslife._support.types import Value

_FAR = -500.0


class Fraction(NamedTuple):
    """``first + a_1 / (b_1 + a_2 / (b_2 + ...))``: `opening` is the first pair, and `terms` gives the n-th."""

    first: Value
    opening: tuple[Value, Value]
    terms: Callable[[Value], tuple[Value, Value]]

    def cut_short(self, length: int) -> Value:
        rest: Value = 0.0
        for numerator, denominator in [*map(self.terms, range(length, 1, -1)), self.opening]:
            rest = numerator / (denominator + rest)
        return self.first + rest


def gamma_fraction(xp: Ops, a: Value, x: Value, side: Value) -> Fraction:
    """``x^a exp(-x) / Gamma(a)`` over P(a, x) if `side` is 1, and over Q(a, x) if it is -1.

    The first follows from the recurrence of Kummer's function. The second is the even part of DLMF 8.9.2.
    """
    first, pace = xp.where(side > 0, a - x, x - a + 1), xp.where(side > 0, 1.0, 2.0)

    def terms(n: Value) -> tuple[Value, Value]:
        return n * xp.where(side > 0, x, a - n), first + n * pace

    return Fraction(first, terms(1), terms)


def beta_fraction(xp: Ops, a: Value, b: Value, x: Value, y: Value) -> Fraction:
    """``x^a y^b / (a B(a, b))`` over I_x(a, b), where y = 1 - x.

    It is the even part of DLMF 8.17.22, arranged so that no digits cancel when x is near 1.
    """
    gap = a * y - b * x + 1

    def terms(n: Value, factor: Value = None) -> tuple[Value, Value]:
        inverse = 1 / (a + (2 * n - 1))
        shared = n * (b - n) * x * inverse
        numerator = shared * x * (a + b + (n - 1)) * inverse * (a + (n - 1) if factor is None else factor)
        return numerator, n + shared + (a + n) * (gap + n * (1 + y)) * (1 / (a + (2 * n + 1)))

    return Fraction(gap / (a + 1), terms(1, 1.0), terms)


def log_gamma_tails(xp: Ops, a: Value, logx: Value) -> tuple[Value, Value]:
    """The logs of P(a, x) and Q(a, x)."""
    x = xp.exp(xp.minimum(logx, 300.0))
    lead = a * logx - x - xp.gammaln(a)
    is_lower = x < a
    is_far = (lead < _FAR) | (logx < NEGLIGIBLE)
    side = xp.where(is_lower, 1.0, -1.0)

    near = xp.log_gamma_tail(a, xp.where(is_far, a, x), side)

    far_x = xp.where(is_far, x, xp.where(is_lower, 0.0, 2 * a + 500))
    far = lead - xp.log(gamma_fraction(xp, a, far_x, side).cut_short(3))
    return xp.both_tails(is_lower, xp.where(is_far, far, near))


def log_beta_tails(xp: Ops, a: Value, b: Value, logx: Value, log1mx: Value) -> tuple[Value, Value]:
    """The logs of I_x(a, b) and 1 - I_x(a, b)."""
    lead = a * logx + b * log1mx - xp.betaln(a, b)
    is_lower = logx - log1mx < xp.log(a) - xp.log(b)
    p, q, logx = xp.where(is_lower, a, b), xp.where(is_lower, b, a), xp.where(is_lower, logx, log1mx)
    x = xp.exp(logx)
    is_far = (lead < _FAR) | (logx < NEGLIGIBLE)

    near = xp.log_beta_tail(a, b, xp.where(is_far, p / (a + b), x), xp.where(is_lower, 1.0, -1.0))

    far_x = xp.where(is_far, x, 0.0)
    far = lead - xp.log(p * beta_fraction(xp, p, q, far_x, 1 - far_x).cut_short(2))
    return xp.both_tails(is_lower, xp.where(is_far, far, near))
