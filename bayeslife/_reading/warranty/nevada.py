"""A warranty chart, of shipments by the period of their return, as lifetimes."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayeslife._reading.warranty.chart import Chart, read_chart
from bayeslife._reading.warranty.chart_layout import place
from bayeslife._reading.warranty.triangle import TOO_MANY, Triangle, expected_returns, stops_dead
from bayeslife._support.errors import DataError, warn
from bayeslife._support.types import Array
from bayeslife._tables import read_table
from bayeslife._tables.grid import FileOptions
from bayeslife._tables.names import stem

# The names that a model would read as part of the lifetimes.
_RESERVED = ("lower", "upper", "count", "shipment", "time", "event", "entry")


def from_nevada(table: Any, *, warranty: float | None = None, sheet: str | int | None = None) -> pd.DataFrame:
    """Turn a warranty (Nevada) chart of shipments and returns into observations.

    Parameters
    ----------
    table : data frame, dict or path
        A row for each shipment: its period (a column, or the index), the number shipped, and then the number
        returned in each period. The periods are the calendar's, such as ``2024-03``, or ages in service, such as
        ``3 MIS``. The chart may also be transposed.
    warranty : float, optional
        The age after which failures are no longer reported, in the unit of the result's ages.
    sheet : str or int, optional
        The sheet to read, in a workbook that has several.

    Returns
    -------
    pandas.DataFrame
        ``lower``, ``upper``, ``count`` and ``shipment``, as `Model` reads them, and the chart's other columns.
        Ages are in the calendar's periods, or in the unit of the ages in service. Returns in a shipment's k-th
        period failed in ``(k - 1, k]``, and the rest are censored at the end of its last.

    Examples
    --------
    >>> chart = {"month": ["Jun", "Jul"], "shipped": [100, 140], "Jul": [3, None], "Aug": [5, 2]}
    >>> bl.from_nevada(chart)
       lower  upper  count shipment
    0    0.0    1.0      3      Jun
    1    1.0    2.0      5      Jun
    2    2.0    inf     92      Jun
    3    0.0    1.0      2      Jul
    4    1.0    inf    138      Jul
    """
    is_number = isinstance(warranty, int | float | np.number) and not isinstance(warranty, bool)
    if warranty is not None and not (is_number and warranty > 0):
        raise DataError(f"warranty must be a positive number of the chart's periods, not {warranty!r}.")
    source = read_table(table, sheet=sheet, options=FileOptions(is_chart=True, keeps_text=True))
    warnings = list(source.warnings)
    chart = read_chart(source, warnings)
    triangle = place(chart, warnings)
    if (is_planned := triangle.reached < 0).any():
        warnings.append(
            f"Left out {chart.names.rows(is_planned)}: shipped after the chart's last period, so not yet in service."
        )
    chart.shipped.refuse_missing(np.isnan(chart.sizes) & ~is_planned)
    if warranty is None and (warranty := triangle.warranty):
        warnings.append(
            f"The rows end after {warranty:g} periods, so units were taken as watched for that long. If the "
            f"warranty ends then, pass warranty={warranty:g}; if the empty cells mean no returns, write 0."
        )
    if warranty is not None:
        triangle = _within(triangle, float(warranty), warnings)
    if np.isinf(triangle.edges[-1]) and triangle.returns[:, -1].any():
        raise DataError(
            f"The returns after age {triangle.edges[-2]:g} are in a band with no end, so their ages are unknown. "
            f"Give the band its last age, or pass warranty={triangle.edges[-2]:g} to end observation before it."
        )
    warn(*dict.fromkeys(warnings), *_warnings(chart, triangle))
    return _lifetimes(chart, triangle)


def _within(triangle: Triangle, warranty: float, warnings: list[str]) -> Triangle:
    """The chart up to the warranty's end. Later returns are only some of the failures, so they do not count."""
    kept = int(np.searchsorted(triangle.edges[:-1], warranty))
    if late := triangle.returns[:, kept:].sum():
        warnings.append(
            f"{late:.0f} returns came after the warranty's end at {warranty:g}. Those units count as having "
            "survived it. Check that warranty= is in the chart's periods."
        )
    edges = np.minimum(triangle.edges[: kept + 1], warranty)
    if np.isinf(triangle.edges[kept]):
        # An open band stays so: the warranty's end does not say how far into it a shipment has come.
        edges[-1] = np.inf
    return Triangle(triangle.returns[:, :kept], edges, np.minimum(triangle.reached, warranty))


