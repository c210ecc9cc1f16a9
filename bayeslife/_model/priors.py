"""The joint prior: the user's priors, and defaults for the other parameters.

The defaults sit on the linked scales, centred on the data's typical age and whitened by the covariates, so
their effect does not change with the unit of time or with a covariate's origin and scale.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._maths.trace import Trace
from bayeslife._model.blocks import Block
from bayeslife._model.groups import GroupTerm, from_standard, in_turn
from bayeslife._model.law import Law
from bayeslife._model.layout import Layout
from bayeslife._model.links import IDENTITY, Link
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array, Value

# The prior SD of what a covariate's SD does to the log scale, and to any other linked parameter.
_LOCATION_SLOPE, _OTHER_SLOPE = 2.5, 1.0


@dataclass(frozen=True, eq=False)
class Term:
    """One factor of the prior: `prior` is the law of ``link.inverse(weights @ linked)``.

    `weights` maps positions among the reported values to numbers, and includes the term's own `position`.
    """

    position: int
    weights: Mapping[int, float]
    prior: Law
    link: Link
    is_default: bool
    description: str

    def linked(self, linked: Sequence[Value]) -> Value:
        return sum(weight * linked[i] for i, weight in self.weights.items())

    @cached_property
    def support(self) -> tuple[float, float]:
        """The prior's support within the parameter's range."""
        (low, high), (least, most) = self.prior._support, self.link.range
        if max(low, least) >= min(high, most):
            raise ModelError(
                f"The prior {self.description} lies outside the possible range, {least:g} to {most:g}."
            )
        return max(low, least), min(high, most)

    @property
    def is_cut(self) -> bool:
        return self.support != self.prior._support

    @cached_property
    def log_mass(self) -> float:
        """The log of the prior's mass within the parameter's range."""
        if not self.is_cut:
            return 0.0
        low, high = (self.prior._cdf(x) if np.isfinite(x) else float(x > 0) for x in self.support)
        if high - low < 1e-4:
            raise ModelError(
                f"The prior {self.description} has almost no mass in the possible range, "
                f"{self.support[0]:g} to {self.support[1]:g}."
            )
        return float(np.log(high - low))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Draws of the weighted sum of linked values."""
        kept = np.empty(0)
        while len(kept) < n:
            draws = self.prior._draw(rng, int(1.1 * n / np.exp(self.log_mass)) + 1)
            kept = np.r_[kept, draws[(draws > self.support[0]) & (draws < self.support[1])]]
        return self.link(kept[:n])


def _level_prior(block: Block) -> Law:
    """The default for a parameter's linked value, or for its predictor at the covariates' means."""
    if block.parameter.is_location:
        return Law("StudentT", nu=3, mu=block.centre, sigma=2.5)
    if block.parameter.role == "threshold":
        # Failures tied at the first one make the likelihood a power of the gap, which only this tail tames.
        return Law("Normal", mu=0, sigma=2)
    if block.link.name == "logit":
        # Uniform on the parameter itself.
        return Law("Logistic", mu=0, s=1)
    return Law("Normal", mu=0, sigma=block.parameter.spread * block.unit)


def _default_terms(block: Block, is_default: Array) -> list[Term]:
    start, names = block.reported.start, block.names
    if block.moments is None:
        prior = _level_prior(block)
        return [Term(start, {start: 1.0}, prior, IDENTITY, True, f"{block.link.label(names[0])} ~ {prior}")]
    terms, is_centred = [], block.has_intercept and not block.is_fixed[0]
    if is_centred and is_default[0]:
        prior, weights = _level_prior(block), dict(enumerate(block.moments.mean.tolist(), start))
        terms.append(
            Term(start, weights, prior, IDENTITY, True, f"{names[0]} at the covariates' means ~ {prior}")
        )
    slopes = np.flatnonzero(is_default[is_centred:]) + is_centred
    size = (_LOCATION_SLOPE if block.parameter._takes_formula else _OTHER_SLOPE) * block.unit
    # A g-prior: independent and normal once the columns are whitened.
    root = block.moments.root(slopes, is_centred or block.parameter.role == "log_ratio")
    centres, marginal = root @ block.origin[slopes], size * np.linalg.norm(np.linalg.inv(root), axis=1)
    for k, i in enumerate(slopes.tolist()):
        weights = dict(zip((start + slopes[k:]).tolist(), root[k, k:].tolist(), strict=True))
        description = f"{names[i]} ~ {Law('Normal', mu=block.origin[i], sigma=marginal[k])}"
        terms.append(
            Term(start + i, weights, Law("Normal", mu=centres[k], sigma=size), IDENTITY, True, description)
        )
    return terms


