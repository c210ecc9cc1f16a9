"""A formula's terms as the prior tells them apart: by name, and as stresses, factors or measurements."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayeslife._formulas.design import Design
from bayeslife._observations.observations import Observations
from bayeslife._support.types import Array

# A number that takes no more values than this was set by the study's design, like a category.
_FEW_VALUES = 8
_STRESS_LAWS, _LOGARITHMS = ("arrhenius(", "inverse_power("), ("log(", "log2(", "log10(", "np.log(")

TermKind = Literal["stress", "factor", "measurement"]


class FormulaTerm(NamedTuple):
    """A term's factors as they are written, and its columns in the design."""

    factors: tuple[str, ...]
    columns: list[int]

    @property
    def name(self) -> str:
        return ":".join(self.factors)


def formula_terms(design: Design) -> Iterator[FormulaTerm]:
    """The terms that have a column, but for the intercept."""
    places = {name: i for i, name in enumerate(design.columns) if name != "Intercept"}
    for term, _, names in design.recipe.structure:
        if columns := [places[name] for name in names if name in places]:
            yield FormulaTerm(tuple(factor.expr for factor in term.factors), columns)


def levels(design: Design, term: FormulaTerm, o: Observations) -> Array | None:
    """The distinct rows of a term's columns; None if there are more than a category or a set stress would have."""
    most = max(_FEW_VALUES, len(term.columns) + 1)
    # Any rows past the study's own are external counts.
    rows = np.r_[np.flatnonzero(o.weighted_count * o.is_informative), len(o) : len(design.matrix)]
    # The first rows settle it for most measurements.
    for some in (rows[: 10 * most], rows):
        # Sorting whole rows would be slow. With these weights, rows that differ have different sums.
        sums = sum(np.log(np.pi + k) * design.matrix[some, j] for k, j in enumerate(term.columns))
        first = some[~pd.Series(sums).duplicated().to_numpy()]
        if len(first) > most:
            return None
    return design.matrix[np.ix_(first, term.columns)]


def is_stress_law(term: FormulaTerm) -> bool:
    return all(factor.startswith(_STRESS_LAWS) for factor in term.factors)


def kinds(design: Design, o: Observations) -> list[tuple[FormulaTerm, TermKind]]:
    """Each term with its kind. The log of a number that was set at a few levels is a power law of stress."""
    terms = list(formula_terms(design))
    factors = {term.name for term in terms if levels(design, term, o) is not None}

    def kind(term: FormulaTerm) -> TermKind:
        is_factor = term.name in factors or factors.issuperset(term.factors)
        is_power_law = is_factor and len(term.factors) == 1 and term.name.startswith(_LOGARITHMS)
        return "stress" if is_stress_law(term) or is_power_law else "factor" if is_factor else "measurement"

    return [(term, kind(term)) for term in terms]
