"""The life-stress plot of an accelerated test."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayeslife._observations.observations import Kind, Observations
from bayeslife._prediction.ensemble import read_grid, read_newdata
from bayeslife._results.predictions import ensemble_of
from bayeslife._support.errors import DataError, ModelError, suggest
from bayeslife._support.types import Array
from bayeslife.plot import _canvas, _subjects
from bayeslife.plot._paper import label_log_axis
from bayeslife.plot._series import describe

_ZERO_CELSIUS, _MOST_POINTS, _MOST_COUNTS = 273.15, 2000, 15


def _reciprocal(celsius: Array) -> Array:
    return -1 / np.maximum(celsius + _ZERO_CELSIUS, 1e-9)


def _celsius(reciprocal: Array) -> Array:
    return -1 / np.minimum(reciprocal, -1e-9) - _ZERO_CELSIUS


def _scale(result: Any, stress: str) -> str:
    """The axis on which the formula makes the quantiles straight."""
    text = " ".join(formula.text for formula in _subjects.specification(result).formulas.values())
    for scale, functions in (("Arrhenius", "arrhenius"), ("log", "inverse_power|log|log2|log10")):
        if re.search(rf"\b({functions})\(\s*`?{re.escape(stress)}`?\s*\)", text):
            return scale
    return "linear"


def _stress_column(result: Any, stress: str | None) -> tuple[str, Array]:
    columns = ensemble_of(result).covariate_columns()
    numeric = [name for name, column in columns.items() if column.dtype != "category"]
    if stress is None and len(numeric) == 1:
        [stress] = numeric
    if stress is None or stress not in numeric:
        given = "" if stress is None else f", not {stress!r}"
        raise ModelError(
            f"stress must name a numeric column of the formula{given}. {suggest(stress, numeric)}"
        )
    return stress, np.asarray(columns[stress], dtype=float)


def _held(result: Any, stress: str, newdata: Any) -> dict[str, Any]:
    """The other covariates: as given, or else at their median or commonest level."""
    held = _subjects.typical_row(result)
    if newdata is not None:
        table, known = read_newdata(newdata).frame, ensemble_of(result).covariate_columns()
        if len(table) != 1:
            raise DataError(f"newdata must be one row of the other covariates, but has {len(table)}.")
        if not (given := {name: v for name, v in table.to_dict("records")[0].items() if name in known}):
            raise DataError(f"newdata has none of the covariates {list(known)}.")
        held |= given
    return {name: value for name, value in held.items() if name != stress}


def _read_use(use: Any, scale: str) -> Array:
    least = {"Arrhenius": -_ZERO_CELSIUS, "log": 0.0}.get(scale, -np.inf)
    values = np.asarray(pd.to_numeric(np.ravel([] if use is None else use), errors="coerce"), dtype=float)
    if not ((values > least) & (values < np.inf)).all():
        raise DataError(f"use must be a finite stress{f' above {least:g}' * (least > -np.inf)}, not {use!r}.")
    return values


def _draw_data(ax: Axes, o: Observations, stress: Array) -> None:
    kinds = {
        "Failed": ([Kind.EXACT], "x", o.upper),
        "Found failed": ([Kind.LEFT, Kind.INTERVAL], "v", o.upper),
        "Still running": ([Kind.RIGHT], "^", o.lower),
    }
    for label, (kind, marker, ages) in kinds.items():
        rows = np.isin(o.kind, kind) & o.is_informative
        units = pd.Series(o.count[rows]).groupby([ages[rows], stress[rows]]).sum()
        units = units.iloc[_canvas.spaced(len(units), _MOST_POINTS)]
        if len(units):
            y, x = (units.index.get_level_values(i) for i in (0, 1))
            look: dict[str, Any] = {"marker": marker, "markerfacecolor": "none", "markersize": 5.5}
            _canvas.points(ax, x, y, _canvas.OBSERVED, label, **look)
        if (units > 1).sum() <= _MOST_COUNTS:
            for (age, level), n in units[units > 1].items():
                ax.annotate(str(n), (level, age), (5, 2), textcoords="offset points", fontsize="x-small")


def life_stress(
    results: Any,
    stress: str | None = None,
    *,
    use: ArrayLike | None = None,
    p: ArrayLike | None = None,
    newdata: Any = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot an accelerated test's lifetimes and fitted quantiles against the stress.

    The stress axis follows the formula: reciprocal absolute temperature for ``arrhenius``, logarithmic for
    ``inverse_power`` and ``log``, and otherwise linear.

    Parameters
    ----------
    results : result, list or dict
        Regressions on the stress.
    stress : str, optional
        The stress column; by default the only numeric covariate.
    use : float or array-like, optional
        The stress in service. It is marked, and the lines reach out to it.
    p : float or array-like, optional
        The shares failed to draw lines for; by default 0.1, 0.5 and 0.9, or 0.5 for several results.
    newdata : data frame or dict, optional
        One row of other covariates; by default their medians or commonest levels. All the data are drawn.
    level : float or None, default 0.95
        The coverage of the pointwise bands; None for no bands. More than four lines have none.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    named = _subjects.gather(results)
    first = next(iter(named.values()))
    stress, _ = _stress_column(first, stress)
    tested = [_stress_column(result, stress)[1] for result in named.values()]
    scale = _scale(first, stress)
    uses = _read_use(use, scale)
    shares = np.unique(read_grid("p", ([0.1, 0.5, 0.9] if len(named) == 1 else 0.5) if p is None else p, 1))
    ends = np.concatenate([uses, *tested])
    grid = np.unique(
        np.r_[(np.geomspace if scale == "log" else np.linspace)(ends.min(), ends.max(), 40), uses]
    )
    curves: dict[str, pd.DataFrame] = {}
    held: dict[str, Any] = {}
    for name, result in named.items():
        held |= (others := _held(result, stress, newdata))
        frame = result.quantile(
            shares, pd.DataFrame({stress: grid, **others}), level=0.5 if level is None else level
        )
        prefix = f"{_subjects.title(name, result)}: " * (len(named) > 1)
        curves |= {f"{prefix}{_canvas.percent(q)} failed": frame[frame["p"] == q] for q in shares[::-1]}
    ax, notes = _canvas.axes(ax), [describe(held)] * bool(held)
    data = [_subjects.observations(result) for result in named.values()]
    for o, column in list(zip(data, tested, strict=True))[: 1 if _subjects.are_same(data) else None]:
        _draw_data(ax, o, column)
    for (label, frame), style in zip(curves.items(), _canvas.styles(ax), strict=False):
        if level is not None and len(curves) <= _canvas.MOST_BANDS and frame["lower"].notna().any():
            _canvas.band(ax, grid, frame, style.colour, 0.13)
            notes.append(f"{_canvas.percent(level)} bands")
        _canvas.line(ax, grid, frame["estimate"], style, label)
    for value in uses:
        ax.axvline(value, color=_canvas.INK, linestyle=(0, (1, 2)), linewidth=1.1, label="In use")
    if scale == "Arrhenius":
        ax.set_xscale("function", functions=(_reciprocal, _celsius))
    elif scale == "log":
        ax.set_xscale("log")
        label_log_axis(ax.xaxis)
    ax.set_yscale("log")
    lives = np.concatenate([_subjects.recorded_ages(data), *(frame["estimate"] for frame in curves.values())])
    lives = lives[(lives > 0) & (lives < 1e300)]
    ax.set_ylim(lives.min() / 2, lives.max() * 3)
    label_log_axis(ax.yaxis)
    xlabel = stress if scale == "linear" else f"{stress} ({scale} scale)"
    return _canvas.finish(ax, xlabel, _subjects.time_label(named), "\n".join(dict.fromkeys(notes)) or None)
