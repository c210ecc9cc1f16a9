"""The hazard, over a smooth estimate of it from the data alone."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayeslife._checks.expected import relative_risk
from bayeslife._observations import smoothing
from bayeslife._results.predictions import ensemble_of
from bayeslife._support.types import Array
from bayeslife.plot import _canvas, _fitted, _groups, _subjects
from bayeslife.plot._curves import common_entry, documented, extent, height, near_data, remarks, time_grid
from bayeslife.plot._layout import Layout
from bayeslife.plot._paper import label_log_axis
from bayeslife.plot._subjects import Subject


def standardised(one: Subject) -> Subject:
    """A subject whose units differ, as its typical unit."""
    return (
        replace(one, row=pd.DataFrame([_subjects.typical_row(one.result, one.rows)], index=[0]))
        if one.is_mixed
        else one
    )


def smoothed(
    one: Subject, level: float | None, is_adjusted: bool, times: Array | None = None
) -> pd.DataFrame | None:
    """The smoothed hazard of a subject's data, if they allow one; if adjusted, as it would be for its `row`."""
    if one.data is None or np.isfinite(_fitted.limit(one)) or smoothing.supported_ages(one.data) is None:
        return None
    ensemble = ensemble_of(one.result)
    risk = partial(relative_risk, ensemble, one.rows, ensemble.cases(one.row)) if is_adjusted else None
    frame = smoothing.smoothed_hazard(one.data, times, level or 0.5, relative_risk=risk)
    return frame if level else frame.assign(lower=np.nan, upper=np.nan)


SMOOTHED: dict[str, Any] = {
    "marker": "o",
    "markersize": 2.6,
    "markevery": 0.025,
    "linewidth": 0.7,
    "zorder": 2.1,
}


def _draw_hazards(given: list[Subject], times: Any, level: float | None, observed: bool, ax: Any) -> Axes:
    subjects = [standardised(one) for one in given]
    adjusted = {one for one, before in zip(subjects, given, strict=True) if before.is_mixed}
    grid = time_grid(subjects, times, common_entry(subjects))
    frames = {one: _fitted.predict(one, "hazard", grid, 0.0, level) for one in subjects}
    frames = {one: near_data(frame, one) if times is None else frame for one, frame in frames.items()}
    layout, data_top = Layout(subjects, ax), 0.0
    span, earlier_top = extent(layout, grid)
    for ax, one, style in layout.data() if observed else ():
        if (frame := smoothed(one, level, one in adjusted)) is not None:
            name = "Smoothed from the data" + ", adjusted" * (one in adjusted)
            _canvas.observed(ax, frame["time"], frame["estimate"], style, name, frame, **SMOOTHED)
            data_top = max(data_top, height([frame.assign(upper=0.0)], 0) / 1.06)
    for ax, one, style in layout:
        _canvas.curve(ax, grid, frames[one], style)
    peaks = [height([frame.assign(upper=0.0)], 0) for frame in frames.values()]
    # Groups whose hazards lie decades apart can be seen together only on a log scale.
    is_log = len(layout.groups) > 1 and max(peaks) > 30 * min(peaks) and not earlier_top
    top = max(height(layout.visible(frames), min(data_top, 2 * max(peaks))), earlier_top)
    for ax in layout.axes:
        ax.set(
            xlim=span,
            yscale="log" if is_log else ax.get_yscale(),
            ylim=(min(peaks) / 100, 3 * top) if is_log else (0, top),
        )
        if is_log:
            label_log_axis(ax.yaxis)
    notes = [
        "With typical covariates" * bool(adjusted),
        *remarks(subjects),
        layout.intervals(level, frames.values()),
    ]
    return layout.finish(_subjects.time_label(subjects), "Hazard" + " (log scale)" * is_log, *notes)


@documented("""
    observed : bool, default True
        Draw `bayeslife.smoothed_hazard` underneath, where there are ten or more failures.""")
def hazard(
    results: Any,
    times: ArrayLike | None = None,
    *,
    newdata: Any = None,
    by: str | Literal[False] | None = None,
    level: float | None = 0.95,
    observed: bool = True,
    ax: Any = None,
) -> Axes:
    """Plot the failure rate among the units still alive, over a smooth estimate from the data.

    Where covariates differ within a group, the curve is for its typical unit, so that it has the family's
    shape. The smooth estimate is then adjusted to that unit, by the first model's hazard ratios.

    Examples
    --------
    >>> data = bl.datasets.load("head_neck")
    >>> ax = bl.plot.hazard(bl.fit_many(data, ["weibull", "lognormal"], method="mle"))
    """
    return _draw_hazards(_groups.divided(_subjects.gather(results), newdata, by), times, level, observed, ax)
