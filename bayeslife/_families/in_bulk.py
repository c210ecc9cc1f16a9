"""A family's formulas on arrays: in NumPy, or in vector code where the arrays are large."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import Any, Literal, TypeAlias

import numpy as np

from bayeslife._maths.accelerator import Elementwise
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._support.types import Value

Formula: TypeAlias = Literal["logpdf", "logsf", "logcdf", "log_hazard"]

# With fewer values, NumPy is done before the code would be compiled.
_MANY = 30_000


def _apply(family: Any, formula: Formula, xp: Ops, t: Value, *params: Value) -> Value:
    if formula == "log_hazard":
        return family._log_hazard(xp, t, params)
    return getattr(family, formula)(xp, t, *params)


@lru_cache(maxsize=128)
def _compiled(family: Any, formula: Formula) -> Elementwise:
    return Elementwise(lambda xp, *inputs: _apply(family, formula, xp, *inputs))


def values(family: Any, formula: Formula, t: Value, params: Sequence[Value]) -> Value:
    """A formula at positive, finite times."""
    shape = np.broadcast_shapes(*map(np.shape, (t, *params)))
    if prod(shape) < _MANY:
        return _apply(family, formula, NUMPY, t, *params)
    # The vectors run along the last axis, so it must be the longest.
    longest = len(shape) - 1 if shape[-1] >= 64 else int(np.argmax(shape))
    inputs = (np.array(x, float, copy=None, ndmin=len(shape)).swapaxes(longest, -1) for x in (t, *params))
    try:
        return _compiled(family, formula)(*inputs).swapaxes(longest, -1)
    except (TypeError, AttributeError):
        # A formula that calls NumPy itself, as a covariate path's does, cannot be traced.
        return _apply(family, formula, NUMPY, t, *params)
