"""The package's layers, its docstrings, and the manual's hold on both."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import bayeslife as bl
from bayeslife._average import Average

ROOT = Path(__file__).parents[1]
PACKAGE, DOCS = ROOT / "bayeslife", ROOT / "docs"
RESULTS = [bl.Model, bl.Estimate, bl.Fit, Average]


def layers():
    """Each top-level module's row in the contributor page's table."""
    table = (DOCS / "contributing.md").read_text("utf-8").split("## Layout")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, flags=re.MULTILINE)
    return {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}


def imports(node, package):
    """The dotted names that are imported when a module is, so not in functions or for type checkers."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else ()
        yield from (".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)
    elif not isinstance(node, ast.FunctionDef) and not (
        isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    ):
        for child in ast.iter_child_nodes(node):
            yield from imports(child, package)


def test_imports_flow_one_way():
    layer, edges = layers(), []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        parts = path.relative_to(ROOT).with_suffix("").parts
        assert parts[1] in layer, f"{parts[1]} is not in the layout of docs/contributing.md"
        names = (name.split(".") for name in imports(ast.parse(path.read_text("utf-8")), parts[:-1]))
        edges += [(parts, name) for name in names if name[0] == "bayeslife"]
    # The package's own __init__ imports everything, so it comes after every layer.
    upstream = [(a, b) for a, b in edges if len(b) == 1 or layer.get(b[1], len(layer)) > layer[a[1]]]
    assert edges
    assert upstream == []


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


def test_the_reference_has_every_public_name_and_its_arguments():
    text = " ".join((DOCS / "api.md").read_text("utf-8").split())
    owners = [(bl, "`bl.", bl.__all__), (bl.plot, "`plot.", bl.plot.__all__)]
    owners += [(bl.datasets, "`bl.datasets.", bl.datasets.__all__)]
    owners += [(kind, "`", public_members(kind)) for kind in RESULTS]
    missing = []
    for owner, prefix, names in owners:
        for name in names:
            pattern = re.escape(prefix + name) + r"\b"
            if inspect.isfunction(function := getattr(owner, name, None)):
                arguments = [
                    argument for argument in inspect.signature(function).parameters if argument != "self"
                ]
                pattern += r"\(" + "".join(rf"[^`]*\b{argument}\b" for argument in arguments)
            missing += [] if re.search(pattern, text) else [prefix[1:] + name]
    assert missing == []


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
