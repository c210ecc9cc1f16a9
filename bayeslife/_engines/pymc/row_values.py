"""The family's values on each row as tensors: what `Settings.values` gives in NumPy."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from bayeslife._engines.pymc.tensor import TENSOR, as_double
from bayeslife._model.settings import History, Settings
from bayeslife._support.types import Array, Value


def _fixed_part(own: Sequence[Value], matrix: Array | None, offset: Array | None) -> Value:
    if matrix is None:
        value = own[0]
    elif len(own) > 1 and not any(coefficient.ndim for coefficient in own):
        # Not a dot product, which is slow and noisy where PyTensor 2 finds no BLAS.
        value = (matrix * pt.stack(own)).sum(axis=1)
    else:
        value = sum(coefficient * column for coefficient, column in zip(own, matrix.T, strict=True))
    return as_double(value if offset is None else value + offset)


def _extra_age(history: History, pace: Value) -> Value:
    """How much longer than it took, a unit's past would have taken at its present covariates."""
    past = history.durations.tocoo()
    now, then = (rows.astype(np.int64) for rows in past.coords)
    return pt.inc_subtensor(pt.zeros(past.shape[0])[now], past.data * pt.expm1(pace[now] - pace[then]))


def family_values(settings: Settings, values: Sequence[Value], effects: Sequence[Value]) -> list[Value]:
    """Given the reported values before the group effects, and each group term's effects."""
    layout = settings.layout
    fixed_parts = [
        _fixed_part(values[block.reported], matrix, offset)
        for block, matrix, offset in zip(
            layout.family_blocks, settings.matrices, settings.offsets, strict=True
        )
    ]
    predictors = list(fixed_parts)
    for term, own, levels, by in zip(
        layout.groups, effects, settings.levels, settings.multipliers, strict=True
    ):
        predictors[term.block] += own[levels] if by is None else own[levels] * by
    if settings.history:
        for i, pace in layout.exposures.items():
            predictors[i] = _extra_age(settings.history, pt.broadcast_to(fixed_parts[pace], (len(settings),)))
    return [as_double(value) for value in layout.row_values(TENSOR, predictors)]
