"""What all plots share: axes, line styles, labels and legends."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslife._support.types import Array

# From Okabe and Ito, "Color Universal Design". Six colours and five dashes make 30 different pairs.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv"
MOST_CURVES = len(_COLOURS) * len(_DASHES)
# More bands than this hide one another.
MOST_BANDS = 4
INK, GREY = "#222222", "#888888"


class Style(NamedTuple):
    colour: str
    dash: Any = "-"
    marker: str = "o"


OBSERVED = Style(INK)


def new_figure(width: float, height: float) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes(ax: Axes | None, height: float = 4.4) -> Axes:
    return new_figure(6.8, height).subplots() if ax is None else ax


def styles(ax: Axes) -> Iterator[Style]:
    """Line styles, going on from those that an earlier plot on these axes used."""
    used = {line.get_color() for line in ax.lines if isinstance(line.get_color(), str)}
    for i in count(len(used & set(_COLOURS))):
        yield Style(_COLOURS[i % len(_COLOURS)], _DASHES[i % len(_DASHES)], _MARKERS[i % len(_MARKERS)])


def plain(text: object) -> str:
    """Text that matplotlib shows as it is: never as mathematics, nor left out of a legend."""
    shown = str(text).replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else str(text)
    return f" {shown}" if shown.startswith("_") else shown


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def spaced(n: int, most: int) -> Array:
    """At most `most` of `n` positions: evenly spread, and closer at both ends, where each point shows."""
    if n <= most:
        return np.arange(n)
    ends = np.geomspace(1, n, most // 4).astype(int) - 1
    return np.unique(np.r_[ends, n - 1 - ends, np.linspace(0, n - 1, most // 2).astype(int)])


def finite(values: Any) -> Array:
    """The values with a gap in place of each infinity."""
    return np.where(np.isfinite(values), values, np.nan)


def band(ax: Axes, x: Any, frame: pd.DataFrame, colour: str, alpha: float = 0.17, **options: Any) -> None:
    """Shade from ``lower`` to ``upper``, where they are known."""
    lower, upper = finite(frame["lower"]), finite(frame["upper"])
    if np.isfinite(upper - lower).any():
        ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, **options)


def line(ax: Axes, x: Any, y: Any, style: Style, label: object = None, **options: Any) -> None:
    options = {"linewidth": 1.9, "label": None if label is None else plain(label)} | options
    ax.plot(finite(x), finite(y), color=style.colour, linestyle=style.dash, **options)


def points(ax: Axes, x: Any, y: Any, style: Style, label: object = None, **options: Any) -> None:
    size = 4.5 if len(x) < 100 else 3
    options = {"marker": style.marker, "markersize": size, "zorder": 2.5, "alpha": 0.85} | options
    line(ax, x, y, style._replace(dash="none"), label, **options)


def name_rows(ax: Axes, names: Iterable[object]) -> None:
    """Label the heights 0, 1, ... from the top down."""
    labels = [plain(name) for name in names]
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def finish(ax: Axes, xlabel: str, ylabel: str, note: str | None = None, place: Any = "best") -> Axes:
    """Label the axes, and list each name once in a legend headed by `note`."""
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.grid(color=GREY, alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        ax.legend(
            entries.values(),
            entries.keys(),
            title=note and plain(note),
            loc=place,
            fontsize="small",
            title_fontsize="small",
            alignment="left",
            handlelength=2.8,
            edgecolor="none",
        )
    return ax
