"""Survival functions as the textbooks and SciPy give them, each with the shapes that the stories take as true."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special, stats

KNOTS = np.array([1.0, 7.0, 30.0])


class Textbook(NamedTuple):
    name: str
    # Of the age over the scale, and the shapes.
    survival: Callable
    shapes: dict
    # The density and its slope are 0 at age 0, whatever the stories add to the first shape.
    starts_smoothly: bool = False
    location: str = "scale"
    # The scale that gives a median life of roughly 1.
    scale: float = 1.0
    # A formula for a shape that may be negative is not on the log scale.
    is_positive: bool = True


def _weibull(u, shape):
    return np.exp(-(u**shape))


def _lognormal(u, sigma):
    return special.ndtr(-np.log(u) / sigma)


def _loglogistic(u, shape):
    return 1 / (1 + u**shape)


def _generalized_gamma(u, sigma, Q):
    tail = special.gammaincc if Q > 0 else special.gammainc
    return tail(Q**-2, u ** (Q / sigma) / Q**2)


def _uw_gl(u, shape, lambda3, lambda4):
    s = _weibull(u, shape)
    return (1 - (1 - s) ** lambda3 + s**lambda4) / 2


def _royston_parmar(t, gamma0, slope1, slope2):
    """The log cumulative hazard is a natural cubic spline in log time, so it is straight past the end knots."""
    knots, x = np.log(KNOTS), np.log(t)
    middle, inside = knots[[0, -1]].mean(), np.clip(x, knots[0], knots[-1])
    # The slope passes from the first value to the second along this quadratic spline, which goes from 0 to 1.
    turn = interpolate.BSpline(np.repeat(knots, [3, 1, 3]), [0.0, 0.0, 1.0, 1.0], 2).antiderivative()
    rise = slope1 * (x - middle) + (slope2 - slope1) * (
        turn(inside) - turn(middle) + np.maximum(x - inside, 0)
    )
    return np.exp(-np.exp(gamma0 + rise))


_BOOKS = [
    Textbook("exponential", lambda u: np.exp(-u), {}),
    Textbook("weibull", _weibull, {"shape": 2.6}, True),
    Textbook("gamma", lambda u, shape: special.gammaincc(shape, u), {"shape": 3.5}, True, scale=0.3),
    Textbook("loglogistic", _loglogistic, {"shape": 3.0}, True),
    Textbook("lognormal", _lognormal, {"sigma": 0.6}, True, "mu"),
    Textbook("generalized_gamma", _generalized_gamma, {"sigma": 0.5, "Q": 0.4}, True, "mu"),
    Textbook(
        "inverse_gaussian",
        lambda u, shape: stats.invgauss.sf(u, 1 / shape, scale=shape),
        {"shape": 2.5},
        True,
    ),
    Textbook("birnbaum_saunders", lambda u, shape: stats.fatiguelife.sf(u, shape), {"shape": 0.6}, True),
    Textbook(
        "gompertz",
        lambda u, shape: np.exp(-np.expm1(shape * u) / shape),
        {"shape": 3.0},
        scale=2.5,
        is_positive=False,
    ),
    Textbook("exponential_power", lambda u, shape: stats.exponpow.sf(u, shape), {"shape": 0.8}, scale=2.0),
    Textbook("half_cauchy", stats.halfcauchy.sf, {}, scale=0.6),
    Textbook(
        "exponentiated_weibull",
        lambda u, shape, power: stats.exponweib.sf(u, power, shape),
        {"shape": 2.0, "power": 0.5},
        scale=1.5,
    ),
    Textbook("uw_gl", _uw_gl, {"shape": 1.5, "lambda3": 8.0, "lambda4": 5.0}),
    Textbook("royston_parmar", _royston_parmar, {"slope1": 0.9, "slope2": 2.0}, location="gamma0"),
]
WEAR_OUT = {
    "steep weibull": Textbook("weibull", _weibull, {"shape": 7.0}, True),
    "steep lognormal": Textbook("lognormal", _lognormal, {"sigma": 0.18}, True, "mu"),
    "steep loglogistic": Textbook("loglogistic", _loglogistic, {"shape": 9.0}, True),
}
TEXTBOOK = {book.name: book for book in _BOOKS} | WEAR_OUT
TEXTBOOK["early weibull"] = Textbook("weibull", _weibull, {"shape": 0.7})
