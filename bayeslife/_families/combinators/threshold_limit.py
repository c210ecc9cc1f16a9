"""The age that the data require a threshold to lie below."""

import numpy as np

from bayeslife._families.base import Family
from bayeslife._families.combinators.background import WithBackground
from bayeslife._families.combinators.competing import FailureModes
from bayeslife._families.combinators.composite import Composite
from bayeslife._families.combinators.compound import Wrapper
from bayeslife._observations.observations import NO_MODE, Observations

# A mode with enough known failures is ruled out this many of their SDs before the first, beyond another's lead.
_ENOUGH, _FAR = 8, 3.0


def threshold_limit(family: Family, name: str, observations: Observations) -> float:
    """The first failure that nothing could account for, if the named threshold lay past it; at most the last."""
    o = observations.take(observations.failed & (observations.weighted_count > 0))
    if not len(o):
        return float(observations.lower.max())
    if isinstance(family, FailureModes):
        # A failure of unknown cause bounds a mode only if no other could account for it.
        [(i, part)] = ((i, part) for i, part in enumerate(family.inner(family._names)) if name in part.values)
        is_own = (o.mode == i) | ((o.mode == NO_MODE) & (_claimant(family, o) == i))
        return threshold_limit(
            part.family, name.removeprefix(part.prefix), o.take(is_own) if is_own.any() else o
        )
    has_other_cause = isinstance(family, Composite) or (
        isinstance(family, WithBackground) and family.background != 0
    )
    if isinstance(family, Wrapper) and name in family.base._names and not has_other_cause:
        return threshold_limit(family.base, name, o)
    is_explained = has_other_cause | (o.filled("background") > 0)
    return float(o.upper[~is_explained].min(initial=o.upper.max()))


def _claimant(system: FailureModes, failures: Observations) -> int | None:
    """The one mode that could have caused the first failure of unknown cause, if all others start far later.

    Its threshold then has a bound, where the likelihood would otherwise have a wall for a sampler to hit.
    """
    if (failures.mode >= len(system.members)).any():
        # A mode that has been removed may have caused it.
        return None
    first, delays = failures.upper[failures.mode == NO_MODE].min(initial=np.inf), []
    for i, family in enumerate(system.members.values()):
        ages = failures.upper[failures.mode == i]
        is_late = len(ages) >= _ENOUGH and any(p.role == "threshold" for p in family.parameters)
        delays.append((ages.min() - first) / max(ages.std(), 1e-300) if is_late else 0.0)
    nearest, *others = np.argsort(delays).tolist()
    return nearest if all(delays[i] > _FAR + max(delays[nearest], 0) for i in others) else None
