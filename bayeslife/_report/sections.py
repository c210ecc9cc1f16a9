"""The report's sections of text and tables."""

import platform
from collections.abc import Mapping
from datetime import date
from importlib import metadata
from typing import Any

from bayeslife._observations.observations import Kind
from bayeslife._report import markup
from bayeslife._report.doubts import collected
from bayeslife._report.markup import Html, tag
from bayeslife._report.ranking import Ranking, doubts_about
from bayeslife._results.fit import Fit
from bayeslife._results.result import specification_of
from bayeslife._version import __version__

_KINDS = {
    Kind.EXACT: "Failures at a known age",
    Kind.INTERVAL: "Failures between two ages (interval-censored)",
    Kind.LEFT: "Failures before an age (left-censored)",
    Kind.RIGHT: "Still working (right-censored)",
}


def headline(ranking: Ranking) -> str:
    o, n = specification_of(ranking.results[ranking.best]).observations, len(ranking.fitted)
    read = f"{o.count[o.failed].sum()} of {o.n_units} unit{'s' * (o.n_units != 1)} failed"
    if n == 1:
        return f"{read}. The model is {ranking.best}."
    return f"{read}. Of {n} models, {ranking.best} ranks first by {ranking.criterion}."


def warnings(ranking: Ranking) -> Html:
    items = [markup.join([tag("b", names or "Data", ": "), text]) for names, text in ranking.doubts()]
    return markup.bullets(items, class_="warnings") if items else tag("p", "There are none.")


def data(result: Any) -> Html:
    o = specification_of(result).observations
    facts: list[tuple[str, object]] = [("Units", f"{o.n_units} in {len(o)} row{'s' * (len(o) != 1)}")]
    facts += [(text, o.units(kind)) for kind, text in _KINDS.items() if o.units(kind) or kind == Kind.RIGHT]
    facts += [(f"Failures by mode {mode}", o.count[o.mode == i].sum()) for i, mode in enumerate(o.modes)]
    facts += [("Entered late (left-truncated)", o.count[o.entry > 0].sum())] * o.is_truncated
    facts += [(f"Column for {role}", column) for role, column in o.columns.items()]
    return markup.table((), facts)


def comparison(ranking: Ranking) -> Html:
    brief = ranking.brief()
    return markup.join([markup.frame(brief, "Model"), markup.notes(brief.notes)])


def model(name: str, result: Any) -> Html:
    """One model's parameters and, for a posterior, its diagnosis and priors."""
    summary = result.summary()
    title, _, *formulas = summary.heading
    remarks = [note for note in summary.notes if not note.startswith("Warning: ")]
    if isinstance(result, Fit):
        priors = {"Priors:", *result.priors}
        remarks = [remark for remark in remarks if remark.strip() not in priors]
    parts = [
        tag("h3", name),
        *(tag("p", line) for line in (title.removeprefix(f"{name}: "), *formulas)),
        markup.frame(summary, "Parameter"),
        markup.notes(remark.replace("; see .optima", "") for remark in remarks),
    ]
    if isinstance(result, Fit):
        with collected() as doubts:
            sentences = result.diagnose().split("\n")
        stated = {*doubts_about(result), *remarks}
        findings = [text for text in (*sentences, *doubts) if text not in stated]
        findings += ["See also the warnings at the top."] * bool(doubts_about(result))
        parts += [tag("h4", "Diagnosis"), markup.bullets(findings)]
        parts += [tag("h4", "Priors"), markup.bullets(result.priors)]
    return tag("section", *parts)


def provenance(results: Mapping[str, Any]) -> Html:
    seeds = dict.fromkeys(str(result.seed) for result in results.values() if isinstance(result, Fit))
    libraries = ["numpy", "scipy", "pandas", "matplotlib", *["pymc", "nutpie", "arviz"] * bool(seeds)]
    versions = [f"bayeslife {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in libraries]
    facts = [
        ("Seed", ", ".join(seeds) or "None: estimates need no random numbers"),
        ("Written", date.today().isoformat()),
        ("Versions", ", ".join(versions)),
    ]
    return markup.table((), facts)
