"""Whether the end of a climb has piled its density on a few failures, which flexible families can do to any data."""

from dataclasses import dataclass

import numpy as np

from bayeslife._distribution import evaluate
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import Kind, Observations
from bayeslife._search.newton import Climb, End
from bayeslife._support.types import Array

# A density this many times the usual one, on a single time, is a spike and not a mode.
# A climb that was still going needs less, since the search's limits can stop it early.
_HEIGHT, _RISING_HEIGHT = 25.0, 5.0
# The same for the density of one part of a family among its own units, and how few those are.
_PART_HEIGHT, _FEW_UNITS = 10.0, 3.5


@dataclass(frozen=True)
class Spike:
    time: float
    units: int
    share: float


def _spike(exact: Observations, log_height: Array, on_top: Array) -> Spike:
    units = exact.count[on_top].sum()
    return Spike(float(exact.lower[log_height.argmax()]), int(units), float(units / exact.count.sum()))


def _collapsed_part(
    exact: Observations, log_height: Array, log_shares: list[Array], n_units: float, coefficients: int
) -> Spike | None:
    """A narrow part on a few failures that chance put close together, or on a few tied times."""
    for log_share in log_shares:
        own = np.nan_to_num(np.exp(log_share)) * exact.count
        is_own, own_height = own > 0.5 * exact.count, np.nan_to_num(log_height + log_share, nan=-np.inf)
        if is_own.any() and own_height.max() + np.log(n_units / own.sum()) > np.log(_PART_HEIGHT):
            by_time = np.sort(np.bincount(np.unique(exact.lower, return_inverse=True)[1], own))
            if own.sum() < coefficients + _FEW_UNITS or by_time[-coefficients - 1 :].sum() > 0.95 * own.sum():
                return _spike(exact, own_height, is_own)
    return None


def spike_at(specification: Specification, end: Climb, reported: Array | None = None) -> Spike | None:
    """The failure time on which the density has collapsed, if it has.

    `reported` holds the end's values, where its point is not in standard ones.
    """
    family, rows = specification.family, specification.rows
    if end.end == End.PEAK and family._unimodal:
        return None
    exact = rows.take(np.flatnonzero(rows.observations.kind == Kind.EXACT))
    if not len(exact):
        return None
    o, t = exact.observations, exact.observations.lower
    params = exact.settings.values(
        specification.layout.report(end.point[None]) if reported is None else reported[None]
    )
    everyone = rows.observations.lower[rows.observations.lower > 0]
    usual = -np.log(max(np.log(everyone).std(), 1e-12)) if len(np.unique(everyone)) > 1 else 0.0
    log_height = evaluate.logpdf(family, t, params)[0] + np.log(t) - usual
    # With covariates, a spike can pass through as many rows as there are coefficients.
    widths = [len(block.names) for block in specification.layout.family_blocks if block.parameter.is_location]
    net = family._net()
    has_parts = bool(net._origins()) and not net._modes()
    coefficients = max(widths) if has_parts else sum(widths)
    if log_height.max() >= np.log(_HEIGHT if end.end == End.PEAK else _RISING_HEIGHT):
        on_top = log_height > log_height.max() - 3
        if len(np.unique(t[on_top])) <= coefficients + 1 and (end.end != End.PEAK or not has_parts):
            return _spike(o, log_height, on_top)
    if not has_parts:
        return None
    with np.errstate(all="ignore"):
        shares = [share[0] for share in net._log_shares(t, t, params[: len(net.parameters)])]
        return _collapsed_part(o, log_height, shares, rows.count.sum(), coefficients)
