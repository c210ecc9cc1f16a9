"""What ``bayeslife families`` and ``bayeslife datasets`` print."""

import re
import textwrap

from bayeslife import datasets as bundled
from bayeslife._cli.arguments import DEFAULT_FAMILIES
from bayeslife._families.registry import REGISTRY

_CALLS = {
    "mixture(weibull, weibull)": ["sub-populations with unknown shares"],
    "competing(weibull, lognormal)": ["the first of several causes, none of them recorded"],
    "royston_parmar(df=3, scale=odds)": ["a spline on the hazard, odds or normal scale"],
    "m_spline(df=6)": ["a smoothed hazard; also takes knots=[...] and degree="],
}


def _two_columns(rows: dict[str, list[str]]) -> str:
    """Each name with its paragraphs beside it."""
    indent, lines = max(map(len, rows)) + 2, []
    for name, paragraphs in rows.items():
        wrapped = [line for text in paragraphs for line in textwrap.wrap(text, 110 - indent)]
        lines += [(name if i == 0 else "").ljust(indent) + line for i, line in enumerate(wrapped)]
    return "\n".join(lines)


def families() -> str:
    table = _two_columns({name: [", ".join(family._names)] for name, family in REGISTRY.items()})
    calls, default = f"These make further families:\n{_two_columns(_CALLS)}", ", ".join(DEFAULT_FAMILIES)
    return f"{table}\n\n{calls}\n\nWith no --family, these are compared: {default}."


def datasets() -> str:
    sources = (bundled._FOLDER / "SOURCES.md").read_text(encoding="utf-8").replace("*", "").replace("`", "")
    described = {row[0]: row[1:] for row in re.findall(r"^\| (\w+) \| (.+?) \| (.+?) \|$", sources, re.M)}
    rows = {}
    for name in bundled.names():
        (what, source), columns = described[name], ", ".join(bundled.load(name).columns)
        rows[name] = [what, f"Columns: {columns}", f"Source: {source}"]
    return _two_columns(rows)
