"""A column's cells as the levels of a category."""

from collections import defaultdict

import numpy as np
import pandas as pd

from bayeslife._tables.cells import is_missing, label
from bayeslife._tables.table import Column


def read_categories(column: Column, missing: frozenset[str]) -> pd.Categorical:
    """The cells as sorted text, with the words in `missing` empty.

    Spellings that differ only in letter case or spaces become the commonest of them.
    """
    codes, cells = column.distinct()
    labels = [None if is_missing(cell, missing) else label(cell) for cell in cells]
    spellings: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    for text, rows in zip(labels, np.bincount(codes, minlength=len(cells)).tolist(), strict=True):
        if text is not None:
            spellings[text.casefold()][text] += rows
    # Whole numbers go by value, so that 2 comes before 10.
    keys = sorted(spellings, key=int if all(key.isdecimal() for key in spellings) else str)
    levels = [max(sorted(spellings[key]), key=spellings[key].__getitem__) for key in keys]
    positions = {key: position for position, key in enumerate(keys)}
    recoded = np.array([-1 if text is None else positions[text.casefold()] for text in labels])
    return pd.Categorical.from_codes(recoded[codes], categories=levels)
