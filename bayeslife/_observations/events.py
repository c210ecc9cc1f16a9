"""Reading which rows are failures."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError, suggest
from bayeslife._support.types import Array
from bayeslife._tables import Column, Table
from bayeslife._tables.cells import MISSING_WORDS, TRUTH, is_missing, label, readings
from bayeslife._tables.names import words


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(word.strip() for word in text.split(","))


_FAILED = _vocabulary(
    "fail, failed, failure, dead, death, died, deceased, event, broken, cracked, relapse, relapsed, "
    "observed, uncensored, exact"
)
CENSORED = _vocabulary(
    "censored, censor, cens, right censored, suspended, suspension, suspend, susp, survived, survivor, "
    "surviving, alive, living, running, still running, working, operating, in service, unfailed, not failed, "
    "no failure, no event, runout, run out, withdrawn, lost to follow up"
)
# Words that say what happened, whatever the column is called.
_OUTCOMES = dict.fromkeys(_FAILED | {"f"}, True) | dict.fromkeys(CENSORED | {"s", "c"}, False)
# Words that only answer the question in the column's name.
_ANSWERS = dict.fromkeys(("1", "yes", "y", "t"), True) | dict.fromkeys(("0", "no", "n", "f"), False)

_NEGATIVE_NAME = re.compile(
    r"\b((r|right)?cens\w*|cnsr|susp(en[ds]\w*)?|surviv(ed|or|ing)|alive|living|running|working|unfailed|"
    r"runout|ok|no|not)\b"
)
_STATUS_NAME = re.compile(
    r"\b(\w*status|f?stat|events?|fail(s|ed|ures?)?|dead|deaths?|died|delta|observed|outcome|relapsed?|"
    r"(un|r)?cens(or\w*)?|cnsr|suspen[ds]\w*|survived|alive|running)\b|^(state|d|e)$"
)
_CAUSE_NAME = re.compile(r"\b(mode|cause)\b")


def status_key(cell: object) -> str:
    """A status in the form in which it is compared: True, 1.0 and "1" are the same."""
    number = readings(cell).point
    text = label(cell if number is None else number).casefold()
    return str(TRUTH.get(text, re.sub(r"(?<=\w)[-_]", " ", text)))


def read_events(column: Column, failure: Any, warnings: list[str]) -> Array:
    """Whether each row is a failure. `failure` is the value or values that say so, if the user stated it."""
    dtype = column.values.dtype
    if failure is None and isinstance(dtype, np.dtype) and dtype.kind in "biuf" and not _is_negative(column):
        values = column.values.to_numpy()
        failed = values == 1
        if (failed | (values == 0)).all():
            return failed
    codes, cells = column.distinct()
    column.refuse_missing(np.array([is_missing(cell, MISSING_WORDS) for cell in cells])[codes])
    keys = [status_key(cell) for cell in cells[:-1]]
    shown = dict(zip(keys, map(label, cells), strict=False))
    if failure is not None:
        failures = _stated(column, shown, failure, warnings)
        return np.array([key in failures for key in keys])[codes]
    meanings = _meanings(column, shown)
    column.refuse(
        np.array([key not in meanings for key in keys])[codes],
        "a status whose meaning is not known",
        f"Its values are {_list(shown.values())}. Correct them, or state which mean a failure with "
        "failure= (one value or a list); the others are then censored.",
    )
    return np.array([meanings[key] for key in keys])[codes]


def _list(values: Iterable[str]) -> str:
    ordered = sorted(values)
    return ", ".join(map(repr, ordered[:10])) + ", ..." * (len(ordered) > 10)


def _is_negative(column: Column) -> bool:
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
    if keys <= _OUTCOMES.keys() and not (keys == {"f"} and _is_negative(column)):
        return _OUTCOMES
    if keys <= {"d", "a"}:
        return {"d": True, "a": False}
    if _is_negative(column):
        no = next((shown[key] for key in keys if _ANSWERS.get(key) is False), "0")
        yes = next((shown[key] for key in keys if _ANSWERS.get(key)), "1")
        no, yes = (text if text.isdigit() else repr(text) for text in (no, yes))
        raise DataError(
            f"{column.title} is given as the event, but its name suggests that it marks censored units. "
            f"State the meaning: failure={no} if {yes} means censored, "
            f"or failure={yes} if it means a failure."
        )
    # "F" is false beside "T" and a failure beside "S"; among other answers it could be either.
    if keys <= {"t", "f"}:
        return _ANSWERS
    if keys & _ANSWERS.keys() <= {"f"}:
        return _OUTCOMES
    return {key: meaning for key, meaning in (_OUTCOMES | _ANSWERS).items() if key != "f"}


def _stated(column: Column, shown: Mapping[str, str], failure: Any, warnings: list[str]) -> set[str]:
    stated = [failure] if pd.api.types.is_scalar(failure) else list(failure)
    failures = set(map(status_key, stated))
    for value in stated:
        if status_key(value) not in shown:
            message = f"{column.title} never has the value {value!r} of failure=. "
            message += suggest(value, shown.values())
            if len(shown) > 1 and failures.isdisjoint(shown):
                raise DataError(message)
            warnings.append(message)
    if not stated:
        raise DataError("failure= is empty. Give the value or values that mean a failure.")
    others = [text for key, text in shown.items() if key not in failures]
    if len(others) > 1 and any(
        not text.isdigit() and _OUTCOMES.get(status_key(text), True) for text in others
    ):
        warnings.append(f"{column.title}: all of {_list(others)} were read as censored.")
    return failures


def status_warnings(table: Table, unused: Mapping[int, str]) -> list[str]:
    """A warning for each unused column that seems to say which rows are censored."""
    return [
        f"Column {name!r} looks like a status but was not used, so every row is being read as a failure. "
        f"If some units are censored, pass event={name!r}."
        for position, name in unused.items()
        if _looks_like_status(table.at(position))
    ]


def _looks_like_status(column: Column) -> bool:
    name = " ".join(words(column.name))
    is_named, is_cause = _STATUS_NAME.search(name), _CAUSE_NAME.search(name)
    if not (is_named or is_cause):
        first = column.values.iloc[:20].tolist() if column.values.dtype.kind == "O" else []
        if _OUTCOMES.keys().isdisjoint(map(status_key, set(map(str, first)))):
            return False
    codes, cells = column.distinct()
    if is_cause and 0 < np.array([is_missing(cell) for cell in cells])[codes].mean() < 1:
        return True
    if len(cells) > 8:
        return False
    keys = {status_key(cell) for cell in cells if not is_missing(cell)}
    if keys & CENSORED or keys in ({"f", "s"}, {"f", "c"}, {"f", "s", "c"}):
        return True
    says_all_failed = keys <= _FAILED | {"f", "1", "yes"} and not _is_negative(column)
    if name in ("state", "d", "e"):  # as often a place or a measurement
        return not says_all_failed and keys <= _ANSWERS.keys() | _OUTCOMES.keys() | {"2"}
    return bool(is_named and not says_all_failed) or (bool(keys & _FAILED) and len(keys) > 1)
