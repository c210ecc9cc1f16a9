"""Cox-Snell residuals."""

from functools import partial

import numpy as np
import pandas as pd

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._support.chunks import chunks
from bayeslife._support.types import Array

_CELLS, _FEWEST_DRAWS = 2_000_000, 20


def as_observations(residuals: pd.DataFrame) -> Observations:
    """Residuals as a censored, truncated sample, for the estimates that assume no family."""
    # A failure so far out that its survival underflows is still a failure, and one at the origin is not 0.
    lower, upper, entry = (
        np.minimum(residuals[name].to_numpy(), 1e300) for name in ("lower", "upper", "entry")
    )
    upper = np.where(residuals["event"], np.maximum(upper, 1e-300), np.inf)
    lower = np.where(residuals["lower"] == residuals["upper"], np.minimum(upper, 1e300), lower)
    return Observations(lower, upper, entry, residuals["count"].to_numpy(), np.full(len(lower), NO_MODE))


def _cumulative_hazard(family: Family, params: list[Array], t: Array) -> Array:
    return np.abs(np.median(evaluate.logsf(family, t, params), axis=0))


def residuals(specification: Specification, vectors: Array) -> pd.DataFrame:
    """Each row's residuals, as medians over as many evenly spaced vectors as the size of the data allows."""
    vectors = vectors[:: -(-len(vectors) // max(_CELLS // len(specification.observations), _FEWEST_DRAWS))]
    o, size = specification.observations, max(_CELLS // len(vectors), 1)
    blocks = []
    for rows in chunks(len(o), size):
        params, part = specification.settings.take(rows).values(vectors), o.take(rows)
        at = partial(_cumulative_hazard, specification.family, params)
        lower = at(part.lower)
        upper = at(part.upper) if o.has_intervals else np.where(part.failed, lower, np.inf)
        blocks.append([lower, upper, at(part.entry) if o.is_truncated else np.zeros(len(part))])
    lower, upper, entry = np.concatenate(blocks, axis=1)
    with np.errstate(all="ignore"):
        # The mean of a unit exponential that is known to be less than the width.
        width = upper - lower
        excess = np.select([np.isinf(width), width > 0], [1.0, 1 - width / np.expm1(width)], 0.0)
        expected = lower + excess
        martingale = 1 - (expected - entry)
    columns = {"cox_snell": expected, "lower": lower, "upper": upper, "entry": entry}
    return pd.DataFrame(columns | {"martingale": martingale, "event": o.failed, "count": o.count})
