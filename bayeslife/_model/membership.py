"""Which sub-population each unit belongs to, or which cause ends its life."""

from collections.abc import Sequence

import numpy as np

from bayeslife._families.base import Family
from bayeslife._families.combinators import compound
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array


def log_shares(family: Family, observations: Observations, params: Sequence[Array]) -> Array:
    """The log chance of each of the family's origins (last axis) for each row, given what was seen of it.

    For competing causes and a survivor, it is the cause that the unit will fail by. With a cure fraction, what a
    survivor's chances leave is that of never failing.
    """
    o = observations
    if o.background is not None or family._structure.has_background:
        raise ModelError("With a background hazard, a failure need not come from any of the model's parts.")
    upper = np.minimum(o.upper, o.window_end)
    with np.errstate(all="ignore"):
        shares = np.stack(np.broadcast_arrays(*compound.log_shares(family, o.lower, upper, params)), axis=-1)
    if not family._structure.modes:
        return shares
    recorded = np.where(o.mode[:, None] == np.arange(shares.shape[-1]), 0.0, -np.inf)
    return np.where((o.mode == NO_MODE)[:, None], shares, recorded)
