"""Draws from the whole posterior, by NUTS that retries with more care."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayeslife._engines.draws import Draws, by_weight, diagnostics, shortfall
from bayeslife._engines.evidence import log_evidence
from bayeslife._engines.interface import Engine, Sampling
from bayeslife._engines.native.density import CompiledPosterior
from bayeslife._engines.native.nuts import Effort, Run, run_nuts
from bayeslife._engines.native.warp import fold
from bayeslife._model.labels import Labels
from bayeslife._search.density import Posterior
from bayeslife._search.mixture import Mixture
from bayeslife._search.modes import Modes
from bayeslife._support.types import Array

_EFFORTS = (Effort(0.85, 400, 1), Effort(0.95, 800, 2), Effort(0.99, 1000, 3), Effort(0.998, 1500, 4))
# The shortfall of a run in which one draw in 200 diverges.
_GOING_BADLY = 1.0
# Past this many steps a draw, smaller steps would take minutes and seldom help.
_TOO_SLOW = 100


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


@dataclass(frozen=True, eq=False)
class _Attempt:
    posterior: CompiledPosterior
    effort: Effort
    run: Run
    values: Array
    rhat: Array
    ess: Array

    @property
    def shortfall(self) -> float:
        return shortfall(
            self.rhat, self.ess, self.run.modes.size, int(self.run.statistics["diverging"].sum())
        )


def sample_nuts(
    modes: Modes, options: Sampling, rng: np.random.Generator, announce: Callable[..., None]
) -> Draws:
    """Run NUTS until the diagnostics pass: in other coordinates if it went badly, then with more care.

    The best run is kept.
    """
    attempts: list[_Attempt] = []
    draws, chains = int(options.draws), int(options.chains)

    def attempt(posterior: Posterior, mixture: Mixture, effort: Effort) -> None:
        assert isinstance(posterior, CompiledPosterior)
        stage = f"sampling again with more care (run {len(attempts) + 1})" if attempts else "sampling"
        announce(stage)
        run = run_nuts(posterior.density(), mixture, effort, draws, chains, rng, partial(announce, stage))
        values = posterior.coordinates.report(run.points.reshape(draws * chains, -1)).reshape(
            chains, draws, -1
        )
        attempts.append(
            _Attempt(
                posterior, effort, run, values, *diagnostics(Labels(modes.specification).in_order(values))
            )
        )

    def best() -> _Attempt:
        return min(reversed(attempts), key=lambda made: made.shortfall)

    first = Effort(options.target_accept or _EFFORTS[0].target_accept, options.tune or _EFFORTS[0].tune, 1)
    for option in modes.for_sampling():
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
    labels, weights = by_weight(run.modes, run.probabilities.mean(axis=(0, 1)))
    sampler = {"method": "nuts", "runs": len(attempts), **vars(kept.effort)}
    sampler |= {"fallback": run.fallback} if run.fallback else {}
    return Draws(kept.values, labels, weights, kept.rhat, kept.ess, evidence, run.statistics, sampler)


ENGINE = Engine("native", CompiledPosterior, sample_nuts)
