"""``resolution=`` and ``rounding=``: failure times that were written down to a step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np

from bayeslife._observations.ways.way import Phrases, Source, Way
from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array

if TYPE_CHECKING:
    from bayeslife._observations.observations import Observations

Direction = Literal["nearest", "down", "up"]

# Rounding to a step adds step^2 / 12 to the variance: 2% of it when the step is half an SD.
_COARSE_STEP, _TIED_SHARE, _FEW_FAILURES = 0.5, 0.5, 20


class Rounding(NamedTuple):
    """How failure times were written down: to a multiple of `step`, in a `direction`."""

    step: float
    direction: Direction = "nearest"

    @property
    def _share_below(self) -> float:
        return {"nearest": 0.5, "down": 0.0, "up": 1.0}[self.direction]

    def record(self, times: Array) -> Array:
        return self.step * np.floor(times / self.step + self._share_below)

    def bounds(self, recorded: Array) -> tuple[Array, Array]:
        """The ages between which the times lay."""
        lower = recorded - self.step * self._share_below
        return np.where(lower > 1e-9 * self.step, lower, 0.0), recorded + self.step * (1 - self._share_below)


class RoundedTimes(Way):
    """Each exact failure becomes the interval that its recorded time stands for."""

    options = ("resolution", "rounding")
    field, neutral = "recorded", np.nan

    def read(self, o: Observations, source: Source) -> Observations:
        rounding = _read_rounding(
            source.arguments.get("resolution"), source.arguments.get("rounding", "nearest")
        )
        if rounding is None:
            return o
        source.reading.update(resolution=rounding.step, rounding=rounding.direction)
        o = _as_intervals(o, rounding, np.where(o.lower == o.upper, o.lower, np.nan))
        source.exits.refuse(
            ~np.isnan(o.filled("recorded")) & (o.upper <= o.lower),
            f"a failure that, if rounded {rounding.direction}, came when the unit was not being watched,",
            "Correct it, or choose another rounding=.",
        )
        return o

    def warnings(self, o: Observations) -> list[str]:
        ties = _tied_step(self.undo(o))
        if o.rounding is None or o.recorded is None:
            return [_tie_hint(ties[0])] if ties and ties[1] else []
        step, warnings = o.rounding.step, [_censoring_hint(o.rounding)] if _is_censoring_coarse(o) else []
        recorded = o.recorded[~np.isnan(o.recorded)]
        gaps = np.diff(np.unique(recorded))
        gaps = gaps[gaps > 1e-6 * step]
        if (gaps < step / 2).sum() > _FEW_FAILURES and step > _COARSE_STEP * recorded.std():
            warnings.append(
                f"resolution={step:g} says that failures were recorded to that step, but their times are finer, some "
                f"only {gaps.min():.3g} apart. Give resolution= in the unit of the times, or leave it out."
            )
        elif ties and ties[1] and ties[0] > 1.5 * step and len(gaps) > 2:
            warnings.append(
                f"resolution={step:g} was given, but the failure times are heavily tied at steps of {ties[0]:g}. "
                f"If they were rounded to that, pass resolution={ties[0]:g}."
            )
        return warnings

    def assumptions(self, o: Observations) -> list[str]:
        """The same hints, where the bias is too slight for a warning."""
        lines = [_tie_hint(ties[0])] if (ties := _tied_step(o)) and not ties[1] else []
        if o.rounding and len(_censored_on_grid(o)) and not _is_censoring_coarse(o):
            lines.append(_censoring_hint(o.rounding))
        return lines

    def phrases(self, o: Observations) -> Phrases:
        return Phrases(after_failures=f" recorded to a step of {o.rounding.step:g}" if o.rounding else "")

    def undo(self, o: Observations) -> Observations:
        if o.recorded is None:
            return o
        lower, upper = (np.where(np.isnan(o.recorded), bound, o.recorded) for bound in (o.lower, o.upper))
        return replace(o, lower=lower, upper=upper, recorded=None, rounding=None)

    def replicate(self, o: Observations) -> Observations:
        if o.rounding is None:
            return o
        return _as_intervals(o, o.rounding, np.where(o.lower == o.upper, o.rounding.record(o.lower), np.nan))

    def save(self, o: Observations) -> dict[str, Any]:
        return {"rounding": o.rounding}

    def load(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        return {"rounding": Rounding(*saved["rounding"]) if saved.get("rounding") else None}


def _as_intervals(o: Observations, rounding: Rounding, recorded: Array) -> Observations:
    """The rows with an interval for each `recorded` time that is not NaN."""
    lower, upper = rounding.bounds(recorded)
    lower, upper = np.where(np.isnan(recorded), [o.lower, o.upper], [np.maximum(lower, o.entry), upper])
    return replace(o, lower=lower, upper=upper, recorded=recorded, rounding=rounding)


def _read_rounding(resolution: Any, direction: Any) -> Rounding | None:
    directions = get_args(Direction)
    if str(direction) not in directions:
        raise DataError(f"rounding cannot be {direction!r}. {suggest(str(direction), directions)}")
    if resolution is None:
        if direction != "nearest":
            raise DataError("rounding= needs resolution=, the step to which times were recorded.")
        return None
    is_number = isinstance(resolution, int | float | np.number) and not isinstance(resolution, bool)
    if not (is_number and 0 < resolution < np.inf):
        raise DataError(f"resolution must be a positive number in the unit of the times, not {resolution!r}.")
    return Rounding(float(resolution), direction)


def is_on_grid(o: Observations, ages: Array) -> Array:
    """Whether each age is one that a rounded failure could have been written as."""
    recorded = o.filled("recorded")
    recorded = recorded[~np.isnan(recorded)]
    if o.rounding is None or not len(recorded):
        return np.zeros(len(ages), bool)
    steps = (np.r_[ages, recorded] - recorded[0]) / o.rounding.step
    misses = np.abs(steps - np.round(steps))
    # Months that are written as years, to two decimals, miss their grid a little.
    slack = misses[len(ages) :].max()
    return misses[: len(ages)] <= (1.5 * slack + 1e-6 if slack < 0.1 else -1)


def _censored_on_grid(o: Observations) -> Array:
    """The censored rows, if their ages seem rounded down or up like the failures'. A study's end is exact."""
    if o.rounding is None or o.rounding.direction == "nearest":
        return np.array([], int)
    rows = np.flatnonzero(~o.failed & o.is_last & (o.count > 0))
    rows = rows[o.lower[rows] < o.lower[rows].max(initial=0)]
    # One or two ages are planned withdrawals.
    is_rounded = len(np.unique(o.lower[rows])) > 2 and is_on_grid(o, o.lower[rows]).mean() > 0.9
    return rows if is_rounded else rows[:0]


def _censoring_hint(rounding: Rounding) -> str:
    move = "Add {:g} to" if rounding.direction == "down" else "Subtract {:g} from"
    return (
        f"The censoring ages lie on the failures' grid, and are read as exact. If they too were rounded "
        f"{rounding.direction}, lives come out too {'short' if rounding.direction == 'down' else 'long'}. "
        f"{move.format(rounding.step / 2)} those rows' times, to censor them in the middle of their step."
    )


def _is_censoring_coarse(o: Observations) -> bool:
    """Whether half a step on each of `_censored_on_grid` would move the failure rate by enough to matter."""
    if o.rounding is None or not len(rows := _censored_on_grid(o)):
        return False
    shift = o.count[rows].sum() * o.rounding.step / 2 / (o.count @ (o.rough_ages - o.entry))
    return bool(shift > 0.03 or shift * np.sqrt(o.count[o.failed].sum()) > 0.25)


def _tied_step(o: Observations) -> tuple[float, bool] | None:
    """The grid on which most failures share their times, if any, and whether it is coarse enough to bias a fit."""
    # A sample shows heavy ties as well as all the rows do.
    o = o.take(slice(None, None, 1 + len(o) // 20_000))
    rows = np.flatnonzero((o.lower == o.upper) & (o.count > 0))
    times, index = np.unique(o.lower[rows], return_inverse=True)
    units = np.bincount(index, o.count[rows])
    if units.sum() < _FEW_FAILURES or len(times) < 2 or len(times) > _TIED_SHARE * units.sum():
        return None
    step = float(np.diff(times).min())
    multiples = (times - times[0]) / step
    if np.abs(multiples - np.round(multiples)).max() > 1e-3:
        return None
    spread = np.sqrt(np.average((times - np.average(times, weights=units)) ** 2, weights=units))
    return step, bool(step > _COARSE_STEP * spread or units[times < 1.5 * step].sum() > 0.25 * units.sum())


def _tie_hint(step: float) -> str:
    return (
        f"The failure times are heavily tied, at steps of {step:g}, and are read as exact. If they were "
        f"rounded, pass resolution={step:g}, and rounding='down' or 'up' unless it was to the nearest."
    )
