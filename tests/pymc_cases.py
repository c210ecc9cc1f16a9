"""Models of every kind of data, and ways to run PyMC on them without a compiler."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytensor.compile.mode import Mode
from studies import BASE, mixed_observations, weibull_regression

import bayeslife as bl

# PyTensor's usual rewrites, which is where graphs break, with NumPy in place of compiled code.
UNCOMPILED = Mode("py", "fast_run").excluding("cxx_only")
QUIET = {"progressbar": False, "random_seed": 1}

PRIORS = {
    "Intercept": bl.Prior("Normal", mu=1, sigma=2),
    "x": bl.Prior("Laplace", mu=0, b=1),
    "shape": bl.Prior("Normal", mu=1, sigma=1),
    "threshold": bl.Prior("Exponential", lam=1),
}
INTERVALS = pd.DataFrame({"lower": [1.0, 2, 3], "upper": [2.0, 4, 5]})
LIFE_TABLE = pd.DataFrame({"age": [0.0, 50, 60], "hazard": [0.01, 0.02, 0.05]})
EXTERNAL = pd.DataFrame({"start": [20], "stop": [25], "at_risk": [30], "survivors": [12], "x": [0.5]})


def regression(family="weibull", formula="x", **arguments):
    data = weibull_regression(24).assign(
        w=np.linspace(0.4, 1.6, 24), years=np.linspace(40, 60, 24), rate=0.02
    )
    return bl.Model(data, family, formula=formula, **arguments)


def spells(**arguments):
    data = bl.datasets.load("stanford_heart").iloc[:30].iloc[::-1]
    return bl.Model(data, "lognormal", id="patient", formula="transplant", **arguments)


MODELS = {
    "censored": lambda: bl.Model(BASE, "weibull"),
    "left": lambda: bl.Model({"lower": [0, 0, 3, 4, 6], "upper": [2, 2, 3, 4, np.inf]}, "lognormal"),
    "intervals": lambda: bl.Model(INTERVALS, "weibull"),
    "late intervals": lambda: bl.Model(INTERVALS.assign(entry=0.5), "weibull", fixed={"shape": 2}),
    "modes in intervals": lambda: bl.Model(INTERVALS.assign(mode=list("aba")), "exponential", mode="mode"),
    "mixed": lambda: bl.Model(mixed_observations(15), "uw_gl", formula="x"),
    "given priors": lambda: bl.Model(
        mixed_observations(15), "gamma", formula="x", threshold=True, priors=PRIORS
    ),
    "categories": lambda: regression("arctangent", "x * g", fixed={"x": 0.4}),
    "cure and shape": lambda: regression(formula=None, cure="x", ancillary={"shape": "g"}),
    "modes": lambda: bl.Model(
        bl.datasets.load("shock_absorber"), {"M1": "weibull", "M2": "lognormal"}, mode="mode"
    ),
    "group slopes": lambda: regression(formula="x + offset(w) + (1 + x | g)"),
    "hazard ratios": lambda: regression(effect="hazard", weights="w", external=EXTERNAL),
    "life table": lambda: regression(background=LIFE_TABLE, age="years"),
    "rounded": lambda: bl.Model(BASE, "weibull", resolution=1),
    "right-truncated": lambda: bl.Model([1, 2, 2.5, 4], "weibull", seen_by=5),
    "spells": spells,
    "beliefs": lambda: bl.Model(BASE, "weibull", beliefs=[bl.Belief("quantile", 0.1, between=(1, 4))]),
}
every_model = pytest.mark.parametrize("name", MODELS)


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode=UNCOMPILED, cxx=""):
        yield
