"""Catching the warnings of a calculation, so that the page states them beside its result."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from bayeslife._support.errors import FitWarning


@contextmanager
def collected() -> Iterator[list[str]]:
    """A list that holds the text of each `FitWarning` once the block has ended. Other warnings pass."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        yield texts
    for w in caught:
        if not issubclass(w.category, FitWarning):
            warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
        elif str(w.message) not in texts:
            texts.append(str(w.message))
