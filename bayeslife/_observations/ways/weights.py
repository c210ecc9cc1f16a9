"""``weights=``: sampling or propensity weights, which multiply each unit's log-likelihood."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from bayeslife._observations.ways.spells import refuse_change
from bayeslife._observations.ways.way import Phrases, Source, Way
from bayeslife._support.errors import DataError
from bayeslife._tables.numbers import read_non_negative

if TYPE_CHECKING:
    from bayeslife._observations.observations import Observations


class Weights(Way):
    column = "weights"
    field, neutral = "weight", 1.0
    mismatch = "different weights"

    def read(self, o: Observations, source: Source) -> Observations:
        if (column := source.columns.get("weights")) is None:
            return o
        weights = read_non_negative(column, "weight")
        if not (weights * o.count).any():
            raise DataError(f"{column.title} is 0 for every unit.")
        refuse_change(o, weights, "weight")
        return replace(o, weight=weights)

    def phrases(self, o: Observations) -> Phrases:
        return Phrases(before_units="weighted " * o.is_weighted)
