"""The public docstrings, and the manual's links."""

import re
from pathlib import Path

import pytest

import bayeslife as bl
from bayeslife._results.average import Average

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
RESULTS = [bl.Model, bl.Estimate, bl.Fit, Average]


def public_members(kind):
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    return sorted(name for name in names if not name.startswith("_"))


def test_public_functions_classes_and_methods_have_docstrings():
    modules = (bl, bl.plot, bl.datasets, bl.distributions)
    public = {
        f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__
    }
    for kind in (*RESULTS, bl.Family, bl.Parameter, bl.Prior, type(bl.family("exponential")(scale=1))):
        public |= {f"{kind.__name__}.{name}": getattr(kind, name, None) for name in public_members(kind)}
    bare = [
        name
        for name, value in public.items()
        if (callable(value) or hasattr(value, "__get__")) and not value.__doc__
    ]
    assert bare == []


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(DOCS.glob("*.md")), ids=lambda page: page.name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
