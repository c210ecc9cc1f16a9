"""Combinations that once went wrong and are rarely drawn, written out so that no change to the draws loses them."""

import io

import numpy as np
import pandas as pd
from combination_cases import LIMIT, SPLINE_KNOTS, VISITS, Case, Life

import bayeslife as bl

_SPELLS = pd.read_csv(
    io.StringIO("""
    unit entry  time cause     x     z g site count    w
       0   0.0   2.1     -  0.31 -0.42 a    p     1  0.6
       0   2.1   7.4     A -1.20 -0.42 a    p     1  0.6
       1   0.0   3.8     B  0.85  0.17 b    q     2  1.4
       2   0.0   1.3     - -0.47  0.55 c    r     1  1.9
       2   1.3   4.2     -  1.63  0.55 c    r     1  1.9
       2   4.2  12.6     B  0.12  0.55 c    r     1  1.9
       3   0.0  18.3     A  1.08 -0.09 a    s     3  0.8
       4   0.0   2.7     - -0.76  0.33 b    p     1  1.1
       4   2.7   5.9     B  0.44  0.33 b    p     1  1.1
       5   0.0   4.4     A -1.51 -0.61 c    q     2  0.5
       6   0.0   6.5     -  0.58  0.02 a    r     1  1.6
       6   6.5  14.1     A -0.23  0.02 a    r     1  1.6
       7   0.0   8.2     B -0.94  0.71 b    s     1  0.9
       8   0.0  10.7     A  0.27 -0.28 c    p     2  1.2
       9   0.0   3.6     -  1.35  0.12 a    q     1  1.7
       9   3.6  27.5     B -0.66  0.12 a    q     1  1.7
      10   0.0   6.3     A -0.15 -0.37 b    r     1  0.7
      11   0.0  11.2     B  0.73  0.46 c    s     3  1.3
    """),
    sep=r"\s+",
    na_values="-",
)


def _watched(lower, upper):
    """The spells, with these bounds on the failures. One that is found after the last visit has no cause."""
    failed = _SPELLS["cause"].notna()
    return _SPELLS.drop(columns="time").assign(
        lower=np.where(failed, np.maximum(lower, _SPELLS["entry"]), _SPELLS["time"]),
        upper=np.where(failed, upper, np.inf),
        cause=_SPELLS["cause"].where(np.isfinite(upper)),
    )


_T = _SPELLS["time"].to_numpy()
_NEXT_VISIT = np.searchsorted(VISITS, _T)
_LOOK = np.resize([4.0, 13.0, 9.0, 6.0, 15.0], len(_T))
_WEIBULL = Life((bl.family("weibull"),))
_IN_SPELLS = {"mode": "cause", "weights": "w", "id": "unit"}

# A changing covariate ages one mode by exposure, and multiplies the other's hazard.
MIXED_EFFECTS = Case(
    1,
    {"A": _WEIBULL, "B": Life((bl.m_spline(knots=[*SPLINE_KNOTS, 200.0]),))},
    "inspected",
    _watched(VISITS[_NEXT_VISIT - 1], VISITS[_NEXT_VISIT]),
    _IN_SPELLS | {"formula": "x + I(z**2) + (1 | site)"},
)
# The steps of a piecewise-constant hazard move with exposure, within the interval that a mode is integrated over.
MOVING_STEPS = Case(
    2,
    {"A": Life((bl.m_spline(knots=[*SPLINE_KNOTS, 200.0], degree=0),)), "B": _WEIBULL},
    "limit",
    _watched(np.where(_T < LIMIT, 0, _T), np.maximum(_T, LIMIT)),
    _IN_SPELLS | {"formula": "x + (1 | site/g)", "effect": "time"},
)
CORRELATED_EFFECTS = Case(
    3,
    {"": _WEIBULL},
    "once",
    _SPELLS[["x", "z", "g", "site"]].assign(
        lower=np.where(_T <= _LOOK, 0, _LOOK), upper=np.where(_T <= _LOOK, _LOOK, np.inf)
    ),
    {"formula": "x + g + (1 + x | site)"},
)
