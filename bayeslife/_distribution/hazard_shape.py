"""The rises and falls of a hazard or a density: the hazard's shape and final value, and the modes."""

from collections.abc import Sequence

import numpy as np

from bayeslife._distribution import evaluate
from bayeslife._families import numerics
from bayeslife._families.base import Family, HazardFamily
from bayeslife._families.numerics import FAR, with_last_axis
from bayeslife._maths.ops import NUMPY
from bayeslife._support.chunks import chunks
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array, Value

# By the number of rises and falls, negative if the first is a fall.
SHAPE_NAMES = {
    0: "constant",
    1: "increasing", -1: "decreasing",
    2: "unimodal", -2: "bathtub",
    3: "N", -3: "reflected N",
    4: "M", -4: "W",
}  # fmt: skip
# The grid is pinned to these log odds of failure, among the units that ever fail.
_ANCHORS = np.array([-25, -8, -3, -1, -0.1, 0.1, 1, 3, 8, 20])
_STEPS_BETWEEN_ANCHORS, _STEPS_BEYOND = 16, 32
# A smaller move in the log is taken for rounding.
_NOISE = 1e-9
_BATCH = 250


def _anchors(family: Family, params: Sequence[Value]) -> Array:
    log_failing, log_spared = (
        tail(family, np.exp(FAR), params)[..., None] for tail in (evaluate.logcdf, evaluate.logsf)
    )
    logp = log_failing - NUMPY.softplus(-_ANCHORS)
    logq = np.logaddexp(log_spared, log_failing - NUMPY.softplus(_ANCHORS))
    return np.sort(np.clip(numerics.log_times(family, logp, logq, params), -FAR, FAR))


def _between(anchors: Array) -> Array:
    steps = np.linspace(anchors[..., :-1], anchors[..., 1:], _STEPS_BETWEEN_ANCHORS, endpoint=False, axis=-1)
    return np.concatenate([*np.moveaxis(steps, -2, 0), anchors[..., -1:]], axis=-1)


def _fill(anchors: Array) -> Array:
    widths = np.diff(anchors)

    def beyond(end: int, direction: int) -> Array:
        step = np.maximum(widths[..., end] / _STEPS_BETWEEN_ANCHORS, 1e-14)
        reach = np.maximum(FAR - direction * anchors[..., end], step)
        return anchors[..., end, None] + direction * np.geomspace(step, reach, _STEPS_BEYOND, axis=-1)

    return np.concatenate([beyond(0, -1)[..., ::-1], _between(anchors), beyond(-1, 1)], axis=-1)


def grid(family: Family, params: Sequence[Value]) -> Array:
    """Log times on a new last axis: close where the failures are, and ever wider out to both ends."""
    x, knots = _fill(_anchors(family, params)), family._knots()
    if not len(knots):
        return x
    bends = _between(knots)
    return np.sort(np.concatenate([x, np.broadcast_to(bends, (*x.shape[:-1], len(bends)))], axis=-1))


def _log_hazards(family: Family, x: Array, params: Sequence[Value]) -> Array:
    """The log hazard on a grid, and NaN where it cannot be computed."""
    t, columns = np.exp(x), with_last_axis(params)
    if isinstance(family, HazardFamily):
        values = evaluate.log_hazard(family, t, columns)
        return np.where(np.isfinite(values), values, np.nan)
    log_survival = evaluate.logsf(family, t, columns)
    values = evaluate.log_hazard(family, t, columns, log_survival)
    return np.where(np.isfinite(values) & numerics.is_reliable(log_survival), values, np.nan)


