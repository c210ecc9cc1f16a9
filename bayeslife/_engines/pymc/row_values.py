"""The family's values on each row as tensors: what `CovariatePatterns.values` gives in NumPy."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

import pytensor.tensor as pt

from bayeslife._engines.pymc.ops.tensor import TENSOR, as_double, elementwise
from bayeslife._families.base import Family
from bayeslife._families.combinators.carried import steps
from bayeslife._maths.ops import Operation, Ops
from bayeslife._parameters.covariate_patterns import CovariatePatterns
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


@lru_cache(maxsize=64)
def _step_formulas(family: Family, n_carried: int) -> list[list[Operation]]:
    """For each carried parameter, its factor and its shift as functions of an age and the values on both sides."""
    n = len(family.parameters)

    def formula(k: int, j: int, xp: Ops, age: Value, *params: Value) -> Value:
        return steps(xp, family, age, params[:n], params[n:])[k][j]

    return [
        [elementwise(partial(formula, k, j), 1 + 2 * n, "step") for j in (0, 1)] for k in range(n_carried)
    ]


def family_values(
    patterns: CovariatePatterns, values: Sequence[Value], effects: Sequence[Value], whole: Mapping[int, Value]
) -> list[Value]:
    """Given the reported values before the group effects, each group term's effects, and any `whole` parameters."""
    layout = patterns.layout
    predictors = [
        _fixed_part(values[block.reported], matrix, offset)
        for block, matrix, offset in zip(
            layout.family_blocks, patterns.matrices, patterns.offsets, strict=True
        )
    ]
    for term, own, levels, by in zip(
        layout.groups, effects, patterns.levels, patterns.multipliers, strict=True
    ):
        predictors[term.block] += own[levels] if by is None else own[levels] * by
    params = [whole.get(i, as_double(value)) for i, value in enumerate(layout.row_values(TENSOR, predictors))]
    if history := patterns.history:
        formulas = _step_formulas(layout.family, len(layout.carried))
        carried = history.carried(
            lambda age, before, after: [
                (a(age, *before, *after), b(age, *before, *after)) for a, b in formulas
            ],
            [pt.broadcast_to(param, (len(patterns),)) for param in params],
        )
        for i, value in zip(layout.carried, carried, strict=True):
            params[i] = value
    return params
