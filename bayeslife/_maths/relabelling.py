"""Undo label switching by clustering, after Celeux, "Bayesian inference for mixture: the label switching problem".

`traits` are by draw, part and trait. A ranking gives, for each draw and cluster, the part that belongs to it.
"""

from typing import NamedTuple

import numpy as np
import scipy

from bayeslife._support.types import Array

_MOST_PASSES = 10
# Clusters are Student t, since a part with few units has far-flung draws.
_DEGREES = 8.0
# The clusters are learnt from about this many draws.
_LEARNT_FROM = 500


class Clusters(NamedTuple):
    """Where each part's traits lie, and how widely."""

    centres: Array
    scales: Array

    @classmethod
    def of(cls, traits: Array) -> "Clusters":
        """From draws that are already numbered alike, or from a single point."""
        centres = np.median(traits, axis=0)
        scales = 1.48 * np.median(np.abs(traits - centres), axis=0)
        return cls(centres, np.maximum(scales, 1e-6) if len(traits) > 1 else np.ones_like(centres))

    def costs(self, traits: Array) -> Array:
        """Minus the log density, by draw, cluster and part."""
        z = (traits[:, None] - self.centres[:, None]) / self.scales[:, None]
        return ((_DEGREES + 1) / 2 * np.log1p(z**2 / _DEGREES) + np.log(self.scales[:, None])).sum(axis=-1)

    def match(self, traits: Array) -> Array:
        """Each draw's likeliest ranking."""
        costs = self.costs(traits)
        ranking = costs.argmin(axis=2)
        for i in np.flatnonzero((np.diff(np.sort(ranking)) == 0).any(axis=1)):
            ranking[i] = scipy.optimize.linear_sum_assignment(costs[i])[1]
        return ranking

    def swap_chances(self, traits: Array) -> Array:
        """For each two clusters, the mean chance that a draw's parts belong to them the other way round."""
        costs = self.costs(traits)
        extra = costs - np.diagonal(costs, axis1=1, axis2=2)[..., None]
        return np.exp(-np.logaddexp(0, extra + extra.swapaxes(1, 2))).mean(axis=0)


def _settled(traits: Array, ranking: Array) -> tuple[float, Clusters]:
    """The clusters that a first ranking leads to, with their cost."""
    for _ in range(_MOST_PASSES):
        clusters = Clusters.of(np.take_along_axis(traits, ranking[..., None], axis=1))
        last, ranking = ranking, clusters.match(traits)
        if (ranking == last).all():
            break
    return float(np.take_along_axis(clusters.costs(traits), ranking[..., None], axis=2).sum()), clusters


def cluster(traits: Array) -> tuple[Array, Clusters]:
    """The ranking under which each part's draws lie closest together, tried from the order of each trait."""
    some = traits[:: max(1, len(traits) // _LEARNT_FROM)]
    tries = (_settled(some, np.argsort(some[..., j], axis=1)) for j in range(traits.shape[-1]))
    clusters = min(tries, key=lambda found: found[0])[1]
    return clusters.match(traits), clusters
