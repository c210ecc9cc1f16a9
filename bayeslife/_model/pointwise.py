"""Each row's log-likelihood at many draws, in vector code where the work repays compiling it."""

from functools import lru_cache

import numpy as np

from bayeslife._compiler.accelerator import Elementwise
from bayeslife._families.base import Family
from bayeslife._maths.ops import Ops
from bayeslife._model import likelihood
from bayeslife._model.kernel import unlinked
from bayeslife._model.likelihood import Ages, row_loglik
from bayeslife._model.rows import Rows, RowType
from bayeslife._parameters.links import IDENTITY, Link
from bayeslife._support.chunks import CHUNK
from bayeslife._support.parallel import one_blas_thread
from bayeslife._support.types import Array, Value

# The draws are what the vectors run along.
_FEWEST_DRAWS = 64


@lru_cache(maxsize=128)
def _formula(
    family: Family, links: tuple[Link, ...], stretched_by: tuple[int | None, ...], row: RowType
) -> Elementwise:
    def loglik(xp: Ops, *inputs: Value) -> Value:
        ages, predictors = Ages(*inputs[: -len(links)]), inputs[-len(links) :]
        value = row_loglik(xp, family, row, ages, unlinked(xp, predictors, links, stretched_by))
        return xp.where(xp.equal(value, value), value, -np.inf)

    return Elementwise(loglik)


@one_blas_thread
def by_row(rows: Rows, reported: Array) -> Array:
    """The transpose of `likelihood.pointwise`: the rows on the first axis, and the draws on the second."""
    if len(reported) < _FEWEST_DRAWS:
        return np.ascontiguousarray(likelihood.pointwise(rows, reported).T)
    layout, loglik = rows.layout, np.empty((len(rows), len(reported)))
    links = tuple(block.link if block.design else IDENTITY for block in layout.family_blocks)
    for row_type, part in rows.segments(max(8, 8 * CHUNK // len(reported))):
        some = rows.take(part)
        ages = [np.broadcast_to(age, len(some))[:, None] for age in Ages.of(some.observations)]
        formula = _formula(layout.family, links, tuple(layout.stretched_by), row_type)
        loglik[part] = formula(*ages, *(values.T for values in some.patterns.predictors(reported)))
    return loglik
