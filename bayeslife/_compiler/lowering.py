"""Rewrite a program in terms of the vector routines, so that a value and its derivatives share their terms."""

import math
from functools import lru_cache

from bayeslife._maths.ops import LOG_SQRT_2PI, trigamma_by_series
from bayeslife._maths.program import Program, Steps
from bayeslife._maths.trace import Node, Trace
from bayeslife._support.types import Value


class _Lowering(Trace):
    """A trace in which compounds are written out. A routine's k-th result is the operation ``name.k``."""

    def __init__(self) -> None:
        super().__init__(expand=True)
        self.constants: set[Node] = set()

    def _results(self, name: str, count: int, *arguments: Value) -> list[Value]:
        return [self.apply(f"{name}.{k}", *arguments) for k in range(count)]

    def _size(self, x: Value) -> Value:
        """|x|, as the same node for x and -x."""
        while isinstance(x, Node) and x.name == "neg":
            x = x.arguments[0]
        if isinstance(x, Node) and x.name == "sub":
            a, b = sorted(x.arguments, key=lambda node: getattr(node, "index", -1))
            x = a - b
        return self.abs(x)

    def sigmoid(self, x: Value) -> Value:
        small = self.exp(-self._size(x))
        return self.where(x < 0, small, 1.0) * (1 / (1 + small))

    def softplus(self, x: Value) -> Value:
        return self.maximum(x, 0.0) + self.log1p(self.exp(-self._size(x)))

    def logaddexp(self, a: Value, b: Value) -> Value:
        return self.maximum(a, b) + self.log1p(
            self.where(self.equal(a, b), 1.0, self.exp(-self._size(a - b)))
        )

    def log1mexp(self, x: Value) -> Value:
        return self.apply("log1mexp.0", x)

    def log1mexp_slope(self, x: Value) -> Value:
        return self.apply("log1mexp.1", x)

    def exp(self, x: Value) -> Value:
        """A bound is applied afterwards, so that all bounded forms of a value share its exponential."""
        if isinstance(x, Node) and x.name in ("minimum", "maximum"):
            value, bound = x.arguments
            if not isinstance(bound, Node) or bound in self.constants:
                return self.apply(x.name, self.exp(value), self.exp(bound))
        return self.apply("exp", x)

    def sinh(self, x: Value) -> Value:
        excess = self.expm1(self._size(x))
        return self.where(x < 0, -0.5, 0.5) * (excess + self.where(excess > 1e20, 1.0, excess / (excess + 1)))

    def arctan2(self, a: Value, b: Value) -> Value:
        is_steep = self._size(a) > self._size(b)
        angle = self.arctan(
            self.where(self.equal(a, 0.0), 0.0, self.where(is_steep, -b, a) / self.where(is_steep, a, b))
        )
        turn = self.where(is_steep, math.pi / 2, self.where(b < 0, math.pi, 0.0))
        return angle + self.where(a < 0, -turn, turn)

    def erfcx(self, x: Value) -> Value:
        right = self.apply("positive_erfcx", self._size(x))
        return self.where(x < 0, 2 * self.exp(x * x) - right, right)

    def _normal_parts(self, x: Value) -> tuple[Value, Value, Value]:
        """The smaller tail is the first times the exponential of the second, which is the third."""
        size = self._size(x)
        power = -0.5 * size * size
        return 0.5 * self.apply("positive_erfcx", size * math.sqrt(0.5)), power, self.exp(power)

    def log_ndtr(self, x: Value) -> Value:
        ratio, power, bell = self._normal_parts(x)
        return self.where(x < 0, self.log(ratio) + power, self.log1p(-(ratio * bell)))

    def inverse_mills(self, x: Value) -> Value:
        ratio, _, bell = self._normal_parts(x)
        return (
            math.exp(-LOG_SQRT_2PI)
            * self.where(x < 0, 1.0, bell)
            / self.where(x < 0, ratio, 1 - ratio * bell)
        )

    def trigamma(self, x: Value) -> Value:
        return trigamma_by_series(x)

    def _on_side(self, is_same: Value, tail: Value, *slopes: Value) -> list[Value]:
        """A log tail and its slopes, or else those of the other tail."""
        other = self.log1mexp(tail)
        factor = self.where(is_same, 1.0, -self.exp(tail - other))
        return [self.where(is_same, tail, other), *(factor * slope for slope in slopes)]

    def _gamma_tail(self, a: Value, x: Value, side: Value) -> list[Value]:
        # Q's fraction is slow near 0, while P's leaves few digits for Q if the shape is small.
        is_lower = x < a + self.where(a > 0.05, 2.0, 0.5)
        own_side, logx = self.where(is_lower, 1.0, -1.0), self.log(x)
        # P's first term is taken apart, since the fraction would lose it when a is tiny.
        fraction, slope = self._results("gamma_fraction", 2, self.where(is_lower, a + 1, a), x, own_side)
        ratio = self.where(is_lower, x, a) / fraction
        tail = a * logx - x - self.gammaln(a + 1) + self.where(is_lower, self.log1p(ratio), self.log(ratio))
        slope = logx - self.digamma(a + 1) - self.where(is_lower, slope * ratio / (1 + ratio), slope - 1 / a)
        return self._on_side(self.equal(own_side, side), tail, slope)

    def log_gamma_tail(self, a: Value, x: Value, side: Value) -> Value:
        return self._gamma_tail(a, x, side)[0]

    def log_gamma_tail_slope(self, a: Value, x: Value, side: Value) -> Value:
        return self._gamma_tail(a, x, side)[1]

    def _beta_tail(self, a: Value, b: Value, x: Value, side: Value) -> list[Value]:
        def ordered(is_kept: Value, first: Value, second: Value) -> tuple[Value, Value]:
            return self.where(is_kept, first, second), self.where(is_kept, second, first)

        is_same = x * (a + b + 2) < self.where(side > 0, a, b) + 1
        a_leads = self.where(is_same, side, -side) > 0
        fraction, *slopes = self._results(
            "beta_fraction", 3, *ordered(a_leads, a, b), *ordered(is_same, x, 1 - x)
        )
        (of_a, of_b), (in_a, in_b) = ordered(side > 0, self.log(x), self.log1p(-x)), ordered(a_leads, *slopes)
        # The leading shape's gamma function takes in the fraction's factor of that shape.
        log_beta = self.where(
            a_leads, self.gammaln(a + 1) + self.gammaln(b), self.gammaln(a) + self.gammaln(b + 1)
        )
        return self._on_side(
            is_same,
            a * of_a + b * of_b - (log_beta - self.gammaln(a + b)) - self.log(fraction),
            of_a + self.digamma(a + b) - self.where(a_leads, self.digamma(a + 1), self.digamma(a)) - in_a,
            of_b + self.digamma(a + b) - self.where(a_leads, self.digamma(b), self.digamma(b + 1)) - in_b,
        )

    def log_beta_tail(self, a: Value, b: Value, x: Value, side: Value) -> Value:
        return self._beta_tail(a, b, x, side)[0]

    def log_beta_tail_slope_a(self, a: Value, b: Value, x: Value, side: Value) -> Value:
        return self._beta_tail(a, b, x, side)[1]

    def log_beta_tail_slope_b(self, a: Value, b: Value, x: Value, side: Value) -> Value:
        return self._beta_tail(a, b, x, side)[2]


@lru_cache(maxsize=512)
def lowered(steps: Steps) -> Program:
    """The same function, whose inputs are now the given ones and then the constants."""
    xp = _Lowering()
    given = xp.inputs(steps.n_inputs + steps.n_constants)
    xp.constants.update(given[steps.n_inputs :])
    return Program(xp, given, steps.replay(xp, given))
