"""Whether the end of a climb has piled its density on a few failures, which flexible families can do to any data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._families.combinators.compound import log_shares
from bayeslife._maths.newton import Ascent, Termination
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import Kind, Observations
from bayeslife._support.types import Array

# A density this many times the usual one, on a single time, is a spike and not a peak.
# A climb that was still going needs less, since the search's limits can stop it early.
_HEIGHT, _RISING_HEIGHT = 25.0, 5.0
# One part of a family is narrow if its log density falls this far within this share of the data's spread.
_FALL, _NEARBY = 3.0, 0.1
# It is a cluster if it is narrow, and has at most one failure more than this many for each coefficient.
_FEW_UNITS = 3


@dataclass(frozen=True)
class Spike:
    time: float
    units: int
    share: float
    # Whether it is a true local maximum, with one part on a few failures that lie close together.
    is_cluster: bool = False


def _spike(exact: Observations, log_height: Array, on_top: Array) -> Spike:
    units = exact.count[on_top].sum()
    return Spike(float(exact.lower[log_height.argmax()]), int(units), float(units / exact.count.sum()))


def _collapsed_part(
    family: Family, exact: Observations, params: Sequence[Array], spread: float, coefficients: int
) -> Spike | None:
    """A narrow part on a few failures that chance put close together, or on a few tied times."""
    t = exact.lower * np.exp(_NEARBY * spread * np.array([[0], [-1], [1]]))
    log_density = evaluate.logpdf(family, t, params)
    for log_share in log_shares(family, t, t, params):
        own = np.nan_to_num(np.exp(log_share[0])) * exact.count
        here, *beside = np.nan_to_num(log_density + log_share, nan=-1e100, neginf=-1e100)
        is_own = own > 0.5 * exact.count
        if is_own.any() and (here - np.mean(beside, axis=0))[own.argmax()] > _FALL:
            by_time = np.sort(np.bincount(np.unique(exact.lower, return_inverse=True)[1], own))
            if (
                own.sum() < _FEW_UNITS * coefficients + 1.5
                or by_time[-coefficients - 1 :].sum() > 0.95 * own.sum()
            ):
                return _spike(exact, here, is_own)
    return None


def spike_at(specification: Specification, end: Ascent, reported: Array | None = None) -> Spike | None:
    """The failure time on which the density has collapsed, if it has.

    `reported` holds the end's values, where its point is not in standard ones.
    """
    family, rows = specification.family, specification.rows
    if end.end == Termination.PEAK and family._unimodal:
        return None
    exact = rows.take(np.flatnonzero(rows.observations.kind == Kind.EXACT))
    if not len(exact):
        return None
    o, t = exact.observations, exact.observations.lower
    params = exact.patterns.values(
        specification.layout.report(end.point[None]) if reported is None else reported[None]
    )
    everyone = rows.observations.lower[rows.observations.lower > 0]
    usual = -np.log(max(np.log(everyone).std(), 1e-12)) if len(np.unique(everyone)) > 1 else 0.0
    log_height = evaluate.logpdf(family, t, params)[0] + np.log(t) - usual
    # With covariates, a spike can pass through as many rows as there are coefficients.
    widths = [len(block.names) for block in specification.layout.family_blocks if block.parameter.is_location]
    net = family._structure.net
    has_parts = family._structure.is_latent
    coefficients = max(widths) if has_parts else sum(widths)
    if log_height.max() >= np.log(_HEIGHT if end.end == Termination.PEAK else _RISING_HEIGHT):
        on_top = log_height > log_height.max() - 3
        if len(np.unique(t[on_top])) <= coefficients + 1 and (end.end != Termination.PEAK or not has_parts):
            return _spike(o, log_height, on_top)
    if not has_parts:
        return None
    with np.errstate(all="ignore"):
        spike = _collapsed_part(net, o, params[: len(net.parameters)], np.exp(-usual), coefficients)
    return spike and replace(spike, is_cluster=end.end == Termination.PEAK)
