"""Results that several test files share, each fitted once."""

from functools import cache

import numpy as np

import bayeslife as bl

BOUNDS = ["estimate", "lower", "upper"]
_STUDIES = {
    "bearing_cage": {},
    "shock_absorber": {"mode": "mode"},
    "device_a": {"formula": "arrhenius(celsius)"},
}


def model(name, family="weibull", **arguments):
    return bl.Model(bl.datasets.load(name), family, **(_STUDIES.get(name, {}) | arguments))


@cache
def estimate(name, family="weibull"):
    return model(name, family).mle()


@cache
def posterior(name, family="weibull"):
    return sample(model(name, family))


def sample(model):
    return model.sample(seed=1, progressbar=False)


def summarised(draws):
    """The median and 95% interval along the first axis, laid out like a frame's BOUNDS."""
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T


def arrhenius(celsius):
    return 11604.518 / (np.asarray(celsius) + 273.15)


def device_location(params, celsius):
    """The linear predictor of a `device_a` model, for an estimate's parameters or a frame of draws."""
    return np.asarray(params["Intercept"] + params["arrhenius(celsius)"] * arrhenius(celsius))
