"""Catching the warnings of a calculation, so that the page states them beside its result."""

from collections.abc import Iterator
from contextlib import contextmanager

from bayeslife._support.errors import gathering


@contextmanager
def collected() -> Iterator[list[str]]:
    """A list that holds the text of each different `FitWarning` once the block has ended."""
    with gathering() as texts:
        yield texts
    texts[:] = dict.fromkeys(texts)
