"""The report's plots, as images within the page."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslife import plot
from bayeslife._report import markup
from bayeslife._report.analysis import Analysis
from bayeslife._report.covariate_settings import CovariateSettings
from bayeslife._report.effects import clearest_first
from bayeslife._report.markup import Html, tag
from bayeslife._results.fit import Fit
from bayeslife._results.result import specification_of
from bayeslife._support.errors import DataError, ModelError, gathering, warn
from bayeslife.plot._content import _groups, _subjects
from bayeslife.plot._drawing._canvas import new_figure
from bayeslife.plot._drawing._fonts import NO_FONT
from bayeslife.plot._forest import coefficient_scales
from bayeslife.plot._parameters import parameter_table

# More curves than this crowd a small picture; and with more groups, a picture for each crowds the page.
_MOST_MODELS, _MOST_PANELS, _MOST_COEFFICIENTS = 3, 3, 20


def _png(panel: Any) -> str:
    png = io.BytesIO()
    panel.figure.figure.savefig(png, format="png", dpi=170, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"


def _figures(
    title: str, caption: str, draw: Callable[..., Any], n: int = 1, height: float = 4.0
) -> list[Html]:
    """A plot as `n` pictures of one panel each, which stay legible on a phone."""
    panels = [new_figure(5.2, height, is_detached=True).subplots() for _ in range(n)]
    try:
        with gathering() as warnings:
            draw(ax=panels if n > 1 else panels[0])
            images = [_png(panel) for panel in panels]
    except (DataError, ModelError) as error:
        return [tag("figure", tag("h3", title), markup.notes([f"This plot cannot be drawn. {error}"]))]
    if NO_FONT in warnings:
        # It concerns every picture, so the section says it once.
        warnings.remove(NO_FONT)
        warn(NO_FONT)
    pictures = []
    for panel, image in zip(panels, images, strict=True):
        description = ": ".join(filter(None, [title, panel.get_title()]))
        picture = markup.image(image, description)
        pictures.append(
            tag("figure", tag("h3", title), picture, tag("figcaption", " ".join([caption, *warnings])))
        )
    return pictures


def _leading(analysis: Analysis) -> list[str]:
    """The models to draw: those that rank best over all the groups."""
    rankings = analysis.rankings.values()
    # Where a search merely stopped, a curve can dwarf the sound ones.
    sound = [
        [name for name, r in own.fitted.items() if getattr(r, "status", None) != "no_maximum"]
        or list(own.fitted)
        for own in rankings
    ]
    names = list(dict.fromkeys(name for own in sound for name in own))
    names.sort(key=lambda name: sum(own.index(name) if name in own else len(names) ** 2 for own in sound))
    return names[:_MOST_MODELS]


def _chosen(analysis: Analysis, names: list[str]) -> dict[str, Any]:
    """Some of the models, as the plots take them."""
    groups = {
        group: {name: r.fitted[name] for name in names if name in r.fitted}
        for group, r in analysis.rankings.items()
    }
    return groups[""] if "" in groups else {group: own for group, own in groups.items() if own}


def _of_accelerated_test(best: Any, settings: CovariateSettings) -> Iterator[list[Html]]:
    uses = settings.newdata(slice(settings.n_uses)) if settings.n_uses else None
    for stress in settings.stresses[:2]:
        held = {} if uses is None else {"use": uses[stress].unique(), "newdata": uses.iloc[:1]}
        caption = (
            "The data and the fitted percentiles. Any reach beyond the tested stresses rests on the model."
        )
        yield _figures(f"Life against {stress}", caption, partial(plot.life_stress, best, stress, **held))


def _longest_life(results: Any, settings: CovariateSettings, p: float) -> float | None:
    """The longest time by which a share `p` has the event in use, if any is finite."""
    with gathering():  # the table of lives states them
        lives = np.concatenate(
            [
                one.result.quantile(p, settings.newdata(slice(settings.n_uses)))["estimate"]
                for one in _subjects.gather(results)
            ]
        )
    return float(lives[np.isfinite(lives)].max()) if np.isfinite(lives).any() else None


def _with_use(best: Any, settings: CovariateSettings) -> dict[str, Any]:
    """The arguments that add the conditions of use to a probability plot. They come last, so the colours stay."""
    o = specification_of(next(iter(best.values()))).observations
    first = o.upper[o.failed].min(initial=o.recorded_ages.max())
    last = max(_longest_life(best, settings, 0.5) or 0, o.recorded_ages.max())
    rows = pd.concat(
        [settings.newdata(slice(settings.n_uses, None)), settings.newdata(slice(settings.n_uses))]
    )
    return {"times": np.geomspace(first / 1.5, 1.5 * last, 150), "newdata": rows}


def _of_fit(
    best: Any, leading: Any, n_groups: int, settings: CovariateSettings | None
) -> Iterator[list[Html]]:
    """The models against the data. Several groups are first shown together, under the best model."""
    shown = best if n_groups > 1 else leading
    rows = (
        _with_use(best, settings)
        if settings and settings.n_uses and settings.has_groups and settings.stresses
        else {}
    )
    yield _figures(
        "Probability plot",
        "Where a model fits, the points follow the line.",
        partial(plot.probability, shown, **rows),
    )
    survival = "The share that has not yet had the event, over the estimate from the data alone."
    hazard = "The rate of events among those who have not yet had one. A rising one means ageing or wear."
    yield _figures("Survival", survival, partial(plot.survival, shown))
    yield _figures("Hazard", hazard, partial(plot.hazard, shown))
    if 1 < n_groups <= _MOST_PANELS and leading != best:
        yield _figures("Survival, by model", survival, partial(plot.survival, leading), n_groups)
        yield _figures("Hazard, by model", hazard, partial(plot.hazard, leading), n_groups)


def _of_groups(best: Any, by: str | None, is_test: bool, effect: str) -> Iterator[list[Html]]:
    """How the groups differ, and whether they do so as the model assumes."""
    if not is_test:
        caption = "Below 1, the event comes more slowly than in the reference group."
        yield _figures("Hazard ratio", caption, partial(plot.hazard_ratio, best, by=by))
        caption = "If so, the steps follow the dotted lines. A small p speaks against it."
        yield _figures(
            "Are the hazards proportional?", caption, partial(plot.proportional_hazards, best, by=by)
        )
    if effect == "time":
        caption = "If a group only ages faster or slower, its points stay near one level."
        yield _figures(
            "Is the time ratio constant?", caption, partial(plot.constant_acceleration, best, by=by)
        )


def _forest(result: Any, name: str) -> list[Html]:
    scales = coefficient_scales(specification_of(result))
    names = clearest_first(parameter_table(result, 0.95).loc[list(scales)])[:_MOST_COEFFICIENTS].tolist()
    if len(names) < 3:
        return []
    caption = "Each is for one unit of its covariate, with the clearest first."
    caption += f" The other {len(scales) - len(names)} are under Parameters." * (len(scales) > len(names))
    height = 0.6 + 0.2 * len(names) + 0.8 * len(set(scales.values()))
    return _figures(
        "Coefficients", caption, partial(plot.forest, {name: result}, names), height=max(height, 4.0)
    )


def _pictures(analysis: Analysis, names: list[str]) -> Iterator[list[Html]]:
    best, leading = _chosen(analysis, names[:1]), _chosen(analysis, names)
    subjects = _subjects.gather(best)
    result, settings = subjects[0].result, analysis.settings[subjects[0].group]
    n_groups, n_panels = (
        len({one.group for one in _groups.divided(_subjects.gather(own))}) for own in (best, leading)
    )
    settings = settings if specification_of(result).has_covariates else None
    is_test = bool(settings and settings.stresses)
    if settings and is_test:
        yield from _of_accelerated_test(best, settings)
    elif n_groups > 1:
        yield _figures(
            "The data alone",
            "Each group's survival, with no model.",
            partial(plot.kaplan_meier, best),
            height=4.6,
        )
    yield from _of_fit(
        best,
        leading,
        n_panels if n_groups > 1 or n_panels == 1 else 1,
        settings if "" in analysis.rankings else None,
    )
    if settings and settings.n_uses:
        uses, end = settings.newdata(slice(settings.n_uses)), _longest_life(best, settings, 0.9)
        times = end and np.linspace(0, end, 150)
        yield _figures(
            "Survival in use",
            "The share that has not yet had the event.",
            partial(plot.survival, best, times, newdata=uses),
        )
    by = settings.leading[0] if settings and settings.leading and n_groups == 1 else None
    if by:
        caption = f"{by} is the covariate that matters most. Each of its groups is drawn with its own data."
        yield _figures(f"Survival by {by}", caption, partial(plot.survival, best, by=by))
    if by or n_groups > 1:
        yield from _of_groups(best, by, is_test, specification_of(result).effect)
    if settings and len(subjects) == 1:
        yield _forest(result, names[0])
    if isinstance(result, Fit):
        caption = (
            "The data should lie mostly in the band simulated from the fit. A small p speaks against it."
        )
        yield _figures("Predictive check", caption, partial(plot.ppc, best))


def figures(analysis: Analysis) -> Html:
    names = _leading(analysis)
    fitted = {name for ranking in analysis.rankings.values() for name in ranking.fitted}
    remarks = [f"Only the leading models are drawn: {', '.join(map(str, names))}."] * (
        len(fitted) > len(names)
    )
    if not any(isinstance(result, Fit) for result in analysis.best.values()):
        remarks.append("There is no predictive check, which needs a posterior.")
    with gathering() as warnings:
        pictures = [picture for own in _pictures(analysis, names) for picture in own]
    return markup.join([markup.notes([*remarks, *warnings]), tag("div", *pictures, class_="panels")])
