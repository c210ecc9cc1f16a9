"""The plot of a comparison."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeslife._support.errors import ModelError, warn
from bayeslife._workflow import comparison
from bayeslife.plot import _canvas


def compare(results: Any, *, ax: Axes | None = None) -> Axes:
    """Plot how far each model is behind the best: in LOO's elpd for fits, and in AIC if any is an estimate.

    A model that the comparison has a note on gets an open marker, and the note.

    Parameters
    ----------
    results : list, dict or pandas.DataFrame
        Results for the same data, or their table from `bayeslife.compare`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = results if isinstance(results, pd.DataFrame) else comparison.compare(results)
    if not {"aic", "note"} <= set(table.columns):
        raise ModelError("Give results, or the table that compare() makes of them with all its columns.")
    is_fitted = table.reindex(columns=["aic", "d_loo"]).notna().any(axis=1)
    skipped = [f"{name} is not drawn; it was {note}" for name, note in table["note"][~is_fitted].items()]
    if not is_fitted.any():
        raise ModelError(" ".join(["There is nothing to compare.", *skipped]))
    warn(*skipped)
    table = pd.DataFrame(table[is_fitted])
    ax, y = _canvas.axes(ax, height=1.4 + 0.42 * len(table)), np.arange(len(table))
    style = next(_canvas.styles(ax))
    if "d_loo" in table and (table["d_loo"].notna().all() or table["aic"].isna().any()):
        gaps, label = (
            -table["d_loo"],
            "LOO elpd difference \N{PLUS-MINUS SIGN} 1 SE (higher is better)",
        )
        ax.hlines(y, gaps - table["dse_loo"], gaps + table["dse_loo"], color=style.colour)
    else:
        # The first is the best with a maximum; one that has none can show a lower AIC, which means nothing.
        if "d_loo" in table:
            keys = table["aic"], table["note"].str.contains("no maximum|first failure")
            table = table.iloc[np.lexsort(keys)]
        gaps, label = table["aic"] - table["aic"].iloc[0], "AIC difference (lower is better)"
    notes = table["note"].fillna("").to_numpy()
    for is_chosen, face in ((notes == "", style.colour), (notes != "", "white")):
        _canvas.points(ax, gaps[is_chosen], y[is_chosen], style, markersize=7, markerfacecolor=face, alpha=1)
    ax.axvline(0, color=_canvas.INK, linewidth=0.8)
    _canvas.name_rows(ax, table.index)
    for row in np.flatnonzero(notes != ""):
        look: dict[str, Any] = {"fontsize": "x-small", "color": _canvas.INK, "va": "center", "clip_on": True}
        ax.text(0.06, row + 0.33, _canvas.plain(notes[row]), transform=ax.get_yaxis_transform(), **look)
    return _canvas.finish(ax, label, "")
