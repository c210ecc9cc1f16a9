"""The plot of competing failure modes."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayeslife._nonparametric import estimates
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._support.types import Array
from bayeslife.plot import _curves, _hazard
from bayeslife.plot._content import _groups, _subjects
from bayeslife.plot._drawing import _canvas
from bayeslife.plot._drawing._fonts import with_fonts
from bayeslife.plot._drawing._layout import Layout


def _aalen_johansen(o: Observations, mode: str) -> tuple[Array, Array]:
    curve = estimates.aalen_johansen(o, mode)
    curve = curve.iloc[_canvas.spaced(len(curve), 2000)]
    return np.r_[o.first_entry, curve["time"]], np.r_[0.0, curve["estimate"]]


def _has_estimate(o: Observations) -> bool:
    return not (o.has_intervals or o.is_right_truncated or (o.mode[o.failed] == NO_MODE).any())


@with_fonts
@_curves.documented()
def cumulative_incidence(
    results: Any,
    times: ArrayLike | None = None,
    *,
    newdata: Any = None,
    by: str | Literal[False] | None = None,
    level: float | None = 0.95,
    ax: Any = None,
) -> Axes:
    """Plot the probability of having failed by each mode, over the Aalen-Johansen estimate.

    That estimate is left out if any failure lies in an interval or has an unknown mode. Each model and group has
    a panel. Where covariates differ within one, the curves are for its typical unit, without the data.
    """
    given = _groups.divided(_subjects.gather(results), newdata, by)
    subjects = [replace(_hazard.standardised(one), data=None) if one.is_mixed else one for one in given]
    starts = _curves.entries(subjects)
    grid = _curves.time_grid(subjects, times, min(starts.values()))
    # Each age costs an integral for every draw.
    grid = grid if times is not None else np.unique(np.r_[grid[::4], grid[-1]])
    has_models, frames, modes = len({one.model for one in subjects}) > 1, {}, {}
    for one in subjects:
        frame = one.result.cumulative_incidence(grid, one.row, starts[one], 0.5 if level is None else level)
        frame = frame if level is not None else frame.assign(lower=np.nan, upper=np.nan)
        for mode, own in frame.groupby("mode", sort=False):
            # To the layout the modes are the models, which have the colours.
            placed = replace(
                one,
                model=str(mode),
                group=", ".join(filter(None, [one.title * has_models, one.group])),
                result=None,
            )
            frames[placed], modes[placed] = own, one
    layout = Layout(list(frames), ax)
    for ax, one, style in layout:
        mode, o, style = one.model, one.data, style._replace(model=modes[one].model, group=modes[one].group)
        _canvas.curve(ax, grid, frames[one], style, f"fitted, {mode}")
        if o is not None and _has_estimate(o.as_recorded()) and mode in o.modes:
            steps = style._replace(dash="-", label=None)
            _canvas.line(
                ax,
                *_aalen_johansen(o, mode),
                steps,
                f"Aalen-Johansen, {mode}",
                drawstyle="steps-post",
                linewidth=1,
            )
            _canvas.key(ax, "Steps: Aalen-Johansen", linewidth=1)
    top = min(1.05 * max(ax.dataLim.y1 for ax in layout.axes), 1.02) or 1.0
    for ax in layout.axes:
        ax.set(xlim=(grid[0], grid[-1]), ylim=(0, top))
    notes = (
        "With typical covariates" * any(one.is_mixed for one in given),
        layout.intervals(level, frames.values()),
    )
    ylabel = _curves.conditional("Cumulative incidence", starts.values())
    return layout.finish(_subjects.time_label(subjects), ylabel, *notes, place="upper left")
