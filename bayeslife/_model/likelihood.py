"""The one definition of the log-likelihood, which estimates, the sampler and LOO all read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayeslife._families.base import Family
from bayeslife._families.combinators.competing import FailureModes
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._model.rows import Rows, RowType
from bayeslife._observations.observations import NO_MODE, Kind, Observations
from bayeslife._support.chunks import CHUNK, chunks
from bayeslife._support.parallel import one_blas_thread
from bayeslife._support.types import Array, Value


class Ages(NamedTuple):
    """What was recorded of a row: it was seen from `entry`, and failed in ``(lower, upper]``.

    It would not be there had it not failed by `seen_by`. `background` is a known hazard at its exit.
    """

    lower: Value
    upper: Value
    entry: Value
    seen_by: Value = np.inf
    background: Value = 0.0

    @classmethod
    def of(cls, observations: Observations) -> "Ages":
        return cls(*map(observations.filled, cls._fields))


def row_loglik(xp: Ops, family: Family, row: RowType, ages: Ages, params: Sequence[Value]) -> Value:
    """The log-likelihood of one unit."""
    lower, upper, entry, seen_by, background = ages
    causes = family if isinstance(family, FailureModes) and row.mode != NO_MODE else None
    if row.kind == Kind.RIGHT:
        loglik = family.logsf(xp, lower, *params)
    elif row.kind == Kind.EXACT or row.is_narrow:
        t = (lower + upper) / 2 if row.is_narrow else lower
        loglik = causes.log_subdensity(xp, t, row.mode, params) if causes else family.logpdf(xp, t, *params)
        if row.has_background:
            loglik = xp.logaddexp(
                loglik, family.logsf(xp, t, *params) + xp.log(xp.maximum(background, 1e-300))
            )
        loglik = loglik + xp.log(upper - lower) if row.is_narrow else loglik
    else:
        is_left = row.kind == Kind.LEFT
        if causes and len(causes.modes) > 1:
            loglik = causes.log_incidence(xp, None if is_left else lower, upper, row.mode, params)
        elif is_left:
            loglik = family.logcdf(xp, upper, *params)
        else:
            loglik = family._log_between(xp, lower, upper, params)
        if row.has_background:
            # Or it outlasted the interval but for the background, which is taken as constant within it.
            struck = xp.log1mexp(xp.minimum(background * (lower - upper), -1e-300))
            loglik = xp.logaddexp(loglik, family.logsf(xp, upper, *params) + struck)
    if row.is_right_truncated and row.is_truncated:
        return loglik - family._log_between(xp, entry, seen_by, params)
    if row.is_right_truncated:
        return loglik - family.logcdf(xp, seen_by, *params)
    return loglik - family.logsf(xp, entry, *params) if row.is_truncated else loglik


@one_blas_thread
def pointwise(rows: Rows, reported: Array) -> Array:
    """One unit's log-likelihood for each row of `reported` (first axis) and each data row (second axis)."""
    o, family = rows.observations, rows.layout.family
    loglik = np.empty((len(reported), len(rows)))
    with np.errstate(all="ignore"):
        for row_type, part in rows.segments(max(8, 4 * CHUNK // len(reported))):
            params = rows.patterns.take(part).values(reported)
            loglik[:, part] = row_loglik(NUMPY, family, row_type, Ages.of(o.take(part)), params)
    loglik[np.isnan(loglik)] = -np.inf
    return loglik


@one_blas_thread
def total(rows: Rows, reported: Array) -> Array:
    """The log-likelihood for each row of `reported`."""
    step = max(1, 2_000_000 // len(rows))
    return np.concatenate(
        [pointwise(rows, reported[some]) @ rows.count for some in chunks(len(reported), step)]
    )
