"""Survivor counts from outside the study, as more rows of the likelihood."""

import difflib
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from bayeslife._formulas.design import Covariates
from bayeslife._formulas.formula import Formula
from bayeslife._formulas.screening import screen
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._support.errors import DataError, ModelError
from bayeslife._support.types import Array
from bayeslife._tables import Table
from bayeslife._tables.cells import label
from bayeslife._tables.covariates import read_labels
from bayeslife._tables.numbers import read_non_negative

_COLUMNS = ("start", "stop", "at_risk", "survivors")
# What tells apart levels such as "dose 1", "drug B" and "stage III".
_NUMBERING = re.compile(r"\d+|\b(?:[a-z]|[ivx]+[a-c]?)\b")


class External(NamedTuple):
    """Survivor counts as observations: for each line, those who survived its period and those who did not."""

    observations: Observations
    covariates: Covariates

    @classmethod
    def read(cls, table: Table, like: Covariates) -> "External":
        if missing := [name for name in _COLUMNS if table.find(name) is None]:
            raise DataError(
                f"external= needs the columns {', '.join(_COLUMNS)}, but lacks {', '.join(missing)}."
            )
        if not len(table):
            raise DataError("external= has no rows.")
        columns = [table.column(name) for name in _COLUMNS]
        start, stop, at_risk, survivors = (read_non_negative(column, "value") for column in columns)
        columns[1].refuse(stop <= start, "an age that is not after its start", "Correct the row.")
        for column, counts in zip(columns[2:], (at_risk, survivors), strict=True):
            column.refuse(counts != np.floor(counts), "a count that is not whole", "Give numbers of units.")
        columns[3].refuse(survivors > at_risk, "more survivors than there were at risk", "Correct the row.")
        if not at_risk.any():
            raise DataError("external= has no unit at risk.")
        observations = Observations(
            np.r_[stop, start],
            np.r_[np.full(len(stop), np.inf), stop],
            np.tile(start, 2),
            np.r_[survivors, at_risk - survivors].astype(np.int64),
            np.full(2 * len(start), NO_MODE),
        )
        try:
            covariates = like.like(table.take(np.tile(np.arange(len(table)), 2)))
        except DataError as error:
            raise DataError(f"external= needs the model's covariates too. {error}") from None
        for name, labels in covariates.groups.items():
            if not labels.categories.isin(like.groups[name].categories).all():
                raise DataError(
                    f"external= must give a {name} that is in the data, as the model has a group term."
                )
        return cls(observations, covariates)

    def describe(self) -> str:
        o = self.observations
        return f"external counts: {len(o) // 2} periods, to age {o.lower.max():g}"


def with_external_levels(covariates: Covariates, table: Table | None) -> Covariates:
    """The study's covariates, whose categories also have the levels that only the external counts have."""
    widened = {}
    for name, levels in covariates.levels.items():
        if table is None or table.find(name) is None:
            continue
        known = {label(level).casefold(): level for level in levels}
        new = [level for level in read_labels(table, name).categories if level.casefold() not in known]
        for level in new:
            _refuse_misspelling(name, level, known)
        if new:
            # Text that came in the default order keeps it, so the reference level is what one table would have.
            is_sorted = all(isinstance(level, str) for level in levels) and list(known) == sorted(known)
            order = sorted([*levels, *new], key=str.casefold) if is_sorted else [*levels, *new]
            widened[name] = covariates.frame[name].cat.set_categories(order)
    return (
        replace(covariates, frame=covariates.frame.assign(**widened), _designs={}) if widened else covariates
    )


def _refuse_misspelling(name: str, level: str, known: Collection[str]) -> None:
    """A misspelt level would get a coefficient of its own, and its counts would say nothing about the study."""
    text = level.casefold()
    for other in known:
        is_initial = min(len(text), len(other)) == 1 and text[0] == other[0] and (text + other).isalpha()
        is_near = abs(len(text) - len(other)) < 2 and difflib.get_close_matches(text, [other], cutoff=0.8)
        is_series = _NUMBERING.findall(text) != _NUMBERING.findall(other) or text[:-1] == other[:-1]
        if (is_initial and not _NUMBERING.fullmatch(max(text, other, key=len))) or (
            is_near and not is_series
        ):
            raise DataError(
                f"external= has {name} = {level!r}, where the data have {other!r}. Spell them alike or, if they "
                "are different levels, give them names that differ more."
            )


def weight_warnings(o: Observations) -> list[str]:
    """Beside external counts, which have weight 1, the scale of the study's weights matters."""
    mean = float(np.average(o.unit_weight, weights=o.count * (o.unit_weight > 0)))
    message = (
        f"The weights average {mean:.3g}, so each of the study's units counts for that many of external='s, and "
        "the result depends on the weights' scale. To count each unit once, divide the weights by their mean. "
        "For rows that stand for several real units, use count=."
    )
    return [message] * (abs(mean - 1) > 0.01)


def design_rows(
    o: Observations,
    covariates: Covariates,
    external: External | None,
    formulas: Iterable[Formula],
    fixed: Collection[str],
) -> tuple[Covariates, Array]:
    """The rows that the formulas' columns are learnt from, and their weights.

    They are the study's own, unless those cannot show an effect that the external counts may.
    """
    weights = o.weighted_count * o.is_informative
    if external is None or all(_suffices(covariates, weights, external, f, fixed) for f in formulas):
        return covariates, weights
    other, counts = external.covariates, external.observations.count
    frame = pd.concat([covariates.frame, other.frame], ignore_index=True)
    groups = {name: union_categoricals([own, other.groups[name]]) for name, own in covariates.groups.items()}
    both = replace(covariates, frame=frame, groups=groups, _designs={})
    # The two sources count alike, so that a large registry does not make the contrast between them look rare.
    return both, np.r_[weights, counts * (weights.sum() / counts.sum())]


def _suffices(
    covariates: Covariates, weights: Array, external: External, formula: Formula, fixed: Collection[str]
) -> bool:
    """Whether the study's rows alone give a formula all its columns."""
    try:
        external.covariates.matrix(covariates.design(formula))
        return set(screen(formula, covariates, weights, fixed)[0].left_out) <= set(formula.left_out)
    except (DataError, ModelError):
        return False