def _swings(values: Array) -> tuple[Array, Array]:
    """Each row's number of rises and falls (negative if it falls first), and a mask of its inner peaks."""
    n = len(values)
    direction, first, count, top = (np.zeros(n, dtype=int) for _ in range(4))
    high, low = np.full(n, -np.inf), np.full(n, np.inf)
    peaks = np.zeros(values.shape, dtype=bool)
    for i, value in enumerate(np.ascontiguousarray(values.T)):
        noise = _NOISE * (1 + 1e-2 * np.abs(value))
        rises, falls = (direction <= 0) & (value > low + noise), (direction >= 0) & (value < high - noise)
        past_peak = falls & (direction > 0)
        peaks[past_peak, top[past_peak]] = True
        direction = np.where(rises, 1, np.where(falls, -1, direction))
        first, count = np.where(first == 0, direction, first), count + (rises | falls)
        is_highest = rises | (value > high)
        high, top = np.where(is_highest, value, high), np.where(is_highest, i, top)
        low = np.where(falls | (value < low), value, low)
    return first * count, peaks


def _name(swings: int) -> str:
    return SHAPE_NAMES.get(
        swings, f"{abs(swings) - 1} turns, {'increasing' if swings > 0 else 'decreasing'} first"
    )


def _log_window(within: tuple[float, float], origin: Array) -> list[Array]:
    try:
        earliest, latest = map(float, within)
    except (TypeError, ValueError):
        earliest = latest = np.nan
    if not 0 <= earliest < latest:
        raise ModelError(
            f"within must be two ages (earliest, latest), rising from 0 or more, not {within!r}."
        )
    return [np.log(np.clip(age - origin, np.exp(-FAR), np.exp(FAR))) for age in (earliest, latest)]


def hazard_shapes(
    family: Family, params: Sequence[Array], within: tuple[float, float] | None = None
) -> Array:
    """Name the hazard's shape at each set of parameters, over the whole support or a range of ages."""
    shape = np.broadcast_shapes(*map(np.shape, params))
    origin, params = evaluate.split_origin(family, [np.broadcast_to(p, shape).ravel() for p in params])
    x = grid(family, params)
    if within is not None:
        low, high = _log_window(within, origin + np.zeros(len(x)))
        window = np.linspace(low, high, 2 * _STEPS_BETWEEN_ANCHORS, axis=-1)
        x = np.sort(np.c_[np.clip(x, low[:, None], high[:, None]), window])
    values = np.empty(x.shape)
    # Small batches stay in the processor's cache.
    for rows in chunks(len(x), _BATCH):
        values[rows] = _log_hazards(family, x[rows], [p[rows] for p in params])
    return np.array([_name(swings) for swings in _swings(values)[0].tolist()], dtype=str).reshape(shape)


def final_hazard(family: Family, params: Sequence[Value]) -> Array:
    """The limit of the hazard at infinite age."""
    x = grid(family, params)
    last = np.where(np.isnan(_log_hazards(family, x, params)), -np.inf, x).max(axis=-1, keepdims=True)
    step = (last - x[..., x.shape[-1] // 2, None]) / 30
    log_limit = numerics.limit(_log_hazards(family, last - step * np.arange(3, -1, -1), params))
    with np.errstate(over="ignore"):
        return np.where(evaluate.tail_index(family, params) < np.inf, 0.0, np.exp(log_limit))


def modes(family: Family, params: Sequence[Value]) -> Array:
    """The density's local maxima in order along a new last axis, which NaN pads to one length."""
    from scipy.optimize.elementwise import find_root

    shape = np.broadcast_shapes(*map(np.shape, params))
    params = [np.broadcast_to(p, shape).ravel() for p in params]
    x = grid(family, params)
    values = evaluate.logpdf(family, np.exp(x), with_last_axis(params))
    swings, peaks = _swings(np.where(numerics.is_reliable(values), values, np.nan))
    row, column = np.nonzero(peaks)
    with np.errstate(all="ignore"):
        found = find_root(
            lambda x, *params: evaluate.slope(family, "logpdf")(np.exp(x), *params)[0] * np.exp(x),
            (x[row, column - 1], x[row, column + 1]),
            args=tuple(p[row] for p in params),
            tolerances={"xatol": 1e-15},
        )
    ages = np.full(x.shape, np.nan)
    ages[row, column] = np.exp(np.where(found.success, found.x, x[row, column]))
    ages[swings <= 0, 0] = 0.0
    most = np.isfinite(ages).sum(axis=-1).max(initial=1)
    return np.sort(ages)[:, :most].reshape(*shape, most)
