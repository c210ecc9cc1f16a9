"""``seen_by=``: a unit is in the data only because it failed by some age."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayeslife._observations.ways.rounding import is_on_grid
from bayeslife._observations.ways.way import Phrases, Source, Way
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife._tables.dates import is_date

if TYPE_CHECKING:
    from bayeslife._observations.observations import Observations

_STOPS_DEAD = 10


class RightTruncation(Way):
    """A censored unit is known to have failed by its `seen_by` too, and so becomes an interval."""

    column, holds_ages = "seen_by", True
    field, neutral = "seen_by", np.inf
    mismatch = "different right truncation (seen_by=)"

    def read(self, o: Observations, source: Source) -> Observations:
        if (column := source.columns.get("seen_by")) is None:
            if any(name.casefold() == "seen_by" for name in source.unused):
                source.warnings.append(
                    "Column 'seen_by' was not used. If the data are right-truncated, pass seen_by='seen_by'."
                )
            return o
        if isinstance(given := source.arguments["seen_by"], int | float | np.number) or is_date(given):
            source.reading["seen_by"] = str(given) if is_date(given) else float(given)
        seen_by = np.array(source.ages("seen_by"))
        column.refuse_missing(np.isnan(seen_by))
        seen_by = _with_last_step(o, seen_by)
        slack = 1e-6 * o.rounding.step if o.rounding else 0.0
        column.refuse(
            np.where(o.lower == o.upper, seen_by < o.lower, seen_by <= o.lower + slack),
            "an age at which the unit had not yet failed",
            "seen_by is the age by which a unit had to fail to be in the data, on the same clock as the times. "
            "Give inf for a unit that would be there in any case.",
        )
        if np.isinf(seen_by).all():
            return o
        if not o.is_first.all():
            raise DataError(
                "seen_by= cannot go with several spells a unit: the chance of being seen depends on covariates "
                "after the failure, which were never recorded."
            )
        return replace(o, upper=np.minimum(o.upper, seen_by), seen_by=seen_by)

    def assumptions(self, o: Observations) -> list[str]:
        if o.seen_by is None:
            return []
        lines, limits = [], o.seen_by[np.isfinite(o.seen_by)]
        if o.rounding and is_on_grid(o, limits - o.rounding.bounds(np.zeros(1))[1]).all():
            lines.append("seen_by lies on the failures' grid, so the last step before it is taken as whole")
        if (o.failed & ~o.as_watched().failed).any():
            lines.append("a censored unit with a finite seen_by is taken to have failed by then")
        return lines

    def phrases(self, o: Observations) -> Phrases:
        units = 0 if o.seen_by is None else int(o.count[o.seen_by < np.inf].sum())
        return Phrases(at_end=f", {units} right-truncated" * bool(units))

    def undo(self, o: Observations) -> Observations:
        if o.seen_by is None:
            return o
        return replace(o, upper=np.where((o.upper == o.seen_by) & (o.lower < o.upper), np.inf, o.upper))

    def replicate(self, o: Observations) -> Observations:
        return o if o.seen_by is None else replace(o, upper=np.minimum(o.upper, o.seen_by))


def _with_last_step(o: Observations, seen_by: Array) -> Array:
    """The true ages by which units had to fail, if `seen_by` is the last time that could be written down."""
    rows = np.isfinite(seen_by)
    if o.rounding is None or not is_on_grid(o, seen_by[rows]).all():
        return seen_by
    steps_before = np.round((seen_by - o.filled("recorded")) / o.rounding.step)
    last, previous = (o.count[steps_before == steps].sum() for steps in (0, 1))
    # Failures that stop dead a step short show that watching ended as that step began.
    if o.rounding.direction == "down" and not last and previous >= _STOPS_DEAD:
        return seen_by
    return o.rounding.bounds(seen_by)[1]
