"""The log marginal likelihood, by bridge sampling (Meng and Wong's optimal bridge)."""

from collections.abc import Callable

import numpy as np

from bayeslife._maths.ops import LOG_SQRT_2PI
from bayeslife._support.types import Array


def log_evidence(
    log_density: Callable[[Array], Array], draws: Array, values: Array, rng: np.random.Generator
) -> float:
    """The log of the density's integral, from its (chain, draw, size) draws and its log values there.

    The first half of each chain fits a normal proposal, and the second half goes into the bridge.
    """
    half, size = draws.shape[1] // 2, draws.shape[2]
    training, held = draws[:, :half].reshape(-1, size), draws[:, half:].reshape(-1, size)
    # Folded draws are close to standard normal, which steadies a covariance from few of them.
    covariance = (len(training) * np.atleast_2d(np.cov(training.T)) + 2 * size * np.eye(size)) / (
        len(training) + 2 * size
    )
    centre, root = training.mean(axis=0), np.linalg.cholesky(covariance)

    def log_proposal(normal: Array) -> Array:
        return -0.5 * np.square(normal).sum(axis=1) - size * LOG_SQRT_2PI - np.log(np.diag(root)).sum()

    normal = rng.standard_normal((len(held), size))
    at_draws = values[:, half:].ravel() - log_proposal(np.linalg.solve(root, (held - centre).T).T)
    at_proposals = log_density(centre + normal @ root.T) - log_proposal(normal)
    estimate = float(np.median(at_draws))
    for _ in range(200):
        above = np.logaddexp.reduce(at_proposals - np.logaddexp(at_proposals, estimate))
        previous, estimate = estimate, float(above - np.logaddexp.reduce(-np.logaddexp(at_draws, estimate)))
        if not abs(estimate - previous) > 1e-6:
            break
    return estimate
