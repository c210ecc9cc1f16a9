"""The chance that one of several competing causes ends a life within an interval of ages.

It is the integral of the cause's density times the others' survival. Every back end must trace it, so the rule
has a fixed number of nodes, and moves them to where the causes act: it finds each cause's median within the
interval, crowds the nodes around the sharpest that matters, and spaces them ever wider from there.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayeslife._families.structure import Part
from bayeslife._maths.ops import Ops
from bayeslife._support.types import Value

_NODES, _WEIGHTS = (values.tolist() for values in np.polynomial.legendre.leggauss(40))
_HALVINGS = 14
# A stretch of ages is searched over at most this many e-folds.
_LONGEST = 100.0
# After a threshold, times shorter than this share of it are lost in rounding.
_SHORTEST = 1e-12
# The nodes reach this many of the cause's own widths before and after its median.
_BEFORE, _AFTER = 7.0, 5.0
# A log probability that stands for none, and keeps derivatives finite.
_NONE = -1e10


class _Bulk(NamedTuple):
    """Where in log time a cause's failures in a stretch lie, 1 over their density there, and their log share."""

    median: Value
    width: Value
    log_share: Value


def _log_between(xp: Ops, part: Part, lower: Value | None, upper: Value) -> Value:
    _, family, params = part
    if lower is None:
        return xp.maximum(family.logcdf(xp, upper, *params), _NONE)
    return xp.where(upper > lower, xp.maximum(family._log_between(xp, lower, upper, params), _NONE), _NONE)


def _crossing(xp: Ops, falling: Callable[[Value], Value], low: Value, high: Value) -> Value:
    """Where a function falls through 0. A last secant step makes the answer continuous in its parameters."""
    step = high - low
    for _ in range(_HALVINGS):
        step = step / 2
        low = xp.where(falling(low + step) > 0, low + step, low)
    before, after = xp.maximum(falling(low), 0.0), xp.minimum(falling(low + step), -1e-300)
    return low + step * before / (before - after)


def _bulk(xp: Ops, part: Part, origin: Value, low: Value, high: Value) -> _Bulk:
    def logsf(x: Value) -> Value:
        return xp.maximum(part.family.logsf(xp, origin + xp.exp(x), *part.values), _NONE)

    alive = logsf(low)
    share = -xp.expm1(xp.minimum(logsf(high) - alive, -1e-300))
    halfway = alive + xp.log1p(-share / 2)
    median = _crossing(xp, lambda x: logsf(x) - halfway, low, high)
    log_density = median + part.family.logpdf(xp, origin + xp.exp(median), *part.values)
    log_width = xp.clip(alive + xp.log(share) - xp.maximum(log_density, _NONE), -12.0, math.log(_LONGEST))
    return _Bulk(median, xp.exp(log_width), xp.log(share))


def _in_stretch(
    xp: Ops, own: Part, others: Sequence[Part], origin: Value, lower: Value, upper: Value
) -> Value:
    """The log integral over ages at which no cause begins. It works in the log of the time since `origin`."""

    def log_spared(t: Value) -> Value:
        return sum(family.logsf(xp, t, *params) for _, family, params in others)

    def log_integrand(x: Value) -> Value:
        t = origin + xp.exp(x)
        return x + own.family.logpdf(xp, t, *own.values) + log_spared(t)

    is_empty = upper <= xp.maximum(lower, origin * (1 + 2 * _SHORTEST))
    span = xp.where(is_empty, upper, upper - origin)
    shortest = xp.maximum(span * math.exp(-_LONGEST), origin * _SHORTEST)
    low, high = xp.log(xp.where(is_empty, span / 2, xp.maximum(lower - origin, shortest))), xp.log(span)

    bulks = [_bulk(xp, part, origin, low, high) for part in (own, *others)]
    heights = [xp.maximum(log_integrand(bulk.median), _NONE) for bulk in bulks]
    # A cause matters as far as it is sharp, takes units, and acts where the integrand is large.
    scores = [
        height - 3 * xp.log(bulk.width) + (bulk.log_share if i else 0.0)
        for i, (bulk, height) in enumerate(zip(bulks, heights, strict=True))
    ]
    total = reduce(xp.logaddexp, scores)
    weights = [xp.exp(score - total) for score in scores]
    centre = sum(w * bulk.median for w, bulk in zip(weights, bulks, strict=True))
    width = xp.exp(sum(w * xp.log(bulk.width) for w, bulk in zip(weights, bulks, strict=True))) / 3
    first = xp.maximum(xp.minimum(centre, bulks[0].median) - _BEFORE * bulks[0].width, low)
    last = xp.minimum(xp.maximum(centre, bulks[0].median) + _AFTER * bulks[0].width, high)

    def arcsinh(x: Value) -> Value:
        return xp.log(x + xp.sqrt(1 + x * x))

    # The nodes are held as shares of the stretch, whose ends move with a threshold.
    length, start, end = high - low, -arcsinh((centre - first) / width), arcsinh((last - centre) / width)
    middle, half, shift = (start + end) / 2, (end - start) / 2, xp.held(reduce(xp.maximum, heights))
    offset, size, area = (centre - low) / length, width / length, 0.0
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        growth = xp.exp(middle + half * node)
        x = low + length * xp.held(offset + size * (growth - 1 / growth) / 2)
        area = area + xp.held(weight * (growth + 1 / growth)) * xp.exp(
            xp.minimum(log_integrand(x) - shift, 700.0)
        )
    inside = shift + xp.log(xp.maximum(area * length * xp.held(size * half / 2), 1e-300))
    # So few fail before the first node that the others' survival there will do for them all.
    begun = origin + xp.exp(low + length * xp.held((first - low) / length))
    # Second derivatives overflow at an age of almost 0, and over a span that is only rounding.
    if isinstance(lower, float) and lower == 0:
        early = _log_between(xp, own, None, begun)
    else:
        has_span = begun > lower * (1 + _SHORTEST / 10)
        early = _log_between(xp, own, xp.maximum(lower, 1e-300), xp.where(has_span, begun, upper))
        early = xp.where(has_span, early, _NONE)
    before = early + xp.maximum(log_spared(begun), _NONE)
    return xp.where(is_empty, _NONE, xp.logaddexp(inside, before))


