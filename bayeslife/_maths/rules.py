"""The derivative of each operation: ``RULES[name][i](xp, result, *arguments)`` for argument ``i``."""

import math
from collections.abc import Callable
from functools import partial

from bayeslife._maths.ops import Operation, Ops
from bayeslife._support.types import Value


def _log_difference(xp: Ops, result: Value, tail: Callable[[Value], Value], shape: Value) -> Value:
    """An incomplete function's derivative in a shape, which has no closed form; good to about 1e-8."""
    step = 1e-4 * shape / xp.sqrt(1 + shape)
    return result * (xp.log(tail(shape + step) / tail(shape - step)) / (2 * step))


def _gamma_density(xp: Ops, a: Value, x: Value) -> Value:
    return xp.exp((a - 1) * xp.log(x) - x - xp.gammaln(a))


def _beta_density(xp: Ops, a: Value, b: Value, x: Value) -> Value:
    return xp.exp((a - 1) * xp.log(x) + (b - 1) * xp.log1p(-x) - xp.betaln(a, b))


RULES: dict[str, tuple[Operation, ...]] = {
    "add": (lambda xp, y, a, b: 1.0, lambda xp, y, a, b: 1.0),
    "sub": (lambda xp, y, a, b: 1.0, lambda xp, y, a, b: -1.0),
    "mul": (lambda xp, y, a, b: b, lambda xp, y, a, b: a),
    "truediv": (lambda xp, y, a, b: 1 / b, lambda xp, y, a, b: -y / b),
    "neg": (lambda xp, y, x: -1.0,),
    "exp": (lambda xp, y, x: y,),
    "expm1": (lambda xp, y, x: xp.exp(x),),
    "log": (lambda xp, y, x: 1 / x,),
    "log1p": (lambda xp, y, x: 1 / (1 + x),),
    "sqrt": (lambda xp, y, x: 0.5 / y,),
    "sin": (lambda xp, y, x: xp.sin(x + math.pi / 2),),
    "sinh": (lambda xp, y, x: xp.sqrt(1 + y * y),),
    "arctan": (lambda xp, y, x: 1 / (1 + x * x),),
    "arctan2": (lambda xp, y, a, b: b / (a * a + b * b), lambda xp, y, a, b: -a / (a * a + b * b)),
    "gammaln": (lambda xp, y, x: xp.digamma(x),),
    "digamma": (lambda xp, y, x: xp.trigamma(x),),
    "erfcx": (lambda xp, y, x: 2 * x * y - 2 / math.sqrt(math.pi),),
    "log_ndtr": (lambda xp, y, x: xp.inverse_mills(x),),
    "inverse_mills": (lambda xp, y, x: -y * (x + y),),
    "sigmoid": (lambda xp, y, x: y * xp.sigmoid(-x),),
    "softplus": (lambda xp, y, x: xp.sigmoid(x),),
    "logaddexp": (lambda xp, y, a, b: xp.sigmoid(a - b), lambda xp, y, a, b: xp.sigmoid(b - a)),
    "log1mexp": (lambda xp, y, x: -xp.exp(x - y),),
    "log1mexp_neg_exp": (lambda xp, y, x: xp.exp(x - y - xp.exp(xp.minimum(x, 600.0))),),
    "gammainc": (
        lambda xp, y, a, x: _log_difference(xp, y, lambda moved: xp.gammainc(moved, x), a),
        lambda xp, y, a, x: _gamma_density(xp, a, x),
    ),
    "gammaincc": (
        lambda xp, y, a, x: _log_difference(xp, y, lambda moved: xp.gammaincc(moved, x), a),
        lambda xp, y, a, x: -_gamma_density(xp, a, x),
    ),
    "betainc": (
        lambda xp, y, a, b, x: _log_difference(xp, y, lambda moved: xp.betainc(moved, b, x), a),
        lambda xp, y, a, b, x: _log_difference(xp, y, lambda moved: xp.betainc(a, moved, x), b),
        lambda xp, y, a, b, x: _beta_density(xp, a, b, x),
    ),
}


def _inverse_rules(rules: tuple[Operation, ...]) -> tuple[Operation, ...]:
    """The rules of a function's inverse in its last argument, by implicit differentiation."""

    def in_last(xp: Ops, x: Value, *arguments: Value) -> Value:
        return 1 / rules[-1](xp, arguments[-1], *arguments[:-1], x)

    def in_shape(rule: Operation, xp: Ops, x: Value, *arguments: Value) -> Value:
        return -rule(xp, arguments[-1], *arguments[:-1], x) * in_last(xp, x, *arguments)

    return (*(partial(in_shape, rule) for rule in rules[:-1]), in_last)


RULES["ndtri_exp"] = _inverse_rules(RULES["log_ndtr"])
RULES |= {f"{name}inv": _inverse_rules(RULES[name]) for name in ("gammainc", "gammaincc", "betainc")}
