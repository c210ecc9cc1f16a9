"""Cox-Snell residuals."""

from functools import partial

import numpy as np
import pandas as pd

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._prediction.ensemble import Predictor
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


class Residuals(Predictor):
    """A fitted model's residuals."""

    def _central(self) -> Array:
        """The estimate, or as many evenly spaced draws as the size of the data allows."""
        [(specification, vectors)] = self._members()
        if hasattr(self, "params"):
            return vectors[:1]
        return vectors[:: -(-len(vectors) // max(_CELLS // len(specification.observations), _FEWEST_DRAWS))]

    def residuals(self) -> pd.DataFrame:
        """Cox-Snell residuals: each row's fitted cumulative hazard at its recorded ages.

        If the model is right they are a sample from the unit exponential distribution, censored and truncated
        as the data are. For a posterior they are medians over draws.

        Returns
        -------
        pandas.DataFrame
            One row for each input row. The residual lies from ``lower`` to ``upper``, which are equal for an
            exact failure; ``upper`` is infinite for a survivor. ``entry`` is its value on entry, and
            ``cox_snell`` its expected value within the bounds. ``martingale`` is 1 less the expected residual
            since entry, so it is positive for an early failure. ``event`` and ``count`` are the data's.
        """
        specification, vectors = self._members()[0].specification, self._central()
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
