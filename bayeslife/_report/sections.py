"""The report's sections of text and tables."""

import platform
from datetime import date
from importlib import metadata
from typing import Any

from bayeslife._checks.lack_of_fit import describe_lack_of_fit
from bayeslife._observations.description import how_read, units_by_kind
from bayeslife._report import markup
from bayeslife._report.analysis import Analysis
from bayeslife._report.markup import Html, tag
from bayeslife._report.ranking import warnings_about
from bayeslife._results.fit import Fit
from bayeslife._results.result import specification_of
from bayeslife._support.errors import gathering
from bayeslife._version import __version__


def headline(analysis: Analysis) -> list[str]:
    lines = []
    for group, ranking in analysis.rankings.items():
        o, n = specification_of(analysis.best[group]).observations, len(ranking.fitted)
        read = f"{group}: " * bool(group) + f"{o.count[o.failed].sum()} of {o.n_units} had the event"
        verdict = f"Of {n} models, {ranking.best} ranks first by {ranking.criterion}"
        lines.append(f"{read}. {verdict if n > 1 else f'The model is {ranking.best}'}.")
    return lines


def warnings(analysis: Analysis) -> Html:
    items = [markup.join([tag("b", names, ": "), text]) for names, text in analysis.warnings()]
    return markup.bullets(items, class_="warnings") if items else tag("p", "There are none.")


def _counts(result: Any) -> dict[str, int]:
    specification = specification_of(result)
    counts = units_by_kind(specification.observations)
    if specification.external:
        counts["At risk in external counts, which are not drawn"] = (
            specification.external.observations.n_units
        )
    return counts


def data(analysis: Analysis) -> Html:
    counts = {group: _counts(result) for group, result in analysis.best.items()}
    facts = how_read(specification_of(next(iter(analysis.best.values()))).observations)
    if "" in counts:
        return markup.table((), [*counts[""].items(), *facts])
    names = list(dict.fromkeys(name for own in counts.values() for name in own))
    rows = ([group, *(own.get(name, 0) for name in names)] for group, own in counts.items())
    return markup.join([markup.table(["Group", *names], rows), markup.table((), facts)])


def comparison(analysis: Analysis) -> Html:
    parts: list[Html] = []
    said: set[str] = set()
    for group, ranking in analysis.rankings.items():
        brief = ranking.brief()
        notes = [note for note in brief.notes if note not in said]
        said |= set(brief.notes[-1:]) if len(ranking.results) > 1 else set()
        parts.append(markup.headed(group, markup.join([markup.frame(brief, "Model"), markup.notes(notes)])))
    return markup.join(parts)


def models(analysis: Analysis) -> Html:
    """Each group's best model, and the others folded away."""
    parts = []
    for group, ranking in analysis.rankings.items():
        for name, result in ranking.fitted.items():
            show = markup.headed if name == ranking.best else markup.folded
            parts.append(
                show(", ".join(filter(None, [group, str(name)])), _model(name, result, name == ranking.best))
            )
    return markup.join(parts)


def _model(name: str, result: Any, is_best: bool) -> Html:
    """One model's parameters and, for a posterior, its diagnosis and priors. The best estimate has its lack of fit."""
    summary = result.summary()
    title, _, *formulas = summary.heading
    remarks = [note for note in summary.notes if not note.startswith("Warning: ")]
    if isinstance(result, Fit):
        priors = {"Priors:", *result.priors}
        remarks = [remark for remark in remarks if remark.strip() not in priors]
    parts = [
        *(tag("p", line) for line in (title.removeprefix(f"{name}: "), *formulas)),
        markup.frame(summary, "Parameter"),
        markup.notes(remark.replace("; see .optima", "") for remark in remarks),
    ]
    if isinstance(result, Fit):
        with gathering() as raised:
            sentences = result.diagnose().split("\n")
        stated = {*warnings_about(result), *remarks}
        findings = [text for text in (*sentences, *raised) if text not in stated]
        findings += ["See also the warnings at the top."] * bool(warnings_about(result))
        parts += [tag("h4", "Diagnosis"), markup.bullets(findings)]
        parts += [tag("h4", "Priors"), markup.bullets(result.priors)]
    elif is_best and (findings := describe_lack_of_fit(specification_of(result))):
        parts += [tag("h4", "Diagnosis"), markup.bullets(findings)]
    return markup.join(parts)


def provenance(analysis: Analysis) -> Html:
    results = [result for ranking in analysis.rankings.values() for result in ranking.fitted.values()]
    seeds = dict.fromkeys(str(result.seed) for result in results if isinstance(result, Fit))
    libraries = ["numpy", "scipy", "pandas", "matplotlib", *["pymc", "nutpie", "arviz"] * bool(seeds)]
    versions = [f"bayeslife {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in libraries]
    facts = [
        ("Seed", ", ".join(seeds) or "None: estimates need no random numbers"),
        ("Written", date.today().isoformat()),
        ("Versions", ", ".join(versions)),
    ]
    return markup.table((), facts)
