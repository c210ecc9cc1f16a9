"""Parsing a formula: its group terms, the names it uses, and whether it is safe to evaluate."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bayeslife._model.terms import GROUP_HINT, Terms
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Value

FORMULA_VERSION = 2
_KELVIN_PER_ELECTRONVOLT = 11604.518


def arrhenius(celsius: Value) -> Value:
    """1 / (k T), so that the coefficient is the activation energy in eV."""
    if np.any(celsius <= -273.15):
        raise ValueError("arrhenius takes degrees Celsius, above -273.15")
    return _KELVIN_PER_ELECTRONVOLT / (celsius + 273.15)


def inverse_power(stress: Value) -> Value:
    """-log(stress), so that the coefficient is n in life = constant / stress^n."""
    if np.any(stress <= 0):
        raise ValueError("inverse_power takes a positive stress")
    return -np.log(stress)


TRANSFORMS: dict[str, Any] = {
    "arrhenius": arrhenius,
    "inverse_power": inverse_power,
    "sqrt": np.sqrt,
    "abs": np.abs,
}

_NUMPY_FUNCTIONS = (
    "log log2 log10 log1p exp expm1 sqrt square abs power minimum maximum clip where sin cos tanh"
)
_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_SAFE_CALLS = {
    *TRANSFORMS,
    *[
        "C",
        "I",
        "Q",
        "log",
        "log2",
        "log10",
        "exp",
        "exp2",
        "exp10",
        "center",
        "scale",
        "standardize",
        "poly",
        "bs",
        "cr",
        "cs",
        "cc",
    ],
    *_CONTRASTS,
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")),
    *(f"np.{name}" for name in _NUMPY_FUNCTIONS.split()),
}
_SAFE_NODES = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Constant, ast.Name, ast.keyword)
_SYNTAX = (ast.operator, ast.unaryop, ast.cmpop, ast.expr_context)


@dataclass(frozen=True)
class Formula:
    """The right-hand side of a linear model. Parsing it evaluates none of it."""

    text: str
    # The text without its group terms, and that without its offsets too.
    fixed_part: str
    terms: str
    # The names of the group labels, and for each group term its label's name and the terms that vary.
    groups: tuple[str, ...]
    varying: tuple[tuple[str, "Formula"], ...]
    # For each name in `groups`, the columns whose labels it joins.
    group_columns: tuple[tuple[str, ...], ...]
    # A formula whose one column is the sum of the offsets.
    offset: "Formula | None"
    # Names that stand alone as terms, names inside expressions, and names that are called, in any part.
    columns: tuple[str, ...]
    operands: tuple[str, ...]
    functions: tuple[str, ...]
    # The terms that go beyond arithmetic and the fixed list of transforms.
    unsafe: tuple[str, ...]
    version: int

    @property
    def without_groups(self) -> "Formula":
        return parse(self.fixed_part, self.version)


def _is_safe(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        called = ast.unparse(node.func)
        # NumPy's `out` and formulaic's private arguments are not part of any formula.
        named = all(k.arg and k.arg != "out" and not k.arg.startswith("_") for k in node.keywords)
        return called in _SAFE_CALLS and named and all(map(_is_safe, [*node.args, *node.keywords]))
    if isinstance(node, ast.Constant):
        # formulaic pastes a call's source into a quoted string and evaluates that, so a quote could break out.
        return not (
            isinstance(node.value, str | bytes)
            and re.search(r"['\"\\]", ast.unparse(node).lstrip("bu")[1:-1])
        )
    if isinstance(node, ast.Attribute):
        return ast.unparse(node) in {"np.pi", *(name for name in _SAFE_CALLS if name.startswith("contr."))}
    is_growing = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift | ast.Mult)
    if is_growing and not any(isinstance(part, ast.Name) for part in ast.walk(node)):
        # Arithmetic on constants alone can ask for more memory than there is.
        numbers = [getattr(part, "value", None) for part in ast.iter_child_nodes(node)][::2]
        return all(isinstance(number, int | float) and abs(number) <= 1e4 for number in numbers)
    return isinstance(node, _SAFE_NODES + _SYNTAX) and all(map(_is_safe, ast.iter_child_nodes(node)))


def _names(node: ast.AST, is_called: bool = False) -> Iterator[tuple[str, bool]]:
    if isinstance(node, ast.Name):
        yield node.id, is_called
    elif isinstance(node, ast.Attribute):
        # The root may be a module or a column; the table decides.
        yield from _names(node.value, getattr(node.value, "id", None) in ("np", "contr"))
    elif isinstance(node, ast.Call):
        if ast.unparse(node.func) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            yield str(node.args[0].value), False
        yield from _names(node.func, True)
        for argument in [*node.args, *node.keywords]:
            yield from _names(argument, getattr(argument, "id", None) in _CONTRASTS)
    elif not isinstance(node, ast.Lambda):
        for child in ast.iter_child_nodes(node):
            yield from _names(child)


def _read_terms(terms: str) -> tuple[list[str], list[tuple[str, bool]], list[str]]:
    """The columns that stand alone, the names in expressions and whether each is called, and the unsafe terms."""
    import formulaic
    from formulaic.parser.algos import tokenize
    from formulaic.utils.code import sanitize_variable_names

    # Checked before parsing, since formulaic's parser evaluates parts of a left-hand side.
    operators = "".join(token.token for token in tokenize(terms) if token.kind == token.Kind.OPERATOR)
    if "|" in operators:
        raise ModelError(GROUP_HINT)
    if "~" in operators:
        raise ModelError("Give only the right-hand side, and the times with time= and event=.")
    if terms == "." or "." in operators:
        raise ModelError("Name each column: '.' is not supported.")
    factors = list(dict.fromkeys(factor for term in formulaic.Formula(terms) for factor in term.factors))
    columns = [factor.expr for factor in factors if factor.eval_method.value == "lookup"]
    names, unsafe = [], []
    for factor in (factor for factor in factors if factor.eval_method.value == "python"):
        aliases: dict[str, str] = {}
        tree = ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval").body
        names += [(aliases.get(name, name), is_called) for name, is_called in _names(tree)]
        unsafe += [] if _is_safe(tree) else [factor.expr]
    return columns, names, unsafe


@lru_cache(maxsize=256)
def _parse(text: str, version: int) -> Formula:
    from formulaic.errors import FormulaicError

    try:
        terms = Terms.of(text.strip().removeprefix("~").strip(), has_offsets=version > 1)
        columns, names, unsafe = _read_terms(terms.plain)
        if version > 1 and ("offset", True) in names:
            raise ModelError("An offset is a term of its own, as in 'x + offset(log(size))'.")
    except (FormulaicError, SyntaxError, ModelError) as error:
        reason = str(error).split("\n")[0]
        if isinstance(error, FormulaicError):
            reason += " Put a column name that has spaces or signs between backticks."
        raise ModelError(f"The formula {text!r} cannot be read. {reason}") from None
    varying = [_parse(part, version) for _, part in terms.groups]
    if any(part.groups or part.offset for part in varying):
        raise ModelError(f"The formula {text!r} has an offset or a group inside a group term. {GROUP_HINT}")
    total = " + ".join(f"({part})" for part in terms.offsets)
    offset = _parse(f"0 + I({total})", version) if total else None
    operands, functions = ([name for name, c in names if c == called] for called in (False, True))
    for part in filter(None, [*varying, offset]):
        columns += part.columns
        operands += part.operands
        functions += part.functions
        unsafe += part.unsafe
    groups = dict(zip(terms.group_names, (columns for columns, _ in terms.groups), strict=True))
    return Formula(
        text=text,
        fixed_part=" + ".join([terms.plain, *(f"offset({part})" for part in terms.offsets)]),
        terms=terms.plain,
        groups=tuple(groups),
        varying=tuple(zip(terms.group_names, varying, strict=True)),
        group_columns=tuple(groups.values()),
        offset=offset,
        columns=tuple(dict.fromkeys(columns)),
        operands=tuple(dict.fromkeys(operands)),
        functions=tuple(dict.fromkeys(functions)),
        unsafe=tuple(dict.fromkeys(unsafe)),
        version=version,
    )


def parse(text: object, version: int = FORMULA_VERSION) -> Formula:
    """Read a formula. A saved fit gives the `version` of the rules by which its formula was read."""
    if not isinstance(text, str) or not text.strip():
        raise ModelError(f"A formula is text such as 'age + smoke', not {text!r}.")
    return _parse(text, version)
