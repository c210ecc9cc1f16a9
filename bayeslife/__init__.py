"""Bayesian lifetime (survival and reliability) analysis on PyMC."""

from bayeslife import datasets
from bayeslife._errors import DataError, FitWarning, ModelError

__all__ = ["DataError", "FitWarning", "ModelError", "datasets"]
