"""The labels of groups, which may be nested in other groups."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeslife._tables import Table
from bayeslife._tables.covariates import read_labels


def group_name(parts: Sequence[str]) -> str:
    """Names, or labels, joined by colons. One that has a colon itself is quoted, to keep groups apart."""
    return parts[0] if len(parts) == 1 else ":".join(f"`{part}`" if ":" in part else part for part in parts)


def read_group(table: Table, columns: Sequence[str]) -> pd.Categorical:
    """One group for each combination of the columns' labels."""
    return _joined([read_labels(table, name) for name in columns])


def read_group_again(table: Table, name: str) -> pd.Categorical:
    """A fitted group's labels in other data. An absent column has the empty label, which no fitted group has."""
    if table.find(name) is not None:
        return read_labels(table, name)
    columns = [quoted or plain for quoted, plain in re.findall(r"`([^`]+)`|([^:]+)", name)]
    absent = pd.Categorical([""] * len(table))
    if all(table.find(column) is None for column in columns):
        return absent
    return _joined([absent if table.find(c) is None else read_labels(table, c) for c in columns])


def _joined(parts: Sequence[pd.Categorical]) -> pd.Categorical:
    if len(parts) == 1:
        return parts[0]
    codes = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        pairs = codes * len(part.categories) + part.codes
        _, first, codes = np.unique(pairs, return_index=True, return_inverse=True)
    labels = [group_name(row) for row in zip(*(part[first] for part in parts), strict=True)]
    return pd.Categorical.from_codes(codes, labels)
