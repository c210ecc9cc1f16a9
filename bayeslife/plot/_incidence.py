"""The plot of competing failure modes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayeslife._observations import nonparametric
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._support.types import Array
from bayeslife.plot import _canvas, _curves, _subjects
from bayeslife.plot._series import legend_note, series_of


def _aalen_johansen(o: Observations, mode: str) -> tuple[Array, Array]:
    curve = nonparametric.aalen_johansen(o, mode)
    curve = curve.iloc[_canvas.spaced(len(curve), 2000)]
    return np.r_[o.first_entry, curve["time"]], np.r_[0.0, curve["estimate"]]


@_curves.documented()
def cumulative_incidence(
    results: Any,
    times: ArrayLike | None = None,
    *,
    newdata: Any = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability of having failed by each mode, over the Aalen-Johansen estimate.

    That estimate is left out if any failure lies in an interval or has an unknown mode. A regression is
    drawn by default for a typical unit, with the median or commonest value of each covariate.
    """
    named = _subjects.gather(results)
    if newdata is None:
        # A row needs some column, even where there are no covariates.
        newdata = {"unit": 0} | {k: v for r in named.values() for k, v in _subjects.typical_row(r).items()}
    series, given = series_of(named, newdata), _curves.common_entry(named)
    grid = _curves.time_grid(named, times, given)
    # Each age costs an integral for every draw.
    grid = grid if times is not None else np.unique(np.r_[grid[::4], grid[-1]])
    curves = []
    for one in series:
        frame = one.result.cumulative_incidence(grid, one.row, given, 0.5 if level is None else level)
        prefix = f"{one.label}: " * (len(series) > 1 or one.row is not None)
        curves += [(prefix + mode, mode, one.data, own) for mode, own in frame.groupby("mode", sort=False)]
    level = level if len(curves) <= _canvas.MOST_BANDS else None
    ax = _canvas.axes(ax)
    for (label, mode, o, frame), style in zip(curves, _canvas.styles(ax), strict=False):
        if level is not None:
            _canvas.band(ax, grid, frame, style.colour)
        _canvas.line(ax, grid, frame["estimate"], style, label)
        if o is not None and not o.has_intervals and (o.mode[o.failed] != NO_MODE).all():
            look: dict[str, Any] = {"drawstyle": "steps-post", "linewidth": 1}
            _canvas.line(ax, *_aalen_johansen(o, mode), style._replace(dash="-"), **look)
            _canvas.line(ax, [], [], _canvas.Style(_canvas.GREY), "Steps: Aalen-Johansen", **look)
    ax.set_xlim(grid[0], grid[-1])
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    note = legend_note(series, [frame for *_, frame in curves], level)
    ylabel = _curves.conditional("Cumulative incidence", given)
    return _canvas.finish(ax, _subjects.time_label(named), ylabel, note, "upper left")