class Priors:
    """One `Term` for each free parameter; group effects are normal around 0 with their term's SD."""

    def __init__(self, layout: Layout, given: Mapping[str, Law]) -> None:
        self.layout, terms = layout, []
        given = {
            term.spread.names[0]: Law("HalfNormal", sigma=1 / term.size) for term in layout.groups
        } | dict(given)
        for block in layout.blocks:
            is_default = ~block.is_fixed & np.array([name not in given for name in block.names], bool)
            terms += _default_terms(block, is_default) if is_default.any() else []
        for name, prior in given.items():
            if name not in layout.fixed:
                i = layout.names.index(name)
                terms.append(Term(i, {i: 1.0}, prior, layout.links[i], False, f"{name} ~ {prior}"))
        self.terms = sorted(terms, key=lambda term: term.position)

    def check(self) -> None:
        """Raise any error in the user's priors now, and not in the middle of a fit."""
        xp = Trace()
        self.logp(xp, xp.inputs(len(self.layout.names)))

    def describe(self) -> pd.Series:
        """Each free parameter's prior, as text."""
        text = {}
        for term in self.terms:
            cut = f", cut to ({term.support[0]:g}, {term.support[1]:g})" if term.is_cut else ""
            text[self.layout.names[term.position]] = term.description + cut
        return pd.Series(text, name="prior", dtype=object)

    def logp(self, xp: Ops, linked: Sequence[Value]) -> Value:
        """The log density of the terms' own variables."""
        return self.terms_logp(xp, [term.linked(linked) for term in self.terms], 0.0) + self.joint_logp(
            xp, linked
        )

    def terms_logp(self, xp: Ops, sums: Sequence[Value], jacobian: Value) -> Value:
        """`logp` given each term's weighted sum; with `jacobian` 1, the log density of those sums."""
        logp = 0.0
        for term, u in zip(self.terms, sums, strict=True):
            own = term.prior._logp(xp, term.link.inverse(xp, u)) - term.log_mass
            logp = logp + own + jacobian * term.link.log_slope(xp, u)
        return logp

    def joint_logp(self, xp: Ops, linked: Sequence[Value]) -> Value:
        """The log of any factor of the prior that ties several terms together."""
        return 0.0

    def effects_logp(self, xp: Ops, linked: Sequence[Value]) -> Value:
        standard_normal, terms = Law("Normal", mu=0, sigma=1), []

        def effect(term: GroupTerm, level: int, mean: Value, sd: Value) -> Value:
            value, log_sd = linked[term.reported.start + level], xp.log(sd)
            terms.append(standard_normal._logp(xp, (value - mean) * xp.exp(-log_sd)) - log_sd)
            return value

        in_turn(xp, self.layout.groups, lambda b: b.link.inverse(xp, linked[b.reported.start]), effect)
        return sum(terms, 0.0)

    def weight_matrix(self) -> Array:
        """Each term's weights (rows) on the linked values before the group effects (columns)."""
        matrix = np.zeros((len(self.terms), len(self.layout.main_names)))
        for row, term in zip(matrix, self.terms, strict=True):
            row[list(term.weights)] = list(term.weights.values())
        return matrix

    def in_order(self) -> list[Term]:
        """The terms, each after those whose values it involves: later ones, and those of the user's priors."""
        return sorted(self.terms, key=lambda term: (term.is_default, -term.position))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Reported values drawn from the prior."""
        layout = self.layout
        linked = np.tile(layout.linked(np.zeros(layout.n_free)), (n, 1))
        for term in self.in_order():
            others = sum(w * linked[:, i] for i, w in term.weights.items() if i != term.position)
            linked[:, term.position] = (term.draw(rng, n) - others) / term.weights[term.position]
        normals = [rng.standard_normal((n, len(group.levels))) for group in layout.groups]
        effects = from_standard(
            NUMPY, layout.groups, lambda b: b.link.inverse(NUMPY, linked[:, b.reported]), normals
        )
        for group, values in zip(layout.groups, effects, strict=True):
            linked[:, group.reported] = values
        return layout.unlink(linked)