def _by_steps(xp: Ops, parts: Sequence[Part], steps: Sequence[Value], lower: Value, upper: Value) -> Value:
    """The log integral for the first part, where some hazard jumps at these rising ages.

    Between jumps, the same nodes share out the exact chance of failing, so constant hazards give no error.
    """
    nodes, weights = np.polynomial.legendre.leggauss(max(4, 64 // (len(steps) + 1)))
    ends, terms = [lower, *(xp.minimum(xp.maximum(age, lower), upper) for age in steps), upper], []
    for i, (start, end) in enumerate(itertools.pairwise(ends)):
        # Cubing crowds the first nodes towards age 0, where a density may be unbounded.
        power, areas = 1 if i else 3, [0.0] * len(parts)
        alive, left = (sum(f.logsf(xp, t, *values) for _, f, values in parts) for t in (start, end))
        for v, weight in zip(((nodes + 1) / 2).tolist(), weights.tolist(), strict=True):
            t = start + (end - start) * v**power
            spared = xp.maximum(sum(f.logsf(xp, t, *values) for _, f, values in parts) - alive, -300.0)
            for j, (_, family, values) in enumerate(parts):
                log_hazard = xp.clip(family._log_hazard(xp, t, values), -300.0, 300.0)
                areas[j] = areas[j] + weight * v ** (power - 1) * xp.exp(log_hazard + spared)
        term = (
            alive
            + xp.log1mexp(xp.clip(left - alive, -800.0, -1e-300))
            + xp.log(areas[0])
            - xp.log(sum(areas))
        )
        terms.append(xp.where((end > start) & (alive > _NONE), term, _NONE))
    return reduce(xp.logaddexp, terms)


def _in_order(xp: Ops, ages: Sequence[Value]) -> list[Value]:
    """Sorted, by comparisons that every back end can trace."""
    ordered = list(ages)
    for i in range(len(ordered)):
        for j in range(i):
            ordered[j], ordered[i] = xp.minimum(ordered[j], ordered[i]), xp.maximum(ordered[j], ordered[i])
    return ordered


def log_incidence(xp: Ops, own: Part, others: Sequence[Part], lower: Value | None, upper: Value) -> Value:
    """The log chance that `own` strikes in ``(lower, upper]``, before any of the `others`. No `lower` is age 0."""
    if steps := [age for _, family, params in (own, *others) for age in family._steps(xp, params)]:
        steps = sorted(set(steps)) if all(isinstance(age, float) for age in steps) else _in_order(xp, steps)
        return _by_steps(xp, [own, *others], steps, upper * 1e-100 if lower is None else lower, upper)
    delayed = [part for part in others if any(p.role == "threshold" for p in part.family.parameters)]
    onsets = _in_order(xp, [family._support_start(xp, params) for _, family, params in delayed])
    onsets = [0.0] * (len(delayed) < len(others)) + onsets
    ends = [*(xp.minimum(onset, upper) for onset in onsets), upper]
    # Until another cause begins, this one acts alone.
    terms = [_log_between(xp, own, lower, ends[0])] if len(delayed) == len(others) else []
    for onset, end in zip(onsets, ends[1:], strict=True):
        origin = xp.maximum(onset, own.family._support_start(xp, own.values))
        start = origin if lower is None else xp.maximum(lower, origin)
        terms.append(_in_stretch(xp, own, others, origin, start, end))
    return reduce(xp.logaddexp, terms)
