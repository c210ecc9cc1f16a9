"""Averaging over groups, for units whose group is not given."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from bayeslife._prediction.ensemble import Ensemble, Member
from bayeslife._support.types import Array
from bayeslife._tables import Table


def _normal_rule(dimensions: int) -> tuple[Array, Array]:
    """Points and weights for a mean over independent standard normal variables."""
    if dimensions == 1:
        # Survival can be a sharp step in a group's effect, which evenly spaced points follow best.
        points = np.linspace(-5.4, 5.4, 37)[:, None]
        return points, special.softmax(-0.5 * points[:, 0] ** 2)
    from scipy.stats import qmc

    half = special.ndtri(qmc.Sobol(dimensions, seed=0).random(64))
    points = np.r_[half, -half]
    whitened = points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / len(points))).T
    return whitened, np.full(len(points), 1 / len(points))


def over_groups(ensemble: Ensemble, table: Table) -> Iterator[tuple[float, Ensemble, Table]]:
    """Weighted variants that together stand for all the groups there may be, where a table names none.

    In each, the rows belong to a fitted group, and every group has one and the same effect.
    """
    layouts = [member.specification.layout for member in ensemble.members]
    unnamed = [[term for term in layout.groups if table.find(term.column) is None] for layout in layouts]
    if not any(unnamed):
        yield 1.0, ensemble, table
        return
    levels = {term.column: term.levels[0] for terms in unnamed for term in terms}
    table = replace(table, frame=table.frame.assign(**levels))
    for scores, weight in zip(*_normal_rule(max(map(len, unnamed))), strict=True):
        members = []
        for (specification, vectors), terms in zip(ensemble.members, unnamed, strict=True):
            moved = vectors.copy()
            for term, score in zip(terms, scores, strict=False):
                moved[:, term.reported] = score * vectors[:, term.spread.reported]
            members.append(Member(specification, moved))
        yield float(weight), replace(ensemble, members=tuple(members)), table
