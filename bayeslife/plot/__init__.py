"""Plots of results. Each takes one result, a list or a dict of them, and an optional matplotlib ``ax``."""

from bayeslife.plot._checks import calibration, ppc, prior_predictive
from bayeslife.plot._curves import cdf, cumulative_hazard, density, hazard, survival
from bayeslife.plot._probability import overview, probability

__all__ = [
    "calibration",
    "cdf",
    "cumulative_hazard",
    "density",
    "hazard",
    "overview",
    "ppc",
    "prior_predictive",
    "probability",
    "survival",
]
