"""``background=`` as a column: a known hazard from other causes, at each row's exit alone."""

from __future__ import annotations

from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING

from bayeslife._observations.ways.way import Source, Way
from bayeslife._support.errors import DataError
from bayeslife._tables.numbers import read_non_negative

if TYPE_CHECKING:
    from bayeslife._observations.observations import Observations


class ExitHazard(Way):
    column, is_required = "background", True
    field = "background"
    mismatch = "different kinds of background (a column leaves the background's own survival out)"
    obstacles = MappingProxyType(
        {
            "simulation": "the background hazard at every age, but a column gives it only at each unit's exit. "
            "Give background= as a number or a life table.",
            "brier": "a background known only at exit gives no survival from all causes.",
            "groups": "The model is of the hazard above a background, which the data alone do not show.",
        }
    )

    def read(self, o: Observations, source: Source) -> Observations:
        if (column := source.columns.get("background")) is None:
            return o
        if o.is_right_truncated:
            raise DataError(
                "seen_by= needs the background's whole survival curve. Give background= as a number or a life table."
            )
        return replace(o, background=read_non_negative(column, "hazard"))
