"""Rows that are the spells of one unit, between which its covariates may change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslife._observations.observations import Observations
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array

_MOST_NAMED = 5
REPAIRS = (
    "There is no repair= model for repeated failures yet. For now, keep each unit's first row, for the time to "
    "first failure. Or, with a group term for the unit, give the times between failures if a repair makes it as "
    "new, or the age at its previous failure as entry= if a repair leaves it as old."
)


def with_units(o: Observations, labels: pd.Categorical) -> Observations:
    """The rows as spells, checked to follow each other."""
    o = replace(o, unit=labels.codes.astype(np.int64), ids=tuple(map(str, labels.categories)))
    earlier, later = successive(o)
    if len(later) and o.seen_by is not None:
        raise DataError(
            "seen_by= cannot go with several spells a unit: the chance of being seen depends on covariates "
            "after the failure, which were never recorded."
        )
    if len(later) and not o.entry.any():
        is_repaired = o.failed[earlier].mean() > 0.5
        fix = f"id= joins the spells of one life, each with its start as entry=. {REPAIRS}"
        fix = fix if is_repaired else "Give each spell's start as entry=."
        refuse_units(o, later, "several rows that all start at age 0", fix)
    refuse_units(
        o,
        later[o.failed[earlier] & (o.entry[later] >= o.lower[earlier])],
        "a spell after its failure",
        "Only a unit's last spell can end in failure. For repeated failures, give each life its own id, and "
        "add a group term such as (1 | machine).",
    )
    refuse_units(
        o, later[_gaps(o) < 0], "spells that overlap", "Each must start where the last ended, or later."
    )
    for name, values in (("count", o.count), ("weight", o.weight)):
        if values is not None:
            is_changed = values[earlier] != values[later]
            refuse_units(o, later[is_changed], f"a {name} that changes", "Give all its spells the same.")
    return o


def successive(o: Observations) -> tuple[Array, Array]:
    """Each pair of rows that follow each other within a unit."""
    order = o.spell_order
    is_later = ~o.is_first[order[1:]]
    return order[:-1][is_later], order[1:][is_later]


def _gaps(o: Observations) -> Array:
    """The time between `successive` spells, with what is only rounding error as 0."""
    earlier, later = successive(o)
    gaps = o.entry[later] - o.lower[earlier]
    return np.where(np.abs(gaps) <= 1e-9 * o.entry[later], 0.0, gaps)


def refuse_gaps(o: Observations) -> None:
    refuse_units(
        o,
        successive(o)[1][_gaps(o) > 0],
        "a gap between its spells",
        "How far it aged in the gap is unknown. Add a spell for it, or use effect='hazard'.",
    )


def refuse_units(o: Observations, rows: Array, problem: str, fix: str) -> None:
    if o.unit is None or not len(rows):
        return
    first, *others = (repr(o.ids[unit]) for unit in np.unique(o.unit[rows]))
    more = f" and {len(others) - _MOST_NAMED} more" * (len(others) > _MOST_NAMED)
    also = f" (so does {', '.join(others[:_MOST_NAMED])}{more})" if others else ""
    raise DataError(f"Unit {first} has {problem}{also}. {fix}")
