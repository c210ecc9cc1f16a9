"""Trying a formula on the data: the columns that cannot be estimated, and other warnings."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayeslife._formulas.design import Covariates
from bayeslife._formulas.formula import Formula
from bayeslife._formulas.whitening import Moments
from bayeslife._support.types import Array

_MOST_NAMED = 12


def screen(
    formula: Formula, covariates: Covariates, weights: Array, fixed: Collection[str]
) -> tuple[Formula, list[str]]:
    """The formula without its constant and collinear columns, and the warnings about it.

    A column whose coefficient is `fixed` needs no estimate, so it stays.
    """
    formula = replace(formula, left_out=())
    designs = [covariates.design(part) for part in formula.parts]
    warnings = [text for part in formula.parts for text in part.warnings]
    warnings += [text for design in designs for each in design.expressions for text in each.warnings]
    design = designs[0]
    causes: dict[str, list[str]] = {term: [] for term in design.empty_terms}
    redundant = {}
    if weights.any():
        is_free = np.array([not any(n == c or n.endswith(f":{c}") for n in fixed) for c in design.columns])
        is_centred = design.columns[0] == "Intercept" and bool(is_free[0])
        free = np.flatnonzero(is_free)[is_centred:]
        redundant = Moments.of(design.columns, design.matrix, weights).redundant(free, is_centred)
    spare = [each.spare_column for each in design.expressions if each.spare_column]
    causes |= {name: others for name, others in redundant.items() if not any(own in name for own in spare)}
    if causes:
        named = [f"{name!r} {_why(others)}" for name, others in list(causes.items())[:_MOST_NAMED]]
        more = f"; and {len(causes) - _MOST_NAMED} more" * (len(causes) > _MOST_NAMED)
        warnings.append(
            f"Left out of the formula, as the data cannot show its own effect: {'; '.join(named)}{more}. "
            "Predictions hold only for units in which the same is true."
        )
    return replace(formula, left_out=tuple(redundant)), warnings


def _why(others: list[str]) -> str:
    more = f" and {len(others) - _MOST_NAMED} more" * (len(others) > _MOST_NAMED)
    return (
        f"is collinear with {', '.join(map(repr, others[:_MOST_NAMED]))}{more}" if others else "is constant"
    )
