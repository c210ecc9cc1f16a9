"""Probability plots, and the overview that is built around one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import special

from bayeslife._checks.residuals import as_observations
from bayeslife._distribution import evaluate
from bayeslife._observations import nonparametric
from bayeslife._observations.observations import Observations
from bayeslife._results.result import Result
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array
from bayeslife.plot import _canvas, _curves, _subjects
from bayeslife.plot._paper import Paper, label_log_axis, typical_parameters
from bayeslife.plot._series import data_sets, legend_note, series_of

_MOST_POINTS = 1000


def _positions(o: Observations) -> tuple[Array, Array]:
    frame = nonparametric.plotting_positions(o)
    frame = frame.iloc[_canvas.spaced(len(frame), _MOST_POINTS)]
    return frame["time"].to_numpy(), frame["probability"].to_numpy()


def _span(shares: Sequence[Any]) -> tuple[float, float]:
    """Limits for the probability axis, a little beyond these probabilities."""
    logits = special.logit(np.clip(np.nan_to_num(np.concatenate(shares), nan=0.5), 1e-10, 1 - 1e-6))
    low, high = special.expit([logits.min() - 0.8, logits.max() + 0.8])
    return float(low), float(high)


def _log_grid(ages: Array) -> Array:
    margin = np.exp(0.08 * np.log(ages.max() / ages.min()) or 0.7)
    return np.geomspace(ages.min() / margin, ages.max() * margin, 150)


def _set_paper(ax: Axes, paper: Paper, x: Array, span: tuple[float, float]) -> None:
    ax.set_xscale("log")
    ax.set_xlim(x[0], x[-1])
    label_log_axis(ax.xaxis)
    paper.rule(ax, *span)


def _draw_lives(
    named: Mapping[str, Any], times: Any, newdata: Any, level: float | None, paper: Paper, ax: Axes | None
) -> Axes:
    series, first = series_of(named, newdata), next(iter(named.values()))
    level = level if len(series) <= _canvas.MOST_BANDS else None
    # The points can be moved to suit a threshold or a late entry only if a single model says how far.
    is_alone = len(named) == 1
    has_origin = is_alone and isinstance(first, Result)
    origin = float(evaluate.split_origin(first.family, typical_parameters(first))[0]) if has_origin else 0.0
    given = 0.0 if is_alone else _curves.common_entry(named)
    if times is None:
        data = [_subjects.observations(result) for result in named.values()]
        failures = np.concatenate([o.upper[o.failed & o.is_informative] for o in data])
        ages = _subjects.recorded_ages(data)
        ages = ages[ages >= (failures.min() if len(failures) else 0)] - origin
    else:
        ages = _curves.read_times(times) - origin
    # A threshold on its boundary leaves the first failure no age to speak of.
    ages = ages[ages > 1e-6 * origin]
    ages = ages if len(ages) else np.array([origin])
    x = _log_grid(ages) if times is None or len(ages) < 3 else ages
    frames = [one.predict("cdf", x + origin, given, level) for one in series]
    ax = _canvas.axes(ax)
    styles = [style for style, _ in zip(_canvas.styles(ax), series, strict=False)]
    shown = []
    for o, style in data_sets(series, styles):
        time, share = _positions(o)
        if is_alone and (entry := o.first_entry):
            # Meeker and Escobar, "Statistical Methods for Reliability Data": add those lost before entry.
            owner = next(one for one in series if one.data is o)
            lost = owner.predict("cdf", np.array([entry]), 0.0, None)["estimate"].iloc[0]
            share = lost + (1 - lost) * share
        if len(time):
            _canvas.points(ax, time - origin, share, style, "Data")
            shown.append(share)
    for one, frame, style in zip(series, frames, styles, strict=True):
        _canvas.band(ax, x, frame, style.colour)
        _canvas.line(ax, x, frame["estimate"], style, one.label)
        if times is not None or one.data is None or not one.data.failed.any():
            shown.append(np.array([frame["estimate"].iloc[-1] / 10, min(frame["estimate"].iloc[-1], 0.99)]))
        shown.append(np.minimum(frame["estimate"].to_numpy()[-1:], 0.9))
    _set_paper(ax, paper, x, _span(shown))
    xlabel = _subjects.time_label(named) + f" \N{MINUS SIGN} threshold ({origin:.4g})" * bool(origin)
    ylabel = f"{_curves.conditional('Percent failed', given)} ({paper.name} paper)"
    return _canvas.finish(ax, xlabel, ylabel, legend_note(series, frames, level), "upper left")


def _draw_residuals(named: Mapping[str, Any], level: float | None, paper: Paper, ax: Axes | None) -> Axes:
    """Each unit's life on the scale of a unit whose median is 1. If the model is right they lie on a line."""

    def as_life(cox_snell: Any) -> Array:
        return np.exp(np.clip(paper.height(-np.expm1(-np.asarray(cox_snell))), -200, 200))

    residuals = {name: as_observations(result.residuals()) for name, result in named.items()}
    ax = _canvas.axes(ax)
    lives, shares, note = [np.ones(1)], [np.array([0.5])], None
    for (name, o), style in zip(residuals.items(), _canvas.styles(ax), strict=False):
        lost = -np.expm1(-o.first_entry)
        residual, share = _positions(o)
        lives.append(as_life(residual))
        shares.append(lost + (1 - lost) * share)
        if level is not None and len(named) <= _canvas.MOST_BANDS and not o.has_intervals:
            curve = nonparametric.kaplan_meier(o, level)
            curve = curve[curve["failures"] > 0]
            curve = curve.iloc[_canvas.spaced(len(curve), _MOST_POINTS)]
            limits = 1 - (1 - lost) * pd.DataFrame({"lower": curve["upper"], "upper": curve["lower"]})
            _canvas.band(ax, as_life(curve["time"]), limits, style.colour, step="post")
            note = f"{_canvas.percent(level)} band of the residuals"
        _canvas.points(ax, lives[-1], shares[-1], style, name)
    x = _log_grid(np.concatenate(lives[1:] if len(np.concatenate(lives)) > 1 else lives))
    _canvas.line(
        ax, x, paper.probability(np.log(x)), _canvas.OBSERVED, "If the model is right", linewidth=1.1
    )
    _set_paper(ax, paper, x, _span(shares))
    xlabel = "Residual: life in units of its fitted median"
    return _canvas.finish(ax, xlabel, f"Percent failed ({paper.name} paper)", note, "upper left")


