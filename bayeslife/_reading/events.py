"""Reading which rows are failures."""

import re
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Column
from bayeslife._tables.cells import MISSING_WORDS, TRUTH, empty_words, is_missing, label, readings
from bayeslife._tables.names import words


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(word.strip() for word in text.split(","))


FAILED = _vocabulary(
    "fail, failed, failure, dead, death, died, deceased, event, broken, cracked, relapse, relapsed, "
    "observed, uncensored, exact"
)
CENSORED = _vocabulary(
    "censored, censor, cens, right censored, suspended, suspension, suspend, susp, survived, survivor, "
    "surviving, alive, living, running, still running, working, operating, in service, unfailed, not failed, "
    "no failure, no event, runout, run out, withdrawn, lost to follow up"
)
# Words that say what happened, whatever the column is called.
OUTCOMES = dict.fromkeys(FAILED | {"f"}, True) | dict.fromkeys(CENSORED | {"s", "c"}, False)
# Words that only answer the question in the column's name.
ANSWERS = dict.fromkeys(("1", "yes", "y", "t"), True) | dict.fromkeys(("0", "no", "n", "f"), False)
# The kinds of censoring. "failed" is any but the right.
_KINDS = dict.fromkeys(FAILED | {"f"}, "failed") | dict.fromkeys(CENSORED | {"s", "c"}, "right")
_KINDS |= dict.fromkeys(("exact", "e", "none", "uncensored", "complete"), "exact")
_KINDS |= {
    spelling: kind
    for kind in ("left", "interval", "right")
    for spelling in (kind, kind[0], f"{kind[0]}c", f"{kind} censored", f"{kind} censoring", f"{kind}censored")
}

_NEGATIVE_NAME = re.compile(
    r"\b((r|right)?cens\w*|cnsr|susp(en[ds]\w*)?|surviv(ed|or|ing)|alive|living|running|working|unfailed|"
    r"runout|ok|no|not)\b"
)


def status_key(cell: object) -> str:
    """A status in the form in which it is compared: True, 1.0 and "1" are the same."""
    number = readings(cell).point
    text = label(cell if number is None else number).casefold()
    return str(TRUTH.get(text, re.sub(r"(?<=\w)[-_]", " ", text)))


def read_failure(failure: Any) -> list[Any] | None:
    """The values of ``failure=``, as a list."""
    if failure is None:
        return None
    is_several = pd.api.types.is_list_like(failure) and not isinstance(failure, Mapping)
    values = list(failure) if is_several else [failure]
    if not values:
        raise DataError("failure= is empty. Give the value or values that mean a failure.")
    if not all(pd.api.types.is_scalar(value) or isinstance(value, Enum) for value in values):
        raise DataError(
            f"failure= is the event column's value that means a failure, or a list of such values, not {failure!r}."
        )
    return values


def read_events(column: Column, failure: Any, warnings: list[str]) -> Array:
    """Whether each row is a failure. `failure` lists the values that say so, if the user stated them."""
    dtype = column.values.dtype
    if failure is None and isinstance(dtype, np.dtype) and dtype.kind in "biuf" and not is_negative(column):
        values = column.values.to_numpy()
        failed = values == 1
        if (failed | (values == 0)).all():
            return failed
    codes, cells = column.distinct()
    # An asterisk may itself be the mark of a failure.
    empty = MISSING_WORDS if "*" in map(str, failure or ()) else empty_words(cells)
    column.refuse_missing(np.array([is_missing(cell, empty) for cell in cells])[codes])
    keys = [status_key(cell) for cell in cells[:-1]]
    shown = dict(zip(keys, map(label, cells), strict=False))
    if failure is not None:
        failures = _stated(column, shown, failure, warnings)
        return np.array([key in failures for key in keys])[codes]
    if (kinds := censoring_kinds(column)) is not None and {"right", "exact"} & {*kinds}:
        fix = "Give such data as lower= and upper=, with an empty lower bound where a row is left-censored."
        column.refuse(np.isin(kinds, ["left", "interval"]), "left or interval censoring", fix)
        return kinds != "right"
    meanings = _meanings(column, shown)
    column.refuse(
        np.array([key not in meanings for key in keys])[codes],
        "a status whose meaning is not known",
        f"Its values are {_list(shown.values())}. Correct them, or state which mean a failure with "
        "failure= (one value or a list); the others are then censored.",
    )
    return np.array([meanings[key] for key in keys])[codes]


def censoring_kinds(column: Column) -> Array | None:
    """Each row's "left", "interval", "right", "exact" or "failed", if the column speaks in such words."""
    first = column.values.iloc[:20].dropna() if column.values.dtype.kind == "O" else ()
    if not any(status_key(cell) in _KINDS for cell in first):
        return None
    codes, cells = column.distinct()
    keys = [status_key(cell) for cell in cells[:-1]]
    if not set(keys) <= _KINDS.keys() or set(keys) <= OUTCOMES.keys() or column.values.isna().any():
        return None
    return np.array([_KINDS[key] for key in keys])[codes]


def _list(values: Iterable[str]) -> str:
    ordered = sorted(values)
    return ", ".join(map(repr, ordered[:10])) + ", ..." * (len(ordered) > 10)


def is_negative(column: Column) -> bool:
    """Whether the column's name asks if the unit did *not* fail. A key such as "0=censored" does not."""
    name = re.sub(r"\b0 ?[=:] ?\w+", "", column.name)
    return bool(_NEGATIVE_NAME.search(" ".join(words(name))))


def _meanings(column: Column, shown: Mapping[str, str]) -> Mapping[str, bool]:
    keys = set(shown)
    if keys in ({"1", "2"}, {"2"}):
        raise DataError(
            f"{column.title} is coded 1/2, and programs differ on which is the failure. State it: "
            "failure=2 if 2 is a failure and 1 is censored (as in R's survival), or else failure=1."
        )
    if keys <= OUTCOMES.keys() and not (keys == {"f"} and is_negative(column)):
        return OUTCOMES
    if keys <= {"d", "a"}:
        return {"d": True, "a": False}
    if is_negative(column):
        no = next((shown[key] for key in keys if ANSWERS.get(key) is False), "0")
        yes = next((shown[key] for key in keys if ANSWERS.get(key)), "1")
        no, yes = (text if text.isdigit() else repr(text) for text in (no, yes))
        raise DataError(
            f"{column.title} is given as the event, but its name suggests that it marks censored units. "
            f"State the meaning: failure={no} if {yes} means censored, "
            f"or failure={yes} if it means a failure."
        )
    # "F" is false beside "T" and a failure beside "S"; among other answers it could be either.
    if keys <= {"t", "f"}:
        return ANSWERS
    if keys & ANSWERS.keys() <= {"f"}:
        return OUTCOMES
    return {key: meaning for key, meaning in (OUTCOMES | ANSWERS).items() if key != "f"}


def _stated(column: Column, shown: Mapping[str, str], stated: list[Any], warnings: list[str]) -> set[str]:
    failures = set(map(status_key, stated))
    for value in stated:
        if status_key(value) not in shown:
            message = f"{column.title} never has the value {value!r} of failure=. "
            message += suggest(value, shown.values())
            if len(shown) > 1 and failures.isdisjoint(shown):
                raise DataError(message)
            warnings.append(message)
    others = [text for key, text in shown.items() if key not in failures]
    if len(others) > 1 and any(
        not text.isdigit() and OUTCOMES.get(status_key(text), True) for text in others
    ):
        warnings.append(f"{column.title}: all of {_list(others)} were read as censored.")
    return failures
