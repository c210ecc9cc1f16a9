"""Residual plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeslife._checks.residuals import as_observations
from bayeslife._results.predictions import ensemble_of
from bayeslife._results.result import Result
from bayeslife._support.errors import ModelError, suggest
from bayeslife.plot import _canvas, _observed, _subjects

_MOST_POINTS, _BINS = 2000, 8


def _draw_hazards(frames: Mapping[str, pd.DataFrame], ax: Axes) -> Axes:
    top = 0.0
    for (name, frame), style in zip(frames.items(), _canvas.styles(ax), strict=False):
        o = as_observations(frame)
        x, y = _observed.corners(o, "cumulative_hazard")
        # The hazard before the first entry is unseen, so the curve starts on the diagonal.
        shown, y = _canvas.spaced(len(x), _MOST_POINTS), y + o.first_entry
        _canvas.line(ax, x[shown], y[shown], style, name, linewidth=1.5)
        top = max(top, y[np.isfinite(y)].max(), x[x < 1e3].max(initial=0))
    top = 1.03 * top or 1.0
    _canvas.line(ax, [0, top], [0, top], _canvas.OBSERVED, "If the model is right", linewidth=0.9)
    ax.set(xlim=(0, top), ylim=(0, top))
    return _canvas.finish(ax, "Cox-Snell residual", "Cumulative hazard of the residuals", place="upper left")


def _covariate(named: Mapping[str, Any], against: Any) -> tuple[str, pd.Series]:
    """A covariate of any of the results, or values for each row, with its name."""
    if not isinstance(against, str):
        return str(getattr(against, "name", None) or "Covariate"), pd.Series(np.asarray(against).ravel())
    columns = {
        name: c for result in named.values() for name, c in ensemble_of(result).covariate_columns().items()
    }
    if against not in columns:
        raise ModelError(
            f"{against!r} is not a covariate here. {suggest(against, columns)} For another column, give its values."
        )
    return against, pd.Series(columns[against])


def _draw_against(frames: Mapping[str, pd.DataFrame], name: str, values: pd.Series, ax: Axes) -> Axes:
    is_numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    codes, levels = pd.factorize(values, sort=True)
    x = values.to_numpy(dtype=float) if is_numeric else codes
    groups = (
        codes if not is_numeric or len(levels) <= 2 * _BINS else pd.qcut(x, _BINS, False, duplicates="drop")
    )
    for (label, frame), style in zip(frames.items(), _canvas.styles(ax), strict=False):
        y, weights = frame["martingale"].to_numpy(), frame["count"].to_numpy()
        shown = np.argsort(y)[_canvas.spaced(len(y), _MOST_POINTS)]
        _canvas.points(ax, x[shown], y[shown], style, alpha=0.25, markeredgewidth=0)
        sums = pd.DataFrame({"x": x * weights, "y": y * weights, "n": weights}).groupby(groups).sum()
        mean = style if is_numeric else style._replace(dash="none")
        look: dict[str, Any] = {"marker": style.marker, "markeredgecolor": _canvas.INK, "zorder": 3}
        _canvas.line(ax, sums["x"] / sums["n"], sums["y"] / sums["n"], mean, label, **look)
    if not is_numeric:
        ax.set_xticks(range(len(levels)), map(_canvas.plain, levels), rotation=90 * (len(levels) > 8))
        ax.set_xlim(-0.5, len(levels) - 0.5)
    ax.axhline(0, color=_canvas.INK, linewidth=0.8)
    return _canvas.finish(ax, name, "Martingale residual", "Local means")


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
    named = _subjects.require(_subjects.gather(results), Result, "an estimate or a fit")
    frames = {_subjects.title(name, result): result.residuals() for name, result in named.items()}
    if against is None:
        return _draw_hazards(frames, _canvas.axes(ax))
    name, values = _covariate(named, against)
    for frame in frames.values():
        if len(values) != len(frame) or values.isna().any():
            raise ModelError(
                f"against needs a value for each of the {len(frame)} rows, and has {values.count()}."
            )
    return _draw_against(frames, name, values, _canvas.axes(ax))
