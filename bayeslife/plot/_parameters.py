"""Plots of parameters: profile likelihoods and the forest of coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import special

from bayeslife._results.estimate import Estimate
from bayeslife._results.fit import Fit
from bayeslife._results.predictions import ensemble_of
from bayeslife._results.result import Result
from bayeslife._support.errors import ModelError, check_level, suggest
from bayeslife.plot import _canvas, _subjects
from bayeslife.plot._paper import label_log_axis


def profile(
    estimates: Any, name: str, values: ArrayLike | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot a parameter's profile log-likelihood, with the cut-off that bounds its interval.

    Parameters
    ----------
    estimates : Estimate, Fit, list or dict
        Maximum likelihood estimates; a fit stands for its MLE.
    name, values
        As for `Estimate.profile`.
    level : float, default 0.95
        The coverage of the interval. An estimate with no interior maximum has no cut-off.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_level(level)
    named: dict[str, Any] = {
        n: r.mle or r if isinstance(r, Fit) else r for n, r in _subjects.gather(estimates).items()
    }
    _subjects.require(named, Estimate, "an MLE, which averages and models with group effects do not have")
    frames = [estimate.profile(name, values).sort_values(name) for estimate in named.values()]
    ax = _canvas.axes(ax)
    for (label, estimate), frame, style in zip(named.items(), frames, _canvas.styles(ax), strict=False):
        marker = "." if len(frame) < 10 else None
        _canvas.line(ax, frame[name], frame["loglik"], style, _subjects.title(label, estimate), marker=marker)
        if estimate.status == "converged":
            _canvas.points(ax, [estimate.params[name]], [estimate.loglik], style, markersize=6)
            cut = estimate.loglik - special.ndtri((1 + level) / 2) ** 2 / 2
            text = f"{_canvas.percent(level)} cut-off"
            ax.axhline(cut, color=style.colour, linestyle=(0, (1, 2)), linewidth=1.1, label=text)
    low, high = ax.dataLim.intervalx
    if 0 < 30 * low < high:
        ax.set_xscale("log")
        label_log_axis(ax.xaxis)
    ax.ticklabel_format(axis="y", useOffset=False)
    return _canvas.finish(ax, name, "Profile log-likelihood")


def _coefficient_names(result: Any) -> list[str]:
    layout = _subjects.specification(result).layout
    blocks = (block for block in layout.blocks if block.design)
    return [name for b in blocks for name in b.names[b.has_intercept :] if name not in layout.fixed]


def _table(result: Any, level: float) -> pd.DataFrame:
    """``estimate``, ``lower`` and ``upper`` by parameter; for an average, of those that all members have."""
    if isinstance(result, Result):
        return pd.DataFrame(result.summary(level)).rename(columns={"median": "estimate"})
    parts = [pd.DataFrame(vectors, columns=s.layout.names) for s, vectors in ensemble_of(result).members]
    draws = pd.concat(parts, join="inner")
    return pd.DataFrame(
        ensemble_of(result).interval(draws.to_numpy(), level, "identity")._asdict(), index=draws.columns
    )


def forest(
    results: Any, names: str | Sequence[str] | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot regression coefficients with their intervals, as in each result's ``summary``.

    Parameters
    ----------
    results : result, list or dict
        Estimates, fits or averages.
    names : str or list of str, optional
        The parameters to show, which may be any; by default the free coefficients but the intercepts.
    level : float, default 0.95
        The intervals' coverage.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_level(level)
    named = _subjects.gather(results)
    tables = [_table(result, level) for result in named.values()]
    known = list(dict.fromkeys(name for table in tables for name in table.index))
    coefficients = [name for r in named.values() for name in _coefficient_names(r) if name in known]
    chosen = coefficients if names is None else [names] if isinstance(names, str) else names
    if not (rows := list(dict.fromkeys(chosen))):
        raise ModelError(f"There are no coefficients. Give a formula, or choose names= from {known[:30]}.")
    for name in (name for name in rows if name not in known):
        raise ModelError(f"{name!r} is not a parameter here. {suggest(name, known)}")
    ax = _canvas.axes(ax, height=min(1.8 + len(rows) * (0.2 + 0.13 * len(named)), 30))
    offsets = (np.arange(len(named)) - (len(named) - 1) / 2) * min(0.7 / len(named), 0.2)
    for (label, result), table, offset, style in zip(
        named.items(), tables, offsets, _canvas.styles(ax), strict=False
    ):
        shown, y = table.reindex(rows), np.arange(len(rows)) + offset
        ax.hlines(y, _canvas.finite(shown["lower"]), _canvas.finite(shown["upper"]), color=style.colour)
        _canvas.points(ax, shown["estimate"], y, style, _subjects.title(label, result), markersize=6, alpha=1)
    is_effects = set(rows) <= set(coefficients)
    if is_effects:
        ax.axvline(0, color=_canvas.INK, linewidth=0.8)
    _canvas.name_rows(ax, rows)
    xlabel = f"{'Coefficient' if is_effects else 'Value'}, with its {_canvas.percent(level)} interval"
    return _canvas.finish(ax, xlabel, "")
