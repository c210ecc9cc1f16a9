"""The families, parameters and times that the harness covers. A newly registered family joins by itself."""

import itertools
from functools import cache

import numpy as np
import pytest

import bayeslife as bl
from bayeslife._distribution import evaluate
from bayeslife._families.combinators.competing import FailureModes
from bayeslife._families.registry import REGISTRY
from bayeslife._maths.ops import NUMPY


class Lomax(bl.Family):
    """A user's own family, with the least that must be declared."""

    name = "lomax"
    parameters = (bl.Parameter("scale", "scale"), bl.Parameter("index"))

    def logpdf(self, xp, t, scale, index):
        return xp.log(index) - xp.log(scale) - (index + 1) * xp.softplus(xp.log(t) - xp.log(scale))

    def logsf(self, xp, t, scale, index):
        return -index * xp.softplus(xp.log(t) - xp.log(scale))


LOMAX = Lomax()
SPLINE = bl.royston_parmar(knots=[0.4, 1.5, 3.0, 11.0])
COMPETING = FailureModes({"wear out": bl.family("weibull"), "shock": bl.family("exponential")})
FAMILIES = [
    *(SPLINE if name == SPLINE.name else family for name, family in REGISTRY.items()),
    LOMAX,
    bl.exponentiated(LOMAX),
    bl.exponentiated("gamma"),
    bl.beta_generated("weibull"),
    bl.ur_gl("lognormal"),
    bl.with_threshold("weibull"),
    bl.with_cure("loglogistic"),
    COMPETING,
]
every_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
METHODS = ("logpdf", "logcdf", "logsf")

# An ordinary value, then a low and a high extreme; by the parameter's name, or else by its role.
_VALUES = {
    "lambda3": (2.6, 0.04, 903.0),
    "scale": (2.5, 1e-6, 1e8),
    "rate": (0.4, 1e-8, 1e6),
    "log_scale": (0.9, -14.0, 18.0),
    "log_hazard": (-0.3, -9.0, 5.0),
    "positive": (0.7, 0.05, 60.0),
    "exponent": (1.7, 0.1, 25.0),
    "inverse_exponent": (0.6, 0.04, 10.0),
    "real": (0.6, -3.0, 8.0),
    "time": (1.5, -40.0, 300.0),
    "probability": (0.3, 1e-9, 0.99),
    "threshold": (0.8, 0.0, 50.0),
}
_TAILS = np.log([1e-100, 1e-30, 1e-12, 1e-3, 0.2, 0.47])


def _values(parameter):
    return _VALUES.get(parameter.name) or _VALUES[parameter.role]


def ordinary(family):
    """Everyday parameters, no two of them equal."""
    return [_values(parameter)[0] * (1 + i / 7) for i, parameter in enumerate(family.parameters)]


def parameter_sets(family):
    """The ordinary parameters, the location at its extremes, and every corner of the other parameters."""
    usual, is_location = ordinary(family), [parameter.is_location for parameter in family.parameters]
    sets = [tuple(usual)]
    for moved in (True, False):
        choices = [
            _values(parameter)[1:] if flag == moved else [value]
            for parameter, flag, value in zip(family.parameters, is_location, usual, strict=True)
        ]
        sets += itertools.product(*choices)
    return list(dict.fromkeys(sets))


@cache
def probabilities(family):
    """Columns of log CDF, log survival and parameters, from the 1e-100 quantile to survival 1e-100."""
    logp = np.concatenate([_TAILS, NUMPY.log1p(-np.exp(_TAILS))])
    logq = np.roll(logp, len(_TAILS))
    return np.array(
        [(p, q, *params) for params in parameter_sets(family) for p, q in zip(logp, logq, strict=True)]
    ).T


@cache
def grid(family):
    """Columns of time and parameters at `probabilities`, as far as doubles reach inside the support."""
    logp, logq, *params = probabilities(family)
    t = np.clip(evaluate.quantile(family, logp, logq, params), 1e-250, 1e250)
    start = evaluate.quantile(family, -np.inf, 0.0, params)
    return np.unique([np.maximum(t, start * (1 + 1e-6)), *params], axis=1)


def table(*columns):
    """Columns that hold every combination of the given values."""
    return np.array([column.ravel() for column in np.meshgrid(*columns)], dtype=float)


def assert_close(actual, expected, tolerance, columns):
    """Like NumPy's, but with a tolerance for each row, and naming the rows that fail."""
    actual = np.broadcast_to(actual, np.shape(expected))
    with np.errstate(invalid="ignore"):
        wrong = np.flatnonzero(~((actual == expected) | (np.abs(actual - expected) <= tolerance)))
    lines = [f"at {columns[:, i].tolist()}: {actual[i]:.12g}, not {expected[i]:.12g}" for i in wrong[:6]]
    assert not lines, f"{len(wrong)} of {len(expected)} rows are wrong\n" + "\n".join(lines)
