"""The report's B10, median and mean lives."""

import math
from collections.abc import Mapping
from typing import Any

from bayeslife._report import markup
from bayeslife._report.doubts import collected
from bayeslife._report.markup import Html, tag
from bayeslife._report.settings import CovariateSettings
from bayeslife._results.result import specification_of

_HEADER = ["B10", "Median", "Mean"]
_MEANING = (
    "B10 is the age by which 10% of the units fail, and the median the age by which half do. Ages are in the "
    "data's unit of time, with 95% intervals beneath."
)


def _age(value: float) -> str:
    if not math.isfinite(value):
        return "infinite" if value > 0 else "unknown"
    return f"{float(f'{value:.4g}'):.0f}" if 1e3 <= value < 1e8 else f"{value:.4g}"


def _cell(row: Any, oldest: float) -> Html:
    if math.isnan(row.lower) or math.isnan(row.upper):
        interval = "no interval"
    else:
        interval = "" if math.isinf(row.lower) else f"{_age(row.lower)} to {_age(row.upper)}"
    is_beyond = bool(oldest < row.estimate < math.inf)
    return markup.join([tag("b", _age(row.estimate)), "†" * is_beyond, tag("small", interval)])


def _cells(result: Any, settings: CovariateSettings | None) -> list[list[Html]]:
    """B10, the median and the mean, at each setting."""
    specification, size = specification_of(result), len(settings.labels) if settings else 1
    newdata = settings.newdata if settings and specification.has_covariates else None
    oldest = specification.observations.recorded_ages.max()
    frames = result.quantile(0.1, newdata), result.quantile(0.5, newdata), result.mean(newdata)
    rows = [
        [_cell(row, oldest) for row in rows] for rows in zip(*(f.itertuples() for f in frames), strict=True)
    ]
    return rows * size if newdata is None else rows


def lives(results: Mapping[str, Any], settings: CovariateSettings | None) -> Html:
    """One table by model or, for regressions, a table by setting for each model."""
    cells, remarks = {}, []
    for name, result in results.items():
        with collected() as doubts:
            cells[name] = _cells(result, settings)
        remarks += [f"{name}: {text.removesuffix(' Use quantile() or rmst().')}" for text in doubts]
        if getattr(result, "status", None) == "no_maximum":
            remarks.append(f"{name}: The likelihood has no maximum, so do not rely on these ages.")
    if any("†" in cell for rows in cells.values() for row in rows for cell in row):
        remarks.insert(0, "† Beyond the oldest age in the data, so it rests on the model's shape.")

    parts = [tag("p", f"{_MEANING} {settings.explanation if settings else ''}".strip())]
    if settings is None:
        parts.append(markup.table(["Model", *_HEADER], ([name, *rows[0]] for name, rows in cells.items())))
    else:
        tables = []
        for name, rows in cells.items():
            labelled = ([label, *row] for label, row in zip(settings.labels, rows, strict=True))
            tables.append(tag("div", tag("h3", name), markup.table(["Setting", *_HEADER], labelled)))
        parts.append(tag("div", *tables, class_="panels"))
    return markup.join([*parts, markup.notes(remarks)])
