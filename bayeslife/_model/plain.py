"""Plain sums of numbers, such as ``age + log(nodes)``, read and built as formulaic would.

Most formulas are of this kind, and importing formulaic takes longer than many a fit. A test holds both to formulaic.
"""

import keyword
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslife._support.types import Array

_TERM = re.compile(r" *(?:(?:log|log2|log10|exp|sqrt)\((?P<inner>[A-Za-z]\w*)\)|[A-Za-z]\w*) *", re.ASCII)


def summands(text: str) -> list[str] | None:
    """The distinct terms, if each is a name or a common function of one."""
    found = [_TERM.fullmatch(part) for part in text.split("+")]
    if not all(term and not keyword.iskeyword(term["inner"] or "") for term in found):
        return None
    return list(dict.fromkeys(part.strip() for part in text.split("+")))


class _Factor(NamedTuple):
    expr: str


class _Term(NamedTuple):
    factors: tuple[_Factor]


class PlainRecipe(NamedTuple):
    """What a design asks of formulaic's `ModelSpec`, for an intercept and then one column for each name."""

    names: tuple[str, ...]

    @classmethod
    def of(cls, names: Sequence[str], values: Mapping[str, Any]) -> "PlainRecipe | None":
        """The recipe, if each name stands for a bare column of numbers."""

        def is_plain(value: Any) -> bool:
            is_column = type(value) in (pd.Series, np.ndarray) and value.ndim == 1
            return is_column and isinstance(value.dtype, np.dtype) and value.dtype.kind in "fiu"

        return cls(tuple(names)) if all(n != "Intercept" and is_plain(values.get(n)) for n in names) else None

    @property
    def column_names(self) -> tuple[str, ...]:
        return "Intercept", *self.names

    @property
    def structure(self) -> list[tuple[_Term, None, list[str]]]:
        pairs = zip(("1", *self.names), self.column_names, strict=True)
        return [(_Term((_Factor(name),)), None, [column]) for name, column in pairs]

    def matrix(self, frame: pd.DataFrame, values: Mapping[str, Any]) -> Array:
        matrix = np.ones((len(frame), 1 + len(self.names)))
        for k, name in enumerate(self.names, 1):
            matrix[:, k] = values[name] if name in values else frame[name]
        return matrix
