"""What a unit's survival to a given age says of its group, and of which model in an average is its own.

Survivors come more often from long-lived groups and models. Intervals and simulations need draws of equal weight,
so the draws are moved to where the survivors' would lie. `predictive` weights them instead.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayeslife._parameters.covariate_patterns import CovariatePatterns
from bayeslife._support.types import Array

# A standardised effect's distribution is worked out in these cells.
_EDGES = np.linspace(-8, 8, 161)
_MIDDLES = (_EDGES[:-1] + _EDGES[1:]) / 2
N_CELLS = len(_MIDDLES)
_OTHER_EFFECTS = 16


def normal_points(size: int, dimensions: int) -> Array:
    """Evenly spread points whose first two moments are those of independent standard normal variables."""
    if dimensions == 0:
        return np.zeros((1, 0))
    if dimensions == 1:
        half = special.ndtri((np.arange(size // 2) + 0.5) / size)[:, None]
    else:
        from scipy.stats import qmc

        half = special.ndtri(qmc.Sobol(dimensions, seed=0).random(size // 2))
    points = np.r_[half, -half[::-1]]
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / size)).T


def _matching_quantile(effect: Array, log_alive: Array) -> Array:
    """The survivors' quantile at the rank of a standard normal `effect`, given the log survival by cell."""
    logs = np.fmax(log_alive, -1e300) - 0.5 * _MIDDLES[:, None, None] ** 2
    cdf = np.cumsum(np.exp(logs - logs.max(axis=0)), axis=0)
    cdf = np.concatenate([np.zeros_like(cdf[:1]), cdf / cdf[-1]])
    cell = np.clip((cdf < np.exp(special.log_ndtr(effect))).sum(axis=0) - 1, 0, N_CELLS - 1)
    # As normal quantiles, the CDF is close to a straight line.
    low, high = special.ndtri(
        np.clip(np.take_along_axis(cdf, np.array([cell, cell + 1]), 0), 1e-18, 1 - 1e-16)
    )
    share = np.clip((effect - low) / np.maximum(high - low, 1e-12), 0, 1)
    return _EDGES[cell] + share * (_EDGES[1] - _EDGES[0])


class _Effect(NamedTuple):
    """The sum of a new group's effects on one predictor, by vector and case."""

    # In standard deviations.
    size: Array
    # What one more adds to the predictor, by stage; and to each term's standardised effect, by its SD's name.
    slopes: Array
    shares: dict[str, Array]


def _new_effects(stages: Sequence[CovariatePatterns], vectors: Array) -> dict[int, _Effect]:
    """By the place of each predictor that has one."""
    terms, shape = stages[0].layout.groups, (len(vectors), len(stages[0]))
    zeros = {term.spread.names[0]: 0.0 for term in terms}

    def predictors(block: int, new_effects: dict[str, float]) -> Array:
        values = (replace(own, scores=new_effects).predictors(vectors)[block] for own in stages)
        return np.array([np.broadcast_to(own, shape) for own in values])

    found = {}
    for block in {t.block for t, levels in zip(terms, stages[0].levels, strict=True) if (levels < 0).any()}:
        typical = predictors(block, zeros)
        names = [term.spread.names[0] for term in terms if term.block == block]
        loadings = np.array([predictors(block, zeros | {name: 1.0}) - typical for name in names])
        sd = np.maximum(np.linalg.norm(loadings[:, 0], axis=0), 1e-300)
        effect = (stages[0].predictors(vectors)[block] - typical[0]) / sd
        shares = loadings[:, :1] / sd
        found[block] = _Effect(
            effect, (loadings * shares).sum(axis=0), dict(zip(names, shares[:, 0], strict=True))
        )
    return found


def _with_past(
    stages: Sequence[CovariatePatterns], vectors: Array, effects: dict[int, _Effect], places: dict[int, Array]
) -> list[list[Array]]:
    """One case's predictors at these effects, which also change what the unit carries from its earlier spells."""
    new_effects = {
        name: share * place for i, place in places.items() for name, share in effects[i].shares.items()
    }
    cells = zip(*np.broadcast_arrays(np.zeros((1, len(vectors), 1)), *new_effects.values())[1:], strict=True)
    trials = [dict(zip(new_effects, cell, strict=True)) for cell in cells]
    by_stage = ([replace(own, scores=trial).predictors(vectors) for trial in trials] for own in stages)
    return [[np.array(values) for values in zip(*own, strict=True)] for own in by_stage]


def survivors_predictors(
    stages: Sequence[CovariatePatterns], vectors: Array, log_alive: Callable[[list[list[Array]]], Array]
) -> list[list[Array]]:
    """The predictors by stage and parameter, with each new group's effect moved to the same rank among survivors.

    So the units of one group keep alike effects, and the delta method still applies. Effects on several parameters
    are moved in turn, each given the earlier ones and averaged over the later (Rosenblatt's transformation).
    """
    predictors, effects = [own.predictors(vectors) for own in stages], _new_effects(stages, vectors)

    def moved(places: dict[int, Array]) -> list[list[Array]]:
        if stages[0].history:
            return _with_past(stages, vectors, effects, places)
        changes = {i: (place - effects[i].size) * effects[i].slopes[:, None] for i, place in places.items()}
        return [
            [values + changes[i][k] if i in changes else values for i, values in enumerate(own)]
            for k, own in enumerate(predictors)
        ]

    places: dict[int, Array] = {}
    for block, (effect, _, _) in effects.items():
        later = [i for i in effects if i != block and i not in places]
        total = np.full((N_CELLS, *effect.shape), -np.inf)
        for n, point in enumerate(normal_points(_OTHER_EFFECTS, len(later))):
            trial = places | {block: _MIDDLES[:, None, None]} | dict(zip(later, point, strict=True))
            own = np.broadcast_to(log_alive(moved(trial)), total.shape)
            total = np.logaddexp(total, own) if n else own
        places[block] = _matching_quantile(effect, total)
    return [[values[0] if values.ndim > 2 else values for values in own] for own in moved(places)]


def survivors_draws(log_alive: Array, sizes: Sequence[int]) -> Array:
    """By draw and case, the draw to take so that each of an average's models has its share of the survivors.

    `sizes` are the models' numbers of draws. As many as can stay in their place, which keeps cases paired.
    """
    starts, n = np.cumsum([0, *sizes[:-1]]), sum(sizes)
    logs = np.fmax(log_alive, -1e300)
    shares = np.cumsum(np.add.reduceat(np.exp(logs - logs.max(axis=0)), starts), axis=0)
    wanted = np.diff(np.round(n * shares / shares[-1]), axis=0, prepend=0).astype(int)
    chosen = np.tile(np.arange(n)[:, None], log_alive.shape[1])
    for case, counts in enumerate(wanted.T):
        models = list(zip(starts, sizes, counts, strict=True))
        spare = [start + np.arange(count, size) for start, size, count in models]
        extra = [start + np.arange(size, count) % size for start, size, count in models]
        chosen[np.concatenate(spare), case] = np.concatenate(extra)
    return chosen
