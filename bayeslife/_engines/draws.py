"""What every engine returns: draws, with what is known of their quality."""

from dataclasses import dataclass, field

import numpy as np

from bayeslife._maths.chains import rhat_and_bulk_ess
from bayeslife._support.chunks import chunks
from bayeslife._support.types import Array

GOOD_RHAT, GOOD_ESS, GOOD_K = 1.01, 400, 0.7


@dataclass(frozen=True, eq=False)
class Draws:
    """Reported values by chain and draw, with what is known of their quality."""

    values: Array
    # The mode that each draw belongs to, and each mode's posterior probability, heaviest first.
    modes: Array
    mode_weights: Array
    # For each reported value; NaN where it is fixed, or for R-hat where there are no chains.
    rhat: Array
    ess: Array
    log_marginal_likelihood: float
    statistics: dict[str, Array] = field(default_factory=dict)
    # How the draws were made, as plain data.
    sampler: dict[str, str | float | int | None] = field(default_factory=dict)

    @property
    def flat(self) -> Array:
        return self.values.reshape(-1, self.values.shape[-1])

    @property
    def divergences(self) -> int:
        return int(np.sum(self.statistics.get("diverging", 0)))


def diagnostics(values: Array) -> tuple[Array, Array]:
    rhat, ess = np.full((2, values.shape[-1]), np.nan)
    moving = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
    for some in chunks(len(moving), 64):
        rhat[moving[some]], ess[moving[some]] = rhat_and_bulk_ess(
            np.moveaxis(values[..., moving[some]], 2, 0)
        )
    return rhat, ess


def by_weight(modes: Array, weights: Array) -> tuple[Array, Array]:
    order = np.argsort(-weights, kind="stable")
    return np.argsort(order)[modes], weights[order]
