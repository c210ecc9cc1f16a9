"""Survival, distribution, hazard and density curves, over the data's own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayeslife._prediction.ensemble import read_grid
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife.plot import _canvas, _observed, _subjects
from bayeslife.plot._series import data_sets, legend_note, series_of

Plot = TypeVar("Plot", bound=Callable[..., Any])

_LABELS = {
    "survival": "Survival probability",
    "cdf": "Probability of failure",
    "cumulative_hazard": "Cumulative hazard",
    "hazard": "Hazard",
    "density": "Density",
}

_SHARED = """

    Parameters
    ----------
    results : result, list or dict
        Estimates, fits or averages. A dict's keys label the curves.
    times : array-like, optional
        The ages to draw the curves at; by default the span of the data.
    newdata : data frame or dict, optional
        A few rows of covariates, for a curve each. Unless said above, a regression is by default averaged
        over its units.
    level : float or None, default 0.95
        The coverage of the pointwise bands; None for no bands. More than four curves have none.{}
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """


def documented(more: str = "") -> Callable[[Plot], Plot]:
    def complete(plot: Plot) -> Plot:
        plot.__doc__ = plot.__doc__ and plot.__doc__.rstrip() + _SHARED.format(more)
        return plot

    return complete


def read_times(times: ArrayLike) -> Array:
    grid = np.unique(read_grid("times", times))
    if len(grid) < 2 or np.isinf(grid[-1]):
        raise DataError("times must be two or more finite ages, such as numpy.linspace(0, 100).")
    return grid


def time_grid(named: Mapping[str, Any], times: ArrayLike | None, given: float = 0.0) -> Array:
    if times is not None:
        return read_times(times)
    data = [_subjects.observations(result) for result in named.values()]
    ages = _subjects.recorded_ages(data)
    first, last = ages.min(), ages.max()
    start = first - 0.25 * (last - first)
    is_late = (
        start > 0.25 * last and first < last and all(o.failed.any() and not o.has_intervals for o in data)
    )
    start = max(given, start * is_late)
    # Early failures need closer points, as do the ages at which the data crowd.
    even = start + (last - start) * 1.04 * np.r_[0, np.geomspace(1e-3, 0.01, 5), np.linspace(0.015, 1, 130)]
    crowded = np.quantile(ages[:: 1 + len(ages) // 10_000], np.linspace(0.02, 0.98, 25))
    return np.unique(np.r_[even, crowded])


def common_entry(named: Mapping[str, Any]) -> float:
    return min(_subjects.observations(result).first_entry for result in named.values())


def conditional(label: str, given: float) -> str:
    return f"{label}, if alive at {given:.4g}" if given else label


def _top(frames: Sequence[pd.DataFrame], data_top: float) -> float:
    """A height that shows the curves, without giving way to a pole or to a band that explodes."""
    peaks, bands = [data_top], [0.0]
    for frame in frames:
        time, values = frame["time"].to_numpy(), np.nan_to_num(_canvas.finite(frame["estimate"]))
        even = np.interp(np.linspace(time[0], time[-1], 200), time, values)
        peaks.append(min(values.max(), 2 * np.sort(even)[-10]) or values.max())
        bands.append(np.nan_to_num(_canvas.finite(frame["upper"])).max())
    return 1.06 * float(np.clip(max(bands), max(peaks), 1.6 * max(peaks))) or 1.0


def draw(
    quantity: str,
    results: Any,
    times: Any,
    newdata: Any,
    level: float | None,
    ax: Axes | None,
    bins: Any = None,
) -> Axes:
    named = _subjects.gather(results)
    series = series_of(named, newdata)
    level = level if len(series) <= _canvas.MOST_BANDS else None
    # Each curve starts where its own data do, so that the two can be compared.
    entries = [common_entry(named) if one.data is None else one.data.first_entry for one in series]
    grid = time_grid(named, times, min(entries))
    entries = [0.0] * len(series) if quantity == "hazard" else entries
    frames = [one.predict(quantity, grid, age, level) for one, age in zip(series, entries, strict=True)]
    ax = _canvas.axes(ax)
    earlier_top = ax.get_ylim()[1] if ax.has_data() else 0.0
    span = [grid[0], grid[-1], *(ax.get_xlim() if ax.has_data() else ())]
    styles = [style for style, _ in zip(_canvas.styles(ax), series, strict=False)]
    data_top = 0.0
    for data, style in data_sets(series, styles) if quantity != "hazard" else ():
        if quantity == "density":
            data_top = max(data_top, _observed.histogram(ax, data, style, bins))
        else:
            data_top = max(data_top, _observed.steps(ax, data, quantity, style, until=grid[-1]))
    for one, frame, style in zip(series, frames, styles, strict=True):
        _canvas.band(ax, grid, frame, style.colour)
        _canvas.line(ax, grid, frame["estimate"], style, one.label)
    ax.set_xlim(min(span), max(span))
    if quantity == "survival":
        low = ax.dataLim.y0 if ax.dataLim.y0 > 0.3 else 0.0
        margin = 0.02 * (1 - low) or 0.02
        ax.set_ylim(low - margin, 1 + margin)
    else:
        top = max(_top(frames, data_top), earlier_top)
        ax.set_ylim(0, min(top, 1.02) if quantity == "cdf" else top)
    label = _LABELS[quantity]
    label = conditional(label, entries[0]) if len(set(entries)) == 1 else f"{label}, from the first entry"
    return _canvas.finish(ax, _subjects.time_label(named), label, legend_note(series, frames, level))


@documented()
def survival(
    results: Any,
    times: ArrayLike | None = None,
    *,
    newdata: Any = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot survival over the Kaplan-Meier estimate, or Turnbull's for interval data."""
    return draw("survival", results, times, newdata, level, ax)


@documented()
def cdf(
    results: Any,
    times: ArrayLike | None = None,
    *,
    newdata: Any = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability of having failed, over the Kaplan-Meier or Turnbull estimate of it."""
    return draw("cdf", results, times, newdata, level, ax)


@documented()
def hazard(
    results: Any,
    times: ArrayLike | None = None,
    *,
    newdata: Any = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the failure rate among the units still alive."""
    return draw("hazard", results, times, newdata, level, ax)


@documented()
def cumulative_hazard(
    results: Any,
    times: ArrayLike | None = None,
    *,
    newdata: Any = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the cumulative hazard over the Nelson-Aalen estimate, or Turnbull's for interval data."""
    return draw("cumulative_hazard", results, times, newdata, level, ax)


@documented("""
    bins : int or array-like, optional
        About how many bars to draw, or their edges.""")
def density(
    results: Any,
    times: ArrayLike | None = None,
    *,
    newdata: Any = None,
    level: float | None = 0.95,
    bins: int | ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the density over a histogram whose areas are the drops of the Kaplan-Meier or Turnbull curve."""
    return draw("density", results, times, newdata, level, ax, bins)
