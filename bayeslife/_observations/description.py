"""What a plot or a report needs to know about observations, so that neither knows each way of observing."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeslife._observations.observations import Kind, Observations
from bayeslife._support.types import Array

_KINDS = {
    Kind.EXACT: "Events at a known time",
    Kind.INTERVAL: "Events between two times (interval-censored)",
    Kind.LEFT: "Events before a time (left-censored)",
    Kind.RIGHT: "No event yet (right-censored)",
}
# The fields that a survival curve is estimated from.
_LIFETIMES = ("lower", "upper", "entry", "count", "unit_weight", "window_end")


def units_by_kind(observations: Observations) -> dict[str, int]:
    """The number of units in all, and of each kind that occurs."""
    o = observations.as_recorded()
    counts = {text: o.units(kind) for kind, text in _KINDS.items()}
    counts |= {f"Events from {mode}": o.count[o.mode == i].sum() for i, mode in enumerate(o.modes)}
    counts["Entered late (left-truncated)"] = o.count[(o.entry > 0) & o.is_first].sum()
    is_selected = np.isfinite(o.window_end)
    counts["Seen only because of an early event (right-truncated)"] = o.count[is_selected].sum()
    always = {"Individuals": o.n_units, **({"Rows": len(o)} if len(o) != o.n_units else {})}
    return always | {text: n for text, n in counts.items() if n or text == _KINDS[Kind.RIGHT]}


def how_read(o: Observations) -> list[tuple[str, str]]:
    """The columns that were read, and any rounding, each under a heading."""
    facts = [(f"Column for {role}", column) for role, column in o.columns.items()]
    if o.rounding:
        facts.append(("Event times", f"rounded {o.rounding.direction}, to a step of {o.rounding.step:g}"))
    return facts


def notes_on_lives(o: Observations, has_covariates: bool) -> list[str]:
    """Sentences on how the lives that a model predicts differ from those that were observed."""
    notes = []
    if o.background is not None:
        notes.append("They are net of the background: as if there were no other causes.")
    if o.unit is not None and has_covariates:
        notes.append("They are for covariates that never change.")
    return notes


def why_not_drawn(o: Observations) -> str | None:
    """Why no estimate from these data alone belongs beside a model's curves."""
    if o.background is not None:
        return "Net of the background. The data include it, and are not drawn"
    if o.is_right_truncated and o.entry.any():
        return "The data are truncated at both ends, and are not drawn"
    return None


def changes_within_units(o: Observations, values: Array) -> bool:
    """Whether any unit's rows differ in a value that is given for each row. NaN is no value."""
    return o.unit is not None and bool(pd.Series(values).groupby(o.unit).nunique().max() > 1)


def are_same(data: Sequence[Observations]) -> bool:
    """Whether all hold the same lifetimes."""
    return all(
        other is data[0]
        or all(np.array_equal(getattr(data[0], key), getattr(other, key)) for key in _LIFETIMES)
        for other in data[1:]
    )
