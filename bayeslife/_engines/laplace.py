"""Draws from a Laplace approximation, corrected by importance sampling."""

import numpy as np

from bayeslife._engines.draws import Draws, by_weight
from bayeslife._maths.pareto import smooth_weights
from bayeslife._posterior.density import Posterior
from bayeslife._posterior.normal_mixture import NormalMixture


def sample_laplace(
    posterior: Posterior, mixture: NormalMixture, *, draws: int, chains: int, rng: np.random.Generator
) -> Draws:
    """Resample draws of the Laplace approximation by their Pareto-smoothed importance weights."""
    n, size = draws * chains, mixture.centres.shape[1]
    # Spare proposals keep repeats rare, where the data are small enough to afford them.
    n_proposed = n * (4 if len(posterior.rows) < 20_000 else 1)
    peaks = rng.choice(len(mixture), n_proposed, p=mixture.weights)
    points = mixture.unfold(rng.standard_normal((n_proposed, size)), peaks)
    log_parts = np.log(mixture.weights) - mixture.log_sizes - mixture.distances(points) / 2
    log_ratios = (
        posterior.density()(points)[0] - np.logaddexp.reduce(log_parts, axis=1) + size / 2 * np.log(2 * np.pi)
    )
    [smoothed], [k] = smooth_weights(np.maximum(log_ratios, log_ratios.max() - 700)[None])
    weights = np.exp(smoothed)
    chosen = rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], (np.arange(n) + rng.random()) / n))
    values = posterior.coordinates.report(points[chosen]).reshape(chains, draws, -1)
    ess = np.where(np.ptp(values, axis=(0, 1)) > 0, n**2 / np.square(np.bincount(chosen)).sum(), np.nan)
    labels, mode_weights = by_weight(
        peaks[chosen].reshape(chains, draws), np.bincount(peaks, weights, len(mixture))
    )
    evidence = float(np.logaddexp.reduce(log_ratios) - np.log(n_proposed))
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
