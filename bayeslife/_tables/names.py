"""Matching the name that a user gives to a column's heading."""

import re
from collections.abc import Sequence
from functools import lru_cache

from bayeslife._tables.cells import tidy

_UNIT_SUFFIX = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without its letter case and stray spaces, in which an underscore is a space."""
    return tidy(name.replace("_", " ")).casefold()


@lru_cache(maxsize=4096)
def stem(name: str) -> str:
    """A folded name without its unit: "time" for "Time (h)"."""
    return _UNIT_SUFFIX.sub("", fold(name))


def bracket(name: str) -> str:
    """What `stem` leaves out, without its brackets: "h" for "Time (h)"."""
    return fold(name).removeprefix(stem(name)).strip()[1:-1].strip()


def words(name: str) -> list[str]:
    """The words of a name such as "isCensored" or "vital_status"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def matches(name: str, headings: Sequence[str]) -> list[int]:
    """The positions of the headings that match a name most closely."""
    for wanted, form in ((name, str), (fold(name), fold), (fold(name), stem)):
        if found := [position for position, heading in enumerate(headings) if form(heading) == wanted]:
            return found
    return []
