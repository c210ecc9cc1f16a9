"""One self-contained HTML page about a set of results."""

import os
from typing import Any

from bayeslife._report import markup, sections
from bayeslife._report.doubts import collected
from bayeslife._report.figures import figures
from bayeslife._report.lives import lives
from bayeslife._report.markup import tag
from bayeslife._report.ranking import Ranking
from bayeslife._report.settings import CovariateSettings
from bayeslife._support.files import atomic

_TITLE = "Lifetime analysis"


def render(ranking: Ranking, source: str | None = None) -> bytes:
    """The page; `source` names the data."""
    fitted, title = ranking.fitted, f"{_TITLE} of {source}" if source else _TITLE
    settings = CovariateSettings.of(fitted.values())
    contents = {
        "Warnings": sections.warnings(ranking),
        "What was read": sections.data(fitted[ranking.best]),
        "Ranking" if len(ranking.results) > 1 else "Criteria": sections.comparison(ranking),
        "Life": lives(fitted, settings),
        "Plots": figures(fitted, settings),
        "Parameters": markup.join(sections.model(name, result) for name, result in fitted.items()),
        "Seed and versions": sections.provenance(fitted),
    }
    body = [tag("section", tag("h2", heading), content) for heading, content in contents.items()]
    return markup.page(title, [tag("h1", title), tag("p", sections.headline(ranking)), *body])


def report(fits: Any, path: str | os.PathLike[str]) -> None:
    """Write one HTML page, which needs no other file and no network, to hand to a colleague.

    It has the warnings, what was read, the ranking, B10, median and mean life, plots, parameters, priors, the
    seed and versions. Doubts are stated on the page, and not raised again.

    Parameters
    ----------
    fits : result, list or dict
        Fits or estimates of the same data, as from `fit_many`. A dict's keys name them.
    path : str or path
        The file, which is replaced only once the new one is complete.
    """
    with atomic(path) as file:
        # The section of warnings takes the comparison's own from the results.
        with collected():
            ranking = Ranking.of(fits)
        file.write(render(ranking))
