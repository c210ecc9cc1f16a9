"""R-hat and the effective sample size of many quantities at once.

They are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-Normalization, Folding, and
Localization", and a test holds them to ArviZ's. Arrays are by quantity, chain and draw.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from bayeslife._support.types import Array


def _halves(chains: Array) -> Array:
    half = chains.shape[2] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)


@lru_cache(maxsize=4)
def _scores_by_rank(n: int) -> Array:
    """Ranks are whole or halves."""
    return special.ndtri((np.arange(2 * n) / 2 + 5 / 8) / (n + 1 / 4))


def _normal_scores(chains: Array) -> Array:
    """The normal quantile of each draw's rank among all chains; ties share their mean rank."""
    flat = chains.reshape(len(chains), -1)
    table = _scores_by_rank(flat.shape[1])
    scores = np.empty(flat.shape)
    for values, own in zip(flat, scores, strict=True):
        _, index, ties = np.unique(values, return_inverse=True, return_counts=True)
        own[:] = table[2 * np.cumsum(ties) - ties - 1][index]
    return scores.reshape(chains.shape)


def _potential_reduction(chains: Array) -> Array:
    n = chains.shape[2]
    between, within = chains.mean(axis=2).var(axis=1, ddof=1), chains.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + (n - 1) / n)


def _effective_size(chains: Array) -> Array:
    _, n_chains, n = chains.shape
    means = chains.mean(axis=2, keepdims=True)
    power = np.square(np.abs(np.fft.rfft(chains - means, 2 * n))).mean(axis=1)
    covariance = np.fft.irfft(power)[:, :n] / n
    variance = covariance[:, :1]
    correlation = 1 - (variance * n / (n - 1) - covariance) / (variance + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1.0
    # Geyer's rule: sum pairs of lags until one is not positive, and let none exceed an earlier one.
    n_pairs = max((n - 1) // 2, 1)
    even = correlation[:, : 2 * n_pairs : 2]
    pairs = even + correlation[:, 1 : 2 * n_pairs : 2]
    last = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1), n_pairs - 1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(n_pairs) < last[:, None])
    last_even, last_pair = (values[np.arange(len(last)), last] for values in (even, pairs))
    time = 2 * kept.sum(axis=1) - 1 + last_even * ((last_even > 0) | (last_pair >= 0))
    return n_chains * n / np.maximum(time, 1 / np.log10(n_chains * n))


@np.errstate(all="ignore")
def mean_ess(chains: Array) -> Array:
    """The effective sample size of each quantity's mean."""
    return _effective_size(_halves(chains))


@np.errstate(all="ignore")
def rhat_and_bulk_ess(chains: Array) -> tuple[Array, Array]:
    """The rank-normalised split R-hat, and the bulk effective sample size. One chain is judged by its halves."""
    halves = _halves(chains)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    return np.fmax(_potential_reduction(scores), _potential_reduction(folded)), _effective_size(scores)
