"""Summaries of the fitted lifetime distribution."""

from bayeslife._results.predictions import Predictions


class Characteristics(Predictions):
    """Summaries of the fitted lifetime distribution."""
