"""One self-contained HTML page about a set of results."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from bayeslife._report import markup, sections
from bayeslife._report.analysis import Analysis
from bayeslife._report.effects import effects
from bayeslife._report.lives import in_use, lives
from bayeslife._report.markup import tag
from bayeslife._report.ranking import Ranking
from bayeslife._support.errors import gathering
from bayeslife._support.files import atomic
from bayeslife._workflow.comparison import group_name

_TITLE = "Lifetime analysis"


def _page(analysis: Analysis, source: str | None) -> bytes:
    from bayeslife._report.figures import figures  # loads matplotlib

    title = f"{_TITLE} of {source}" if source else _TITLE
    is_ranked = any(len(ranking.results) > 1 for ranking in analysis.rankings.values())
    contents = {
        "Warnings": sections.warnings(analysis),
        "What was read": sections.data(analysis),
        "Ranking" if is_ranked else "Criteria": sections.comparison(analysis),
        "Time to event": lives(analysis),
        "Effects": effects(analysis),
        "Plots": figures(analysis),
        "Parameters": sections.models(analysis),
        "Seed and versions": sections.provenance(analysis),
    }
    body = [tag("section", tag("h2", heading), content) for heading, content in contents.items() if content]
    opening = (tag("p", text) for text in (*sections.headline(analysis), *in_use(analysis)))
    return markup.page(title, [tag("h1", title), *opening, *body])


def render(
    ranking: Ranking | Mapping[str, Ranking],
    source: str | None = None,
    use: Any = None,
    by: str | None = None,
    lost: Sequence[tuple[str, str]] = (),
) -> bytes:
    """The page for a ranking, or for each group's of the column `by`.

    `source` names the data, and `lost` has the name of each group that could not be fitted, with the reason.
    """
    groups = (
        {group_name(by, key): own for key, own in ranking.items()}
        if isinstance(ranking, Mapping)
        else {"": ranking}
    )
    return _page(Analysis(groups, use, tuple(lost)), source)


def report(fits: Any, path: str | os.PathLike[str], *, use: Any = None) -> None:
    """Write one HTML page, which needs no other file and no network, to hand to a colleague.

    It has the warnings, what was read, the ranking, B10, median and mean life, the covariates that matter, plots,
    parameters, priors, the seed and versions. Warnings are stated on the page, and not raised again.

    Parameters
    ----------
    fits : result, list or dict
        Fits or estimates of the same data, or all that `fit_many` returned, with or without ``by``. A dict's
        keys name them.
    path : str or path
        The file, which is replaced only once the new one is complete.
    use : dict, data frame or float, optional
        The conditions of use, such as ``{"celsius": 40}``, or a few rows of them; a number will do if there is
        one covariate. Covariates that it leaves out take typical values. The page opens with the life there.

    Examples
    --------
    >>> import tempfile
    >>> test = bl.Model(bl.datasets.load("motorettes"), "lognormal", formula="arrhenius(celsius)").mle()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bl.report(test, f"{folder}/motors.html", use={"celsius": 130})
    """
    with atomic(path) as file:
        # The section of warnings takes the comparison's own from the results.
        with gathering():
            analysis = Analysis.of(fits, use)
        file.write(_page(analysis, None))
