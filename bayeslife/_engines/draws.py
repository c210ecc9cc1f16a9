"""What every engine returns: draws, with what is known of their quality."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayeslife._maths.chains import rhat_and_bulk_ess
from bayeslife._support.chunks import chunks
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array

GOOD_RHAT, GOOD_ESS = 1.01, 400


@dataclass(frozen=True, eq=False)
class Draws:
    """Reported values by chain and draw, with what is known of their quality."""

    values: Array
    # The peak that each draw belongs to, and each peak's posterior probability, heaviest first.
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

    @property
    def has_own_priors(self) -> bool:
        """Whether they came from the user's own PyMC model, whose prior we cannot know."""
        return bool(self.sampler.get("own_priors"))

    def require_prior(self, what: str) -> None:
        if self.has_own_priors:
            raise ModelError(
                f"{what} needs the prior, which bayeslife does not know: these draws came from your own PyMC "
                "model, through from_pymc. Use PyMC's own tools on that model, or Model.sample."
            )

    def noting(self, **facts: str | float | None) -> "Draws":
        """The same draws, with more said of how they were made."""
        return replace(self, sampler=self.sampler | facts)


def diagnostics(values: Array) -> tuple[Array, Array]:
    rhat, ess = np.full((2, values.shape[-1]), np.nan)
    moving = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
    for some in chunks(len(moving), 64):
        rhat[moving[some]], ess[moving[some]] = rhat_and_bulk_ess(
            np.moveaxis(values[..., moving[some]], 2, 0)
        )
    return rhat, ess


def by_weight(peaks: Array, weights: Array) -> tuple[Array, Array]:
    order = np.argsort(-weights, kind="stable")
    return np.argsort(order)[peaks], weights[order]


def shortfall(rhat: Array, ess: Array, n_draws: int, divergences: int) -> float:
    """How far a run is from trustworthy; 0 if it is. A short run is not blamed for being short."""
    if np.isnan(ess).all():
        return np.inf
    rhat_excess = np.nanmax(rhat) - 1 - (GOOD_RHAT - 1) * max(1.0, 2000 / n_draws)
    ess_lack = 1 - np.nanmin(ess) / min(GOOD_ESS, n_draws / 5)
    return float(100 * max(rhat_excess, 0) + 10 * max(ess_lack, 0) + 200 * divergences / n_draws)
