"""Averaging over the effects of groups that the model has not seen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from bayeslife._model.layout import Layout
from bayeslife._model.settings import Settings
from bayeslife._prediction.ensemble import Ensemble
from bayeslife._support.types import Array
from bayeslife._tables import Table

_NEW_GROUPS = 4096


def _normal_points(size: int, dimensions: int) -> Array:
    """Evenly spread points whose first two moments are those of independent standard normal variables."""
    if dimensions == 1:
        half = special.ndtri((np.arange(size // 2) + 0.5) / size)[:, None]
    else:
        from scipy.stats import qmc

        half = special.ndtri(qmc.Sobol(dimensions, seed=0).random(size // 2))
    points = np.r_[half, -half[::-1]]
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / size)).T


def mixing(ensemble: Ensemble, settings: list[Settings]) -> Ensemble:
    """The vectors that a predictive distribution is the mixture of, at these settings.

    They are a posterior's draws, or an estimate alone. In a new group, the estimate comes with every effect.
    """
    if ensemble.is_posterior or not any((levels < 0).any() for own in settings for levels in own.levels):
        return ensemble.central()
    names = [term.spread.names[0] for term in ensemble.specification.layout.groups]
    scores = dict(zip(names, _normal_points(_NEW_GROUPS, len(names)).T[..., None], strict=True))
    return replace(ensemble.take(np.zeros(_NEW_GROUPS, int)), kind="posterior", scores=scores)


def _unnamed_terms(layout: Layout, table: Table) -> Iterator[str]:
    """The names of the SDs of the group terms whose columns the table lacks."""
    formulas = [block.design.formula for block in layout.family_blocks if block.design]
    columns = {name: own for f in formulas for name, own in zip(f.groups, f.group_columns, strict=True)}
    for term in layout.groups:
        if table.find(term.column) is None and any(table.find(name) is None for name in columns[term.column]):
            yield term.spread.names[0]


def over_groups(ensemble: Ensemble, table: Table) -> Iterator[tuple[float, Ensemble]]:
    """Weighted variants that together stand for all the groups there may be, where a table names none."""
    names = sorted({name for own, _ in ensemble.members for name in _unnamed_terms(own.layout, table)})
    if len(names) == 1:
        # Survival can be a sharp step in a group's effect, which equal steps follow best.
        points = np.linspace(-5.25, 5.25, 31)[:, None]
        weights = special.softmax(-0.5 * points[:, 0] ** 2)
    else:
        points = _normal_points(128, len(names)) if names else np.zeros((1, 0))
        weights = np.full(len(points), 1 / len(points))
    for scores, weight in zip(points, weights, strict=True):
        yield weight, replace(ensemble, scores={**ensemble.scores, **dict(zip(names, scores, strict=True))})
