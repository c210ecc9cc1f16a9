"""The report's plots, as images within the page."""

import base64
import io
from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from typing import Any

from bayeslife._report import markup
from bayeslife._report.doubts import collected
from bayeslife._report.markup import Html, tag
from bayeslife._report.settings import CovariateSettings
from bayeslife._results.fit import Fit
from bayeslife._results.result import specification_of
from bayeslife._support.errors import DataError, ModelError

# The bands of more models than this hide one another.
_MOST_MODELS = 3


def _figure(title: str, caption: str, draw: Callable[..., Any]) -> Html:
    # A bare Figure, unlike one of pyplot's, needs no back end and is not left open.
    from matplotlib.figure import Figure

    figure, png = Figure(figsize=(5.4, 4.0), layout="constrained"), io.BytesIO()
    try:
        with collected() as doubts:
            draw(ax=figure.subplots())
    except (DataError, ModelError) as error:
        return tag("figure", tag("h3", title), markup.notes([f"This plot cannot be drawn. {error}"]))
    figure.savefig(png, format="png", dpi=170, metadata={"Software": None})
    picture = markup.image(f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}", title)
    return tag("figure", tag("h3", title), picture, tag("figcaption", " ".join([caption, *doubts])))


def figures(results: Mapping[str, Any], settings: CovariateSettings | None) -> Html:
    """The plots of the leading models; `results` are best first."""
    from bayeslife import plot

    # Where a search merely stopped, a curve can dwarf the sound ones.
    sound = {name: r for name, r in results.items() if getattr(r, "status", None) != "no_maximum"}
    leading = dict(islice((sound or results).items(), _MOST_MODELS))
    name, best = next(iter(results.items()))
    panels = [
        _figure(
            "Probability plot",
            "Where a model fits, the points follow the line.",
            partial(plot.probability, leading),
        ),
        _figure(
            "Survival",
            "The share still working at each age, over the estimate from the data alone.",
            partial(plot.survival, leading),
        ),
        _figure(
            "Hazard",
            "The failure rate of the units still working. A rising one means wear-out.",
            partial(plot.hazard, leading),
        ),
    ]
    if isinstance(best, Fit):
        caption = (
            "The data should lie mostly in the band simulated from the fit. A small p speaks against it."
        )
        panels.append(_figure("Predictive check", caption, partial(plot.ppc, {name: best})))
    if settings is not None and len(settings.labels) > 1 and specification_of(best).has_covariates:
        draw = partial(plot.survival, {name: best}, newdata=settings.newdata)
        panels.append(_figure("Survival by setting", f"From {name}, at the settings above.", draw))
    remarks = [f"Only the leading models are drawn: {', '.join(map(str, leading))}."] * (
        len(results) > len(leading)
    )
    remarks += ["There is no predictive check, which needs a posterior."] * (not isinstance(best, Fit))
    return markup.join([markup.notes(remarks), tag("div", *panels, class_="panels")])
