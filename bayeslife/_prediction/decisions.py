"""Questions that a decision turns on."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._prediction.arguments import read_grid
from bayeslife._prediction.curves import survival
from bayeslife._prediction.ensemble import Ensemble, with_columns
from bayeslife._prediction.quantities import CUMULATIVE_HAZARD
from bayeslife._prediction.sweep import summarised
from bayeslife._support.errors import DataError, ModelError


def probability_met(
    ensemble: Ensemble, time: ArrayLike, reliability: float, newdata: Any, given: Any, level: float
) -> pd.DataFrame:
    """The posterior probability that a reliability requirement is met."""
    if not ensemble.is_posterior:
        raise ModelError(
            "The probability that a requirement is met needs a posterior: use fit() or sample(). An "
            "estimate shows it with 95% confidence if survival(time, level=0.9) has `lower` above it."
        )
    required = read_grid("reliability", reliability, highest=1)
    if len(required) > 1:
        raise DataError(f"reliability must be one number, not {reliability!r}.")
    frame, times = survival(ensemble, time, newdata, given, level), read_grid("time", time)
    with np.errstate(divide="ignore"):
        most = -np.log(required[0])
    [probability] = summarised(
        ensemble,
        CUMULATIVE_HAZARD,
        ensemble.cases(newdata, given),
        times,
        lambda h: [(h <= most).mean(axis=0)],
    )
    return with_columns(frame, required=required[0], probability=probability.ravel())
