"""What a fit takes for granted about how its data were observed, in words for its description."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeslife._observations.observations import Observations
from bayeslife._observations.ways.registry import WAYS

# Twins, eyes and triplets. In a larger group, it is hardly asked that every member be alive.
_SMALL_GROUP = 4


def assumptions(o: Observations, groups: Mapping[str, pd.Categorical]) -> list[str]:
    """A line for each assumption that the data can neither confirm nor refute. `groups` have random effects."""
    lines = [line for way in WAYS for line in way.assumptions(o)]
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
