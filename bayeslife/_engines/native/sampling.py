"""Draws from the whole posterior: NUTS that retries with more care, or a Laplace approximation."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp

from bayeslife._engines.evidence import log_evidence
from bayeslife._engines.native.density import Posterior
from bayeslife._engines.native.nuts import Effort, Run, run_nuts
from bayeslife._engines.native.warp import Mixture, fold
from bayeslife._support import stack
from bayeslife._support.types import Array

GOOD_RHAT, GOOD_ESS, GOOD_K = 1.01, 400, 0.7
_EFFORTS = (Effort(0.85, 400, 1), Effort(0.95, 800, 2), Effort(0.99, 1000, 3), Effort(0.998, 1500, 4))
# The shortfall of a run in which one draw in 200 diverges.
_GOING_BADLY = 1.0
# Past this many steps a draw, smaller steps would take minutes and seldom help.
_TOO_SLOW = 100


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


def _diagnostics(values: Array) -> tuple[Array, Array]:
    rhat, ess = np.full((2, values.shape[-1]), np.nan)
    for i in np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0):
        rhat[i], ess[i] = stack.rhat(values[..., i]), stack.ess(values[..., i])
    return rhat, ess


def _refitted(run: Run) -> Mixture:
    """Each mode's centre and spread as its draws have them, which a Laplace approximation can miss badly."""
    old, size = run.mixture, run.folded.shape[-1]
    u, probabilities = run.folded.reshape(-1, size), run.probabilities.reshape(-1, len(old))
    centres, covariances = old.centres.copy(), np.empty_like(old.roots)
    for k, weights in enumerate(probabilities.T + 1e-300):
        # The old fit counts for as much as a few draws.
        trust = weights.sum() / (weights.sum() + 10 * size)
        covariance = trust * np.atleast_2d(np.cov(u.T, aweights=weights, ddof=0)) + (1 - trust) * np.eye(size)
        centres[k] += trust * old.roots[k] @ np.average(u, axis=0, weights=weights)
        covariances[k] = old.roots[k] @ covariance @ old.roots[k].T
    return Mixture.of(centres, covariances, np.maximum(probabilities.mean(axis=0), 1e-4), old.n_dense)


def _by_weight(modes: Array, weights: Array) -> tuple[Array, Array]:
    order = np.argsort(-weights, kind="stable")
    return np.argsort(order)[modes], weights[order]


@dataclass(frozen=True, eq=False)
class _Attempt:
    posterior: Posterior
    effort: Effort
    run: Run
    values: Array
    rhat: Array
    ess: Array

    @property
    def shortfall(self) -> float:
        """How far the run is from trustworthy; 0 if it is. A short run is not blamed for being short."""
        n = self.run.modes.size
        if np.isnan(self.ess).all():
            return np.inf
        rhat_excess = np.nanmax(self.rhat) - 1 - (GOOD_RHAT - 1) * max(1.0, 2000 / n)
        ess_lack = 1 - np.nanmin(self.ess) / min(GOOD_ESS, n / 5)
        return float(
            100 * max(rhat_excess, 0) + 10 * max(ess_lack, 0) + 200 * self.run.statistics["diverging"].mean()
        )


def sample_nuts(
    options: list[tuple[Posterior, Mixture]],
    *,
    draws: int,
    chains: int,
    rng: np.random.Generator,
    tune: int | None = None,
    target_accept: float | None = None,
    progressbar: bool = False,
    announce: Callable[[str], None] = lambda _: None,
) -> Draws:
    """Run NUTS until the diagnostics pass: in other coordinates if it went badly, then with more care.

    The best run is kept.
    """
    attempts: list[_Attempt] = []

    def attempt(posterior: Posterior, mixture: Mixture, effort: Effort) -> None:
        announce(f"sampling again with more care (run {len(attempts) + 1})" if attempts else "sampling")
        run = run_nuts(posterior.density(), mixture, effort, draws, chains, rng, progressbar)
        values = posterior.coordinates.report(run.points.reshape(draws * chains, -1)).reshape(
            chains, draws, -1
        )
        attempts.append(_Attempt(posterior, effort, run, values, *_diagnostics(values)))

    def best() -> _Attempt:
        return min(reversed(attempts), key=lambda made: made.shortfall)

    first = Effort(target_accept or _EFFORTS[0].target_accept, tune or _EFFORTS[0].tune, 1)
    for option in options:
        if not attempts or best().shortfall > _GOING_BADLY:
            attempt(*option, first)
    latest = best()
    for planned in _EFFORTS[1:]:
        if latest.shortfall > 0 and latest.run.statistics["n_steps"].mean() < _TOO_SLOW:
            effort = Effort(
                max(planned.target_accept, first.target_accept), max(planned.tune, first.tune), planned.thin
            )
            attempt(latest.posterior, _refitted(latest.run), effort)
            latest = attempts[-1]
    kept = best()
    run = kept.run
    evidence = log_evidence(
        fold(kept.posterior.density(), run.mixture), run.folded, run.statistics["lp"], rng
    )
    modes, weights = _by_weight(run.modes, run.probabilities.mean(axis=(0, 1)))
    sampler = {"method": "nuts", "runs": len(attempts), **vars(kept.effort)}
    return Draws(kept.values, modes, weights, kept.rhat, kept.ess, evidence, run.statistics, sampler)


def sample_laplace(
    posterior: Posterior, mixture: Mixture, *, draws: int, chains: int, rng: np.random.Generator
) -> Draws:
    """Resample draws of the Laplace approximation by their Pareto-smoothed importance weights."""
    n, size = draws * chains, mixture.centres.shape[1]
    # Spare proposals keep repeats rare, where the data are small enough to afford them.
    n_proposed = n * (4 if len(posterior.rows) < 20_000 else 1)
    modes = rng.choice(len(mixture), n_proposed, p=mixture.weights)
    points = mixture.unfold(rng.standard_normal((n_proposed, size)), modes)
    log_parts = np.log(mixture.weights) - mixture.log_sizes - mixture.distances(points) / 2
    log_ratios = posterior.density()(points)[0] - logsumexp(log_parts, axis=1) + size / 2 * np.log(2 * np.pi)
    [smoothed], [k] = stack.smooth_weights(np.maximum(log_ratios, log_ratios.max() - 700)[None])
    weights = np.exp(smoothed)
    chosen = rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], (np.arange(n) + rng.random()) / n))
    values = posterior.coordinates.report(points[chosen]).reshape(chains, draws, -1)
    ess = np.where(np.ptp(values, axis=(0, 1)) > 0, n**2 / np.square(np.bincount(chosen)).sum(), np.nan)
    labels, mode_weights = _by_weight(
        modes[chosen].reshape(chains, draws), np.bincount(modes, weights, len(mixture))
    )
    evidence = float(logsumexp(log_ratios) - np.log(n_proposed))
    return Draws(
        values,
        labels,
        mode_weights,
        ess * np.nan,
        ess,
        evidence,
        {},
        {"method": "laplace", "pareto_k": float(k)},
    )
