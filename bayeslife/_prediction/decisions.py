"""Questions that a decision turns on."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._prediction.curves import cumulative_hazard_after, read_age, survival
from bayeslife._prediction.ensemble import Ensemble, read_grid
from bayeslife._prediction.population import with_columns
from bayeslife._support.errors import DataError, ModelError


def probability_met(
    ensemble: Ensemble, time: ArrayLike, reliability: float, newdata: Any, given: float, level: float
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
    cases, index = ensemble.cases(newdata).distinct()
    probability = np.empty((len(cases), len(times)))
    with np.errstate(divide="ignore"):
        most = -np.log(required[0])
    for rows, points, hazards in ensemble.blocks(cumulative_hazard_after(read_age(given)), cases, times):
        probability[rows, points] = (hazards <= most).mean(axis=0)
    return with_columns(frame, required=required[0], probability=probability[index].ravel())
