"""Predictive checks: replicated data beside the real, and the calibration of leave-one-out predictions."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayeslife._checks import predictive
from bayeslife._results.fit import Fit
from bayeslife._support.errors import check_level
from bayeslife._support.types import Array
from bayeslife._workflow.model import Model
from bayeslife.plot import _canvas, _curves, _observed, _subjects

_SIMULATIONS = 2000


def _draw_replicates(
    named: Mapping[str, Any], frames: Mapping[str, pd.DataFrame], note: str, ax: Axes | None
) -> Axes:
    ax = _canvas.axes(ax)
    data = [_subjects.observations(result) for result in named.values()]
    is_shared = _subjects.are_same(data)
    for i, ((label, frame), o, style) in enumerate(
        zip(frames.items(), data, _canvas.styles(ax), strict=False)
    ):
        if i == 0 or not is_shared:
            own = _canvas.OBSERVED if is_shared else style
            _observed.steps(ax, o, "survival", own, f"Observed ({_observed.estimator(o)})")
        time = frame["time"].to_numpy()
        # A straight run from age 0 to a late first record would show replicates that were never made.
        if len(time) > 2 and time[0] == 0 and time[1] > 0.1 * time[-1] and not o.has_intervals:
            frame = frame.iloc[1:]
        _canvas.band(ax, frame["time"], frame, style.colour, 0.25 / len(frames) ** 0.5)
        _canvas.line(ax, frame["time"], frame["estimate"], style, label, linewidth=1.4, zorder=1.8)
    ages = np.concatenate([frame["time"] for frame in frames.values()])
    ax.margins(y=0.02)
    if np.ptp(ages):
        ax.set_xlim(ages.min(), ages.max())
    ylabel = _curves.conditional("Survival probability", _curves.common_entry(named))
    return _canvas.finish(ax, _subjects.time_label(named), ylabel, note)


def ppc(
    fits: Any,
    times: ArrayLike | None = None,
    *,
    level: float = 0.95,
    draws: int | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the observed survival curve over those of data replicated from the posterior and censored alike.

    Parameters
    ----------
    fits : Fit, list or dict
        Posteriors. The legend gives each one's predictive p-value; a small one speaks against the model.
    times, level, draws, seed
        As for `Fit.predictive_check`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    named, frames = _subjects.posteriors(fits), {}
    grid = None if times is None else _curves.read_times(times)
    for name, fit in named.items():
        frame = fit.predictive_check(grid, level=level, draws=draws, seed=seed)
        frames[f"{name} (p = {frame.attrs['pvalue']:.2g})"] = frame
    return _draw_replicates(named, frames, f"Replicated data: median, {_canvas.percent(level)} band", ax)


def prior_predictive(
    models: Any,
    times: ArrayLike | None = None,
    *,
    level: float = 0.8,
    draws: int | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the observed survival curve over those of data replicated from the prior alone.

    Parameters
    ----------
    models : Model, Fit, list or dict
        A model need not have been fitted.
    times, level, draws, seed
        As for `Fit.predictive_check`. The band holds 80% by default, as a wide prior's 95% fills the plot.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    named = _subjects.require(_subjects.gather(models, also=Model), Model | Fit, "a Model or a Fit")
    grid = None if times is None else _curves.read_times(times)
    frames = {
        name: predictive.predictive_check(
            _subjects.specification(model),
            None,
            grid,
            level,
            draws,
            predictive.generator(getattr(model, "seed", 0), seed),
        )
        for name, model in named.items()
    }
    return _draw_replicates(named, frames, f"Data from the prior: median, {_canvas.percent(level)} band", ax)


@lru_cache(maxsize=16)
def _uniform_band(n: int, level: float) -> tuple[Array, Array, Array]:
    """A grid, and limits that the whole ECDF of `n` uniform values stays within with probability `level`.

    The limits are binomial quantiles, at the tail probability that `level` of simulated ECDFs never pass
    (Säilynoja, Bürkner and Vehtari, "Graphical test for discrete uniformity and its applications in
    goodness-of-fit evaluation and multiple sample comparison").
    """
    from scipy.stats import binom

    grid = np.linspace(0, 1, min(n, 100) + 1)
    counts = np.random.default_rng(0).multinomial(n, np.diff(grid), _SIMULATIONS).cumsum(axis=1)[:, :-1]
    tails = np.minimum(binom.cdf(counts, n, grid[1:-1]), binom.sf(counts - 1, n, grid[1:-1]))
    tail = np.quantile(tails.min(axis=1, initial=0.5), 1 - level, method="lower") * (1 - 1e-9)
    return grid, binom.ppf(tail, n, grid) / n, binom.isf(tail, n, grid) / n


def calibration(fits: Any, *, level: float = 0.95, seed: int | None = None, ax: Axes | None = None) -> Axes:
    """Plot how far the LOO-PIT values are from uniform. A right model's whole curve stays in the band.

    Parameters
    ----------
    fits : Fit, list or dict
        Posteriors.
    level : float, default 0.95
        The band's simultaneous coverage.
    seed : int, optional
        As for `Fit.loo_pit`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_level(level)
    values = {name: np.sort(fit.loo_pit(seed)) for name, fit in _subjects.posteriors(fits).items()}
    ax = _canvas.axes(ax)
    is_shared = len({len(pit) for pit in values.values()}) == 1
    for i, ((name, pit), style) in enumerate(zip(values.items(), _canvas.styles(ax), strict=False)):
        grid, lower, upper = _uniform_band(len(pit), float(level))
        if i == 0 or not is_shared:
            limits = pd.DataFrame({"lower": lower - grid, "upper": upper - grid})
            label = f"{_canvas.percent(level)} simultaneous band"
            _canvas.band(ax, grid, limits, _canvas.GREY if is_shared else style.colour, 0.22, label=label)
        shares = np.searchsorted(pit, grid, side="right") / len(pit)
        _canvas.line(ax, grid, np.where(grid > 0, shares - grid, 0), style, name)
    ax.axhline(0, color=_canvas.INK, linewidth=0.8)
    ax.set_xlim(0, 1)
    # The band fills the middle, so the legend needs room above it.
    low, high = ax.dataLim.intervaly
    ax.set_ylim(1.1 * low - 1e-3, high + (0.15 + 0.09 * len(values)) * (high - low) + 1e-3)
    return _canvas.finish(ax, "LOO-PIT value", "ECDF minus uniform", place="upper right")
