"""Plots of results. Each takes one result, a list or a dict of them, and an optional matplotlib ``ax``."""

from bayeslife.plot._checks import calibration, ppc, prior_predictive
from bayeslife.plot._curves import cdf, cumulative_hazard, density, hazard, survival
from bayeslife.plot._incidence import cumulative_incidence
from bayeslife.plot._parameters import forest, profile
from bayeslife.plot._probability import overview, probability
from bayeslife.plot._ranking import compare
from bayeslife.plot._residuals import residuals
from bayeslife.plot._stress import life_stress
from bayeslife.plot._ttt import ttt

__all__ = [
    "calibration",
    "cdf",
    "compare",
    "cumulative_hazard",
    "cumulative_incidence",
    "density",
    "forest",
    "hazard",
    "life_stress",
    "overview",
    "ppc",
    "prior_predictive",
    "probability",
    "profile",
    "residuals",
    "survival",
    "ttt",
]