def _warnings(chart: Chart, triangle: Triangle) -> list[str]:
    """What the counts show about how the chart was kept."""
    returns, is_watched, messages = triangle.returns, triangle.is_watched, []
    widths = np.nan_to_num(np.diff(triangle.edges), posinf=0)
    survivors = np.nan_to_num(chart.sizes)[:, None] - returns.cumsum(axis=1) + returns
    if stop := stops_dead(returns.sum(axis=0), (survivors * is_watched).sum(axis=0) * widths):
        messages.append(
            f"Returns stop dead after age {triangle.edges[stop]:g}, and the zeros after it were read as survival. "
            f"If the warranty ends then, pass warranty={triangle.edges[stop]:g}."
        )
    if _are_running_totals(chart, triangle):
        messages.append(
            "No row's returns ever fall, as if they were cumulative. They were read as each period's own: if "
            "they are running totals, give their differences."
        )
    if _ends_too_low(chart, triangle):
        messages.append(
            "The shipments' latest cells hold far fewer returns than older shipments had at those ages. They were "
            "read as whole periods. If they are not over yet, or their returns are still being reported, empty them."
        )
    return messages


def _are_running_totals(chart: Chart, triangle: Triangle) -> bool:
    """Whether no row falls, and that is unlikely or the cells are too smooth to be independent counts."""
    returns, is_watched = triangle.returns, triangle.is_watched
    steps = np.diff(returns, prepend=0) * is_watched
    if (steps < 0).any():
        return False
    means = expected_returns(returns, chart.sizes, is_watched)
    # The normal approximation to the chance that a Poisson count is no less than the one before it.
    scores = (np.diff(means) + 0.5) / np.sqrt(means[:, 1:] + means[:, :-1] + 1e-9)
    surprise = -scipy.special.log_ndtr(scores[is_watched[:, 1:]]).sum()
    roughness, freedom = _roughness(returns, is_watched)
    is_too_smooth = freedom > 0 and scipy.special.chdtr(freedom, roughness * freedom) < 0.01
    # Made-up counts are smooth too, but so are their steps.
    return bool(surprise > TOO_MANY or (is_too_smooth and _roughness(steps, is_watched)[0] > 0.3))


def _roughness(counts: Array, is_watched: Array) -> tuple[float, float]:
    """The variance of the changes along rows as a multiple of that for Poisson counts, and its degrees of freedom.

    The counts' means have a factor for each shipment and one for each age.
    """
    means, totals = is_watched.astype(float), [counts.sum(axis, keepdims=True) for axis in (0, 1)]
    for axis in (0, 1) * 30:
        means *= totals[axis] / np.maximum(means.sum(axis, keepdims=True), 1e-300)
    variances = means[:, 1:] + means[:, :-1]
    is_used = is_watched[:, 1:] & (variances > 2)
    n = int(is_used.sum() - is_used.any(axis=0).sum())
    # Neighbouring changes share a cell, so three of them say as much as two independent ones.
    return float((np.diff(counts - means)[is_used] ** 2 / variances[is_used]).sum()) / max(n, 1), n / 1.5


def _ends_too_low(chart: Chart, triangle: Triangle) -> bool:
    returns, is_watched = triangle.returns, triangle.is_watched
    is_younger = triangle.reached < triangle.reached.max()
    is_latest = (triangle.edges[1:] == triangle.reached[:, None]) & is_younger[:, None]
    is_earlier = is_watched & ~is_latest
    means = expected_returns(returns, chart.sizes, is_earlier)
    # A shipment whose earlier cells are low is better than the rest, and that says nothing about its latest.
    means *= ((returns * is_earlier).sum(axis=1, keepdims=True) + 1) / (
        (means * is_earlier).sum(axis=1, keepdims=True) + 1
    )
    found, expected = returns[is_latest].sum(), means[is_latest].sum()
    # The expected number is itself uncertain, by about as much as the count.
    return bool(found < 0.75 * expected and expected - found > 3 * np.sqrt(2 * expected))


def _lifetimes(chart: Chart, triangle: Triangle) -> pd.DataFrame:
    returns, edges, reached, _ = triangle
    survivors = np.where(reached < 0, 0, chart.sizes - returns.sum(axis=1))
    counts = np.c_[returns, survivors]
    row, band = np.nonzero(counts)
    is_censored = band == returns.shape[1]
    columns = {
        "lower": np.where(is_censored, reached[row], edges[band]),
        "upper": np.r_[edges[1:], np.inf][band],
        "count": counts[row, band].astype(np.int64),
        "shipment": pd.Series(chart.names.values.iloc[row].tolist()),
    }
    for column in chart.covariates:
        name = column.name
        while stem(name) in _RESERVED or name in columns:
            name = f"{name}_covariate"
        columns[name] = column.values.iloc[row].reset_index(drop=True).infer_objects()
    return pd.DataFrame(columns)
