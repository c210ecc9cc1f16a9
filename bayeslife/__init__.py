"""Bayesian lifetime (survival and reliability) analysis on PyMC."""

from bayeslife import datasets
from bayeslife._errors import DataError, FitWarning, ModelError
from bayeslife._families.base import Family, Parameter
from bayeslife._families.registry import (
    beta_generated,
    exponentiated,
    families,
    family,
    ur_gl,
    with_cure,
    with_threshold,
)
from bayeslife._families.spline import royston_parmar
