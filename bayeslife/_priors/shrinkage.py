"""How far the default prior shrinks each term of the main formula: no further than the lives need.

Every coefficient that is left free explains some noise, and under censoring that overstates life by about
1 / sqrt(failures) standard errors. So the failures bear a number of free coefficients that grows as their root.
Factors, such as a treatment, have the first claim on it. benchmarks/default_priors.py measures the result.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The free coefficients that the failures bear: this multiple of their root, and at least the second number.
_BORNE_PER_ROOT, _LEAST_BORNE = 1.4, 5.5
# From this many failures for each coefficient, factors are spared even at some cost to the lives.
_ADEQUATE = 3.0
# A shared scale's lowest step is from 1 to `_MEASUREMENTS`, or for factors `_FACTORS`, times the number of
# coefficients to this power; and never over `_HIGHEST`.
_POWER, _MEASUREMENTS, _FACTORS, _HIGHEST = -0.64, 2.0, 2.7, 1.5
# Idle measurements inflate a factor's effect too, which a lowest step of about this undoes.
_BESIDE_MEASUREMENTS = 0.5


class SharedScale(NamedTuple):
    """The columns of each term that has the scale, and its steps in units of the lifetimes' spread."""

    terms: list[list[int]]
    steps: list[float]


def _shared(terms: Sequence[list[int]], lowest: float) -> list[SharedScale]:
    lowest = min(lowest, _HIGHEST)
    # Rounded, so that the printed prior is the one that is used.
    steps = [float(f"{step:.3g}") for step in np.geomspace(lowest, max(2.0, 8 * lowest), 4)]
    return [SharedScale(list(terms), steps)] if terms else []


def shared_scales(
    factors: Sequence[list[int]], measurements: Sequence[list[int]], n_wide: int, failures: float
) -> list[SharedScale]:
    """The scales for these terms, given each one's columns, beside `n_wide` terms that are not shrunk."""
    borne = max(_LEAST_BORNE, _BORNE_PER_ROOT * math.sqrt(failures))
    sizes = sorted(map(len, factors))
    # A unit has only one level of the largest category, so the others add no noise to its life.
    n_factors, n_measurements = sum(sizes[:-1]) + bool(sizes), sum(map(len, measurements))
    total = n_factors + n_measurements
    if n_factors <= max(3, borne / 2) or failures >= _ADEQUATE * total:
        alone, together = (_FACTORS * max(n, 1) ** _POWER for n in (n_factors, total))
        spared = _shared(factors, min(alone, max(together, _BESIDE_MEASUREMENTS)))
        rest, borne = measurements, borne - n_factors
    else:
        spared, rest = [], sorted([*factors, *measurements])
    if not rest:
        return spared
    # A normal prior of SD s keeps the share s^2 d / (1 + s^2 d) of an estimate from d failures.
    n_rest = sum(map(len, rest))
    kept = min(max((borne - n_wide) / n_rest, 0.0), 0.999)
    wanted = math.sqrt(kept / (1 - kept) / max(failures, 1.0))
    least = n_rest**_POWER
    [shrunk] = _shared(rest, min(max(wanted, least), _MEASUREMENTS * least))
    if spared and spared[0].steps == shrunk.steps:
        return [SharedScale(sorted([*factors, *rest]), shrunk.steps)]
    return [*spared, shrunk]
