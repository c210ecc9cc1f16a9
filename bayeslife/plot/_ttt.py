"""The total-time-on-test plot, which shows the hazard's shape before any family is chosen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayeslife._observations import nonparametric
from bayeslife._observations.observations import Observations
from bayeslife._results.failure import Failure
from bayeslife._results.predictions import Predictions
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array
from bayeslife._workflow.model import Model
from bayeslife.plot import _canvas, _subjects
from bayeslife.plot._series import Series, data_sets


def _holds_results(value: Any) -> bool:
    values = list(value.values()) if isinstance(value, Mapping) else value
    first = values[0] if isinstance(values, list | tuple) and values else values
    return isinstance(first, Predictions | Failure | Model)


def _fitted(one: Series, o: Observations) -> tuple[Array, Array]:
    """The model's transform, scaled at the last failure as the data's is, so that it needs no finite mean."""
    failures = nonparametric.ttt(o)["time"].to_numpy()
    end = failures[-1] if len(failures) else o.recorded_ages.max()
    shares = np.r_[np.linspace(0, 1, 120), np.geomspace(1e-4, 0.1, 20)]
    times = np.unique(
        np.r_[o.first_entry + (end - o.first_entry) * shares, failures[_canvas.spaced(len(failures), 60)]]
    )
    failed = one.predict("cdf", times, o.first_entry, None)["estimate"].to_numpy()
    area = np.r_[0, np.cumsum(np.diff(times) * (1 - (failed[1:] + failed[:-1]) / 2))]
    with np.errstate(invalid="ignore"):
        return failed / failed[-1], area / area[-1]


def ttt(results: Any, *, ax: Axes | None = None, **columns: Any) -> Axes:
    """Plot the scaled total time on test of the data, and of any models fitted to them.

    A concave curve shows a rising hazard, a convex one a falling hazard, and convex then concave a bathtub.

    Parameters
    ----------
    results : result, list, dict or data
        Results, or the data alone, in any form that `Model` takes.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **columns
        With data alone, the arguments of `Model` that say how to read them, such as ``time`` and ``event``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not _holds_results(results):
        results = Model(results, "exponential", **columns)
    elif columns:
        raise ModelError(f"{', '.join(columns)} can be given only with data; a result has read its own.")
    named = _subjects.gather(results, also=Model)
    series = [Series(_subjects.title(n, r), r, _subjects.observations(r)) for n, r in named.items()]
    ax = _canvas.axes(ax)
    styles = [style for style, _ in zip(_canvas.styles(ax), series, strict=False)]
    _canvas.line(ax, [0, 1], [0, 1], _canvas.Style(_canvas.GREY), "Constant hazard", linewidth=0.9)
    for o, style in data_sets(series, styles):
        frame = nonparametric.ttt(o)
        frame = frame.iloc[_canvas.spaced(len(frame), 1000)]
        _canvas.points(
            ax, frame["p"], frame["estimate"], style, "Data" if len(frame) else "Data: no failures"
        )
    for one, style in zip(series, styles, strict=True):
        if isinstance(one.result, Predictions):
            _canvas.line(ax, *_fitted(one, _subjects.observations(one.result)), style, one.label)
    ax.set(xlim=(0, 1.01), ylim=(0, 1.02))
    return _canvas.finish(ax, "Share of the failures", "Scaled total time on test")
