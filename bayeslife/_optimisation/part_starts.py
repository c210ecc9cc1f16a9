"""Ways to deal the failures out among the parts of a family, from which to start each part."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._support.types import Array

# A range of ranks among the failures, from 0 to 1.
Window = tuple[float, float]
_CUTS = (0.02, 0.06, 0.12, 0.22, 0.35, 0.5, 0.65, 0.78, 0.88, 0.96)
_INNER_CUTS = (0.0, 0.15, 0.3, 0.5, 0.7, 0.85, 1.0)
_MOST = 90


def divisions(kinds: Sequence[Any]) -> list[tuple[Window, ...]]:
    """A window for each part: one after another, or with one part spread over them all.

    Parts of unlike `kinds` take the windows in different orders.
    """
    n, rng = len(kinds), np.random.default_rng(0)
    found = [tuple(itertools.pairwise((0.0, *cuts, 1.0))) for cuts in itertools.combinations(_CUTS, n - 1)]
    inner = (
        cuts for cuts in itertools.combinations(_INNER_CUTS, n) if cuts[-1] - cuts[0] < 0.6 + 0.2 * (n - 2)
    )
    found += [(*itertools.pairwise(cuts), (0.0, 1.0)) for cuts in inner]
    codes = [kinds.index(kind) for kind in kinds]
    orders = {tuple(np.take(codes, np.argsort(order))): order for order in itertools.permutations(range(n))}
    pairs = list(itertools.product(found, orders.values()))
    chosen = np.sort(rng.permutation(len(pairs))[:_MOST])
    return [tuple(pairs[i][0][j] for j in pairs[i][1]) for i in chosen]


def within(o: Observations, window: Window, *, is_cause: bool) -> Observations:
    """The rows as one part would see them if it took the failures in a window, each at one age.

    To a cause the other failures are survivors. To a sub-population they are not there, and nor are the
    survivors, unless it is the last to fail.
    """
    ages, failures = o.rough_ages, o.count * o.failed
    order = np.argsort(ages, kind="stable")
    after = np.empty(len(o))
    after[order] = np.cumsum(failures[order])
    low, high = np.multiply(window, failures.sum())
    own: Array = np.clip(after, low, high) - np.clip(after - failures, low, high)
    survivors = o.count - own if is_cause else (o.count - failures) * (window[1] == 1)
    count = np.r_[own, survivors]
    if not count.any():
        return o
    both = Observations(
        np.r_[ages, ages],
        np.r_[ages, ages + np.inf],
        np.r_[o.entry, o.entry],
        count,
        np.full(len(count), NO_MODE),
    )
    return both.take(count > 1e-9)
