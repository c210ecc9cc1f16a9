"""The forest of coefficients, with an axis for each scale that they are on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeslife._model.specification import Specification
from bayeslife._support.errors import ModelError, check_level
from bayeslife.plot._content import _subjects
from bayeslife.plot._drawing import _canvas, _layout, _legend
from bayeslife.plot._drawing._fonts import with_fonts
from bayeslife.plot._parameters import chosen_names, parameter_table

_VALUE = "Value"
_SCALES = {
    "time": "Log time ratio (above 0: longer survival)",
    "hazard": "Log hazard ratio (above 0: shorter survival)",
    "odds": "Log odds ratio (above 0: shorter survival)",
    "normal": "Shift in probits (above 0: shorter survival)",
}


def coefficient_scales(specification: Specification) -> dict[str, str]:
    """What each free coefficient but the intercepts measures."""
    layout, family = specification.layout, specification.family
    scales: dict[str, str] = {}
    effects = {
        p.name: part.family._structure.effect
        for part in family._structure.parts(family.parameters)
        for p in part.values
    }
    for block in (block for block in layout.blocks if block.design):
        parameter = block.parameter
        other = f"Coefficient of {block.link.label(parameter.name)}"
        scale = _SCALES.get(effects.get(parameter.name, ""), other) if parameter._takes_formula else other
        scales |= {name: scale for name in block.names[block.has_intercept :] if name not in layout.fixed}
    return scales


def _scales_of(result: Any, name: str) -> dict[str, str]:
    first, *others = map(coefficient_scales, _subjects.specifications(result))
    for other in others:
        if any(other.get(coefficient, scale) != scale for coefficient, scale in first.items()):
            raise ModelError(
                f"The fits in {name} have coefficients on different scales. Plot the fits themselves."
            )
    return first


@with_fonts
def forest(
    results: Any, names: str | Sequence[str] | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot regression coefficients with their intervals, as in each result's ``summary``.

    Log time ratios, log hazard ratios, log odds ratios and other coefficients each have a panel, since the same
    effect has opposite signs on them. A given `ax` is divided to make room.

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
        The first panel.

    Examples
    --------
    >>> trial = bl.Model(bl.datasets.load("gbsg"), "weibull", time="days", formula="hormon + meno").mle()
    >>> ax = bl.plot.forest(trial)
    """
    check_level(level)
    subjects = _subjects.gather(results)
    tables = {one: parameter_table(one.result, level) for one in subjects}
    scales = {one: _scales_of(one.result, one.model) for one in subjects}
    known = list(dict.fromkeys(name for table in tables.values() for name in table.index))
    coefficients = [name for own in scales.values() for name in own if name in known]
    if not (rows := chosen_names(coefficients if names is None else names, known)):
        raise ModelError(f"There are no coefficients. Give a formula, or choose names= from {known[:30]}.")
    # For each scale, the rows that each subject has on it.
    panels: dict[str, dict[Any, list[str]]] = {}
    for one in subjects:
        for name in (name for name in rows if name in tables[one].index):
            panels.setdefault(scales[one].get(name, _VALUE), {}).setdefault(one, []).append(name)
    listed = {
        scale: [n for n in rows if any(n in own for own in panel.values())] for scale, panel in panels.items()
    }
    heights = [0.4 + len(listed[scale]) * (0.14 + 0.12 * len(panel)) for scale, panel in panels.items()]
    axes = _layout.split(_canvas.axes(ax, min(0.3 + sum(heights) + 0.65 * len(heights), 30)), heights)
    styles = _layout.by_colour(subjects, axes[0])
    for panel, (scale, members) in zip(axes, panels.items(), strict=True):
        offsets = (np.arange(len(members)) - (len(members) - 1) / 2) * min(0.75 / len(members), 0.25)
        for (one, own), offset in zip(members.items(), offsets, strict=True):
            shown, y = tables[one].loc[own], pd.Index(listed[scale]).get_indexer(own) + offset
            panel.hlines(
                y, _canvas.finite(shown["lower"]), _canvas.finite(shown["upper"]), color=styles[one].colour
            )
            _canvas.points(panel, shown["estimate"], y, styles[one], own, shown, markersize=5.5, alpha=1)
        if scale != _VALUE:
            panel.axvline(0, color=_canvas.INK, linewidth=0.8)
        _canvas.name_rows(panel, listed[scale])
        _legend.label(panel, scale, "")
    note = f"{_canvas.percent(level)} intervals"
    if ax is None:
        _legend.shared_legend(axes, note)
    else:
        _legend.own_legend(axes[-1], note, others=axes[:-1])
    return axes[0]
