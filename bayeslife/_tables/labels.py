"""A column's cells as the levels of a category."""

import re
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from bayeslife._tables.cells import empty_words, is_missing, label
from bayeslife._tables.table import Column

# Pairs of alleles, as in AA, Aa and aa, or AaBb.
_GENOTYPE = re.compile(r"(?:([a-z])/?\1 ?)+")
_ANSWERS = frozenset({"m", "f", "y", "n", "yes", "no", "on", "off", "low", "old", "new", "man", "men"})
_MERGES_SHOWN = 3


def read_categories(
    column: Column, missing: frozenset[str] | None = None, fold: bool = False
) -> pd.Categorical:
    """The cells as sorted text, with the words in `missing` empty.

    Spellings that differ only in letter case or spaces become the commonest of them. Genotypes stay apart,
    unless `fold` is set.
    """
    codes, cells = column.distinct()
    missing = missing or empty_words(cells)
    labels = [None if is_missing(cell, missing) else label(cell) for cell in cells]
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for text, rows in zip(labels, np.bincount(codes, minlength=len(cells)).tolist(), strict=True):
        if text is not None:
            spellings[_key(text, fold)][text] += rows
    # Whole numbers go by value, so that 2 comes before 10.
    is_numbered = all(key.isdecimal() for key in spellings)
    keys = sorted(spellings, key=lambda key: (int(key) if is_numbered else key.casefold(), key))
    levels = [max(sorted(spellings[key]), key=spellings[key].__getitem__) for key in keys]
    positions = {key: position for position, key in enumerate(keys)}
    recoded = np.array([-1 if text is None else positions[_key(text, fold)] for text in labels])
    return pd.Categorical.from_codes(recoded[codes], categories=levels)


def _key(text: str, fold: bool) -> str:
    folded = text.casefold()
    return text if not fold and _GENOTYPE.fullmatch(folded) else folded


def merge_warnings(column: Column, fold: bool = False) -> list[str]:
    """A warning that names what `read_categories` merges, where the letter case could have a meaning."""
    dtype = column.values.dtype
    if dtype.kind != "O" or (isinstance(dtype, pd.CategoricalDtype) and not fold):
        return []
    spellings = defaultdict(set)
    for cell in column.distinct()[1]:
        if isinstance(cell, str) and not is_missing(cell):
            spellings[_key(label(cell), fold)].add(label(cell))
    merged = [" and ".join(map(repr, sorted(own))) for own in spellings.values() if _may_differ(own)]
    if not merged:
        return []
    more = f"; and {len(merged) - _MERGES_SHOWN} more" * (len(merged) > _MERGES_SHOWN)
    return [
        f"{column.title} has labels that differ only in letter case, and were read as one: "
        f"{'; '.join(merged[:_MERGES_SHOWN])}{more}. If they differ, "
        + ("rename them." if fold else "rename them or make the column a pandas Categorical.")
    ]


def _may_differ(spellings: set[str]) -> bool:
    """Male and male are one word, but codes such as mW and MW, or x7Kq and x7kQ, may be two."""
    word = next(iter(spellings)).casefold()
    if len(spellings) < 2 or word in _ANSWERS:
        return False
    return len(word) <= 3 or not spellings <= {word.lower(), word.upper(), word.title(), word.capitalize()}