@_curves.documented("""
    paper : {"weibull", "lognormal", "loglogistic"}, optional
        The paper to use in place of the first result's own.""")
def probability(
    results: Any,
    times: ArrayLike | None = None,
    *,
    newdata: Any = None,
    level: float | None = 0.95,
    paper: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the failures on the family's own paper, where the fitted distribution is a straight line.

    A single result's threshold is subtracted from the ages. Regressions with neither `newdata` nor `times`
    show their residuals. The vertical axis is labelled in percent, and holds probabilities.
    """
    named = _subjects.gather(results)
    ruled = Paper.own(next(iter(named.values()))) if paper is None else Paper.named(paper)
    has_residuals = all(isinstance(result, Result) for result in named.values())
    if (
        newdata is None
        and times is None
        and has_residuals
        and any(map(_subjects.is_regression, named.values()))
    ):
        return _draw_residuals(named, level, ruled, ax)
    return _draw_lives(named, times, newdata, level, ruled, ax)


def overview(results: Any, *, newdata: Any = None, level: float | None = 0.95, ax: Any = None) -> Figure:
    """Plot the density, the probability plot, the survival and the hazard in four panels.

    Parameters
    ----------
    results, newdata, level
        As for `survival`.
    ax : array-like of matplotlib.axes.Axes, optional
        Four axes to draw on; by default a new figure's.

    Returns
    -------
    matplotlib.figure.Figure
    """
    named = _subjects.gather(results)
    panels = np.ravel(_canvas.new_figure(10.5, 7.5).subplots(2, 2) if ax is None else ax)
    if len(panels) != 4:
        raise ModelError("ax must hold four axes, as from pyplot.subplots(2, 2).")
    plots: dict[str, Any] = {
        "Density": _curves.density,
        "Probability plot": probability,
        "Survival": _curves.survival,
        "Hazard": _curves.hazard,
    }
    for panel, (title, plot) in zip(panels, plots.items(), strict=True):
        plot(named, newdata=newdata, level=level, ax=panel).set_title(title)
    return panels[0].figure.figure
