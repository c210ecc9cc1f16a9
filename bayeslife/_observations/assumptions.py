"""What a fit takes for granted about how its data were observed, in words for its description."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeslife._observations.observations import Kind, Observations
from bayeslife._observations.sampling import (
    censored_on_grid,
    censoring_hint,
    is_censoring_coarse,
    is_on_grid,
    tie_hint,
    tied_step,
)

# Twins, eyes and triplets. In a larger group, it is hardly asked that every member be alive.
_SMALL_GROUP = 4


def assumptions(o: Observations, groups: Mapping[str, pd.Categorical]) -> list[str]:
    """A line for each assumption that the data can neither confirm nor refute. `groups` have random effects."""
    lines = [tie_hint(ties[0])] if (ties := tied_step(o)) and not ties[1] else []
    if o.rounding and len(censored_on_grid(o)) and not is_censoring_coarse(o):
        lines.append(censoring_hint(o.rounding))
    if o.seen_by is not None:
        limits = o.seen_by[np.isfinite(o.seen_by)]
        if o.rounding and is_on_grid(o, limits - o.rounding.bounds(np.zeros(1))[1]).all():
            lines.append("seen_by lies on the failures' grid, so the last step before it is taken as whole")
        if (o.as_recorded().upper == o.seen_by)[o.as_recorded().kind > Kind.EXACT].any():
            lines.append("a censored unit with a finite seen_by is taken to have failed by then")
    if groups and o.entry[o.is_first].any():
        lines.append(
            "late entry is taken not to select groups: each unit had to survive to its own entry, but a group "
            "is in the data whatever became of its other members (unlike twins who must both be alive)"
        )
    return lines


def joint_entry_warnings(o: Observations, groups: Mapping[str, pd.Categorical]) -> list[str]:
    """A warning for each grouping whose few members all entered late at one age, as twins do."""
    if not groups or not o.entry[o.is_first].any():
        return []
    warnings, units = [], pd.DataFrame({"entry": o.entry, "count": o.count})[o.is_first]
    for name, labels in groups.items():
        members = units.groupby(labels.codes[o.is_first])
        size, first, last = members["count"].sum(), members["entry"].min(), members["entry"].max()
        is_late = last > 0
        is_joint = size.between(2, _SMALL_GROUP) & np.isclose(first, last, atol=0)
        if is_joint[is_late].mean() >= 0.9 and is_late.mean() >= 0.5:
            warnings.append(
                f"The members of each {name!r} entered late and at the same age, as twins do. The model assumes "
                "that late entry did not select the groups. If a group is in the data only because all its "
                f"members survived to entry, the frailest groups are missing: sd({name}) is then too small and "
                "lives are too long. No argument corrects that; groups that entered young are the least affected."
            )
    return warnings
