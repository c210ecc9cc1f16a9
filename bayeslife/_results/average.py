"""A mixture of posteriors."""

from dataclasses import dataclass

import pandas as pd

from bayeslife._prediction.ensemble import Ensemble
from bayeslife._results.predictions import Predictions
from bayeslife._support.display import Summarised, Summary


@dataclass(frozen=True, eq=False, repr=False)
class Average(Predictions, Summarised):
    """A weighted mixture of posteriors, which predicts like a `Fit`.

    Attributes
    ----------
    weights : pandas.Series
        Each fit's weight.
    warnings : tuple of str
        The warnings of the fits that have any weight.
    """

    weights: pd.Series
    warnings: tuple[str, ...]
    _ensemble: Ensemble

    def _summary(self) -> Summary:
        notes = [f"Warning: {text}" for text in self.warnings]
        return Summary.of(self.weights.to_frame(), ["Average of posteriors"], notes, {"weight": ".3f"})
