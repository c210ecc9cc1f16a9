"""Residual plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeslife._checks.residuals import as_observations
from bayeslife._nonparametric import estimates
from bayeslife._results.predictions import ensemble_of
from bayeslife._results.result import Result
from bayeslife._support.errors import ModelError, suggest
from bayeslife.plot._content import _subjects
from bayeslife.plot._content._subjects import Subject
from bayeslife.plot._drawing import _canvas
from bayeslife.plot._drawing._fonts import with_fonts
from bayeslife.plot._drawing._layout import Layout

_MOST_POINTS, _BINS = 2000, 8


def _draw_hazards(frames: Mapping[Subject, pd.DataFrame], layout: Layout) -> Axes:
    top = 0.0
    for ax, one, style in layout:
        o = as_observations(frames[one])
        x, y = estimates.corners(o, "cumulative_hazard")
        # The hazard before the first entry is unseen, so the curve starts on the diagonal.
        shown, y = _canvas.spaced(len(x), _MOST_POINTS), y + o.first_entry
        _canvas.line(ax, x[shown], y[shown], style, "residuals", linewidth=1.5)
        top = max(top, y[np.isfinite(y)].max(), x[x < 1e3].max(initial=0))
    top = 1.03 * top or 1.0
    for ax in layout.axes:
        _canvas.observed(ax, [0, top], [0, top], _canvas.OBSERVED, "If the model is right", linewidth=0.9)
        ax.set(xlim=(0, top), ylim=(0, top))
    return layout.finish("Cox-Snell residual", "Cumulative hazard of the residuals", place="upper left")


def _covariate(subjects: list[Subject], against: Any) -> tuple[str, pd.Series]:
    """A covariate of any of the results for one group, or values for each row, with its name."""
    if not isinstance(against, str):
        return str(getattr(against, "name", None) or "Covariate"), pd.Series(np.asarray(against).ravel())
    columns = {name: c for one in subjects for name, c in ensemble_of(one.result).covariate_columns().items()}
    if against not in columns:
        raise ModelError(
            f"{against!r} is not a covariate here. {suggest(against, columns)} For another column, give its values."
        )
    return against, pd.Series(columns[against])


def _draw_against(
    frames: Mapping[Subject, pd.DataFrame], values: Mapping[Subject, pd.Series], layout: Layout
) -> None:
    everything = pd.concat(values.values())
    is_numeric = pd.api.types.is_numeric_dtype(everything) and not pd.api.types.is_bool_dtype(everything)
    levels = pd.Index(pd.factorize(everything, sort=True)[1])
    for ax, one, style in layout:
        frame, codes = frames[one], levels.get_indexer(values[one])
        x = values[one].to_numpy(dtype=float) if is_numeric else codes
        is_few = not is_numeric or values[one].nunique() <= 2 * _BINS
        groups = codes if is_few else pd.qcut(x, _BINS, False, duplicates="drop")
        y, weights = frame["martingale"].to_numpy(), (frame["count"] * frame.get("weight", 1)).to_numpy()
        shown = np.argsort(y)[_canvas.spaced(len(y), _MOST_POINTS)]
        _canvas.points(
            ax, x[shown], y[shown], style._replace(label=None), "residuals", alpha=0.25, markeredgewidth=0
        )
        sums = pd.DataFrame({"x": x * weights, "y": y * weights, "n": weights}).groupby(groups).sum()
        mean = style if is_numeric else style._replace(dash="none")
        look: dict[str, Any] = {"marker": style.marker, "markeredgecolor": _canvas.INK, "zorder": 3}
        _canvas.line(ax, sums["x"] / sums["n"], sums["y"] / sums["n"], mean, "local mean", **look)
    for ax in layout.axes:
        if not is_numeric:
            ax.set_xticks(
                range(len(levels)), list(map(_canvas.plain, levels)), rotation=90 * (len(levels) > 8)
            )
            ax.set_xlim(-0.5, len(levels) - 0.5)
        ax.axhline(0, color=_canvas.INK, linewidth=0.8)


@with_fonts
def residuals(results: Any, against: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot the Cox-Snell residuals' cumulative hazard, which follows the diagonal if the model is right.

    Parameters
    ----------
    results : Estimate, Fit, list or dict
        Usually regressions.
    against : str or array-like, optional
        A covariate's name, or any value for each row. The martingale residuals are then plotted against it,
        and a trend in their means shows an effect that the formula misses.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    subjects = _subjects.require(_subjects.gather(results), Result, "an estimate or a fit")
    frames = {one: one.result.residuals() for one in subjects}
    if against is None:
        return _draw_hazards(frames, Layout(subjects, ax))
    values = {}
    for one, frame in frames.items():
        name, values[one] = _covariate([other for other in subjects if other.group == one.group], against)
        if len(values[one]) != len(frame) or values[one].isna().any():
            raise ModelError(
                f"against needs a value for each of the {len(frame)} rows, and has {values[one].count()}."
            )
    _draw_against(frames, values, layout := Layout(subjects, ax))
    return layout.finish(name, "Martingale residual", "Local means")
