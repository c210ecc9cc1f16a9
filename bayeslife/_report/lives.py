"""The report's B10, median and mean lives."""

import math
from collections.abc import Mapping
from typing import Any

from bayeslife._observations.description import notes_on_lives
from bayeslife._report import markup
from bayeslife._report.analysis import Analysis
from bayeslife._report.covariate_settings import CovariateSettings
from bayeslife._report.markup import Html, tag
from bayeslife._results.result import specification_of
from bayeslife._support.errors import gathering

_HEADER = ["10% (B10)", "Median", "Mean"]
_MEANING = (
    "The times by which 10% have had the event (the B10 life) and by which half have, and the mean time. They are "
    "in the data's own unit, with 95% intervals beneath."
)
# Up to this many settings are shown for every model; more only for the best, with the others folded away.
_FEW_SETTINGS = 3


def rounded(value: float) -> str:
    if not math.isfinite(value):
        return "infinite" if value > 0 else "unknown"
    return f"{float(f'{value:.4g}'):.0f}" if 1e3 <= value < 1e8 else f"{value:.4g}"


def cell(row: Any, oldest: float = math.inf) -> Html:
    if math.isnan(row.lower) or math.isnan(row.upper):
        interval = "no interval"
    else:
        interval = "" if math.isinf(row.lower) else f"{rounded(row.lower)} to {rounded(row.upper)}"
    is_beyond = bool(oldest < row.estimate < math.inf)
    return markup.join([tag("b", rounded(row.estimate)), "†" * is_beyond, tag("small", interval)])


def _cells(result: Any, settings: CovariateSettings | None) -> list[list[Html]]:
    """B10, the median and the mean, at each setting."""
    specification, size = specification_of(result), len(settings.labels) if settings else 1
    newdata = settings.newdata() if settings and specification.has_covariates else None
    oldest = specification.observations.recorded_ages.max()
    frames = result.quantile(0.1, newdata), result.quantile(0.5, newdata), result.mean(newdata)
    rows = [
        [cell(row, oldest) for row in rows] for rows in zip(*(f.itertuples() for f in frames), strict=True)
    ]
    return rows * size if newdata is None else rows


def _tables(cells: Mapping[str, list[list[Html]]], settings: CovariateSettings | None) -> list[Html]:
    """A table of the models at each of a few settings, or else one of the settings for each model."""
    if settings is None or (len(settings.labels) <= _FEW_SETTINGS and len(cells) > 1):
        return [
            markup.headed(
                label,
                markup.table(["Model", *_HEADER], ([name, *rows[i]] for name, rows in cells.items())),
                "h4",
            )
            for i, label in enumerate(settings.labels if settings else [""])
        ]
    tables = {
        name: markup.table(
            ["Setting", *_HEADER], ([label, *row] for label, row in zip(settings.labels, rows, strict=True))
        )
        for name, rows in cells.items()
    }
    return [
        markup.folded(name, table) if i else markup.headed(name, table, "h4")
        for i, (name, table) in enumerate(tables.items())
    ]


def _of_group(results: Mapping[str, Any], settings: CovariateSettings | None) -> Html:
    cells, remarks = {}, []
    for name, result in results.items():
        with gathering() as warnings:
            cells[name] = _cells(result, settings)
        remarks += [f"{name}: {text.removesuffix(' Use quantile() or rmst().')}" for text in warnings]
        if getattr(result, "status", None) == "no_maximum":
            remarks.append(f"{name}: The likelihood has no maximum, so do not rely on these times.")
    if any("†" in text for rows in cells.values() for row in rows for text in row):
        remarks.insert(0, "† Beyond the longest time in the data, so it rests on the model's shape.")
    explanation = [tag("p", settings.explanation)] if settings and settings.explanation else []
    return markup.join([*explanation, *_tables(cells, settings), markup.notes(remarks)])


def lives(analysis: Analysis) -> Html:
    o = specification_of(next(iter(analysis.best.values()))).observations
    sentences = [_MEANING, *notes_on_lives(o, has_covariates=any(analysis.settings.values()))]
    parts = (
        markup.headed(group, _of_group(r.fitted, analysis.settings[group]))
        for group, r in analysis.rankings.items()
    )
    return markup.join([tag("p", " ".join(sentences)), *parts])


def in_use(analysis: Analysis) -> list[str]:
    """The best model's B10 and median life at each condition of use, in a sentence."""

    def stated(row: Any) -> str:
        interval = f"{rounded(row.lower)} to {rounded(row.upper)}" if row.lower < row.upper else None
        return f"{rounded(row.estimate)} ({f'95% interval {interval}' if interval else 'no interval'})"

    sentences = []
    for group, result in analysis.best.items():
        if (settings := analysis.settings[group]) and settings.n_uses:
            uses = settings.newdata(slice(settings.n_uses))
            with gathering():  # the table of lives states them
                rows = list(result.quantile([0.1, 0.5], uses).itertuples())
            for label, b10, median in zip(uses.index, rows[::2], rows[1::2], strict=True):
                where = ", ".join(filter(None, [label, group]))
                sentences.append(
                    f"{where}. 10% have the event by {stated(b10)}, and half by {stated(median)}."
                )
    return sentences
