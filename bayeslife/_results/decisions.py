"""Questions that a decision turns on."""

from bayeslife._results.predictions import Predictions


class Decisions(Predictions):
    """Questions that a decision turns on."""
