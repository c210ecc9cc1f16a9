"""Logs of the incomplete gamma and beta functions, in both tails.

The library functions serve until they underflow. That far out, a few terms of the continued fractions
(DLMF 8.9.1, 8.9.2 and 8.17.22) are exact to rounding.
"""

from bayeslife._maths.ops import NEGLIGIBLE, Ops
from bayeslife._support.types import Value

_FAR = -500.0


def log_gamma_tails(xp: Ops, a: Value, logx: Value) -> tuple[Value, Value]:
    """The logs of P(a, x) and Q(a, x)."""
    x = xp.exp(xp.minimum(logx, 300.0))
    lead = a * logx - x - xp.gammaln(a)
    is_lower = x < a
    is_far = (lead < _FAR) | (logx < NEGLIGIBLE)

    near_x = xp.where(is_far, a, x)
    near = xp.log(xp.where(is_lower, xp.gammainc(a, near_x), xp.gammaincc(a, near_x)))

    low_x = xp.where(is_far & is_lower, x, 0.0)
    high_x = xp.where(is_far & (x >= a), x, 2 * a + 500)
    low, high = a + 6, high_x + 7 - a
    for k in (3, 2, 1):
        low = a + (2 * k - 2) - (a + (k - 1)) * low_x / (a + (2 * k - 1) + k * low_x / low)
        high = high_x + (2 * k - 1) - a - k * (k - a) / high
    far = lead - xp.log(xp.where(is_lower, low, high))
    return xp.both_tails(is_lower, xp.where(is_far, far, near))


def log_beta_tails(xp: Ops, a: Value, b: Value, logx: Value, log1mx: Value) -> tuple[Value, Value]:
    """The logs of I_x(a, b) and 1 - I_x(a, b)."""
    lead = a * logx + b * log1mx - xp.betaln(a, b)
    is_lower = logx - log1mx < xp.log(a) - xp.log(b)
    a, b, logx = xp.where(is_lower, a, b), xp.where(is_lower, b, a), xp.where(is_lower, logx, log1mx)
    x = xp.exp(logx)
    is_far = (lead < _FAR) | (logx < NEGLIGIBLE)

    near = xp.log(xp.betainc(a, b, xp.where(is_far, a / (a + b), x)))

    far_x = xp.where(is_far, x, 0.0)
    fraction: Value = 1.0
    for k in (2, 1, 0):
        even = (k + 1) * (b - (k + 1)) * far_x / ((a + (2 * k + 1)) * (a + (2 * k + 2)))
        odd = (a + k) * (a + b + k) * far_x / ((a + 2 * k) * (a + (2 * k + 1)))
        fraction = 1 - odd / (1 + even / fraction)
    return xp.both_tails(is_lower, xp.where(is_far, lead - xp.log(a * fraction), near))
