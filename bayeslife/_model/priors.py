"""The joint prior."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._maths.trace import Trace
from bayeslife._model.groups import GroupTerm, from_standard, in_turn
from bayeslife._model.law import Law
from bayeslife._model.layout import Layout
from bayeslife._model.links import LOG
from bayeslife._model.prior.defaults import taper
from bayeslife._model.prior.earlier_editions import EDITIONS
from bayeslife._model.prior.pool import Pool
from bayeslife._model.prior.spread import Spread
from bayeslife._model.prior.term import Linked, Term
from bayeslife._observations.observations import Observations
from bayeslife._support.types import Array, Value


@dataclass(frozen=True, eq=False)
class Priors:
    """One `Term` for each free parameter, in order of position; group effects are normal around 0."""

    layout: Layout
    terms: list[Term]
    pools: list[Pool]

    @classmethod
    def of(
        cls,
        layout: Layout,
        observations: Observations,
        given: Mapping[str, Law],
        edition: int,
        believed: Collection[Term] = (),
    ) -> Self:
        """The priors that are `given`, the terms that beliefs set, and one edition's defaults for the rest."""
        taken = {layout.names[term.position] for term in believed}
        defaults = EDITIONS[edition](layout, observations, given, taken)
        terms = [*defaults.terms, *believed]
        return cls(layout, sorted(terms, key=lambda term: term.position), defaults.pools)

    def check(self) -> None:
        """Raise any error in the user's priors now, and not in the middle of a fit."""
        xp = Trace()
        self.logp(xp, xp.inputs(len(self.layout.names)))
        for term in self.terms:
            if term.is_open and not term.is_default and term.support != term.extent:
                term.mass(*term.support)

    def describe(self) -> pd.Series:
        """Each free parameter's prior, as text."""
        text = {}
        for term in self.terms:
            cut = f", cut to ({term.extent[0]:g}, {term.extent[1]:g})" if term.is_cut else ""
            text[self.layout.names[term.position]] = term.description + cut
        return pd.Series(text, name="prior", dtype=object)

    @cached_property
    def spreads(self) -> dict[Pool, Spread]:
        """The unit of each pool's relative scales."""
        return {pool: Spread.of(self.layout, pool.block) for pool in self.pools}

    def logp(self, xp: Ops, linked: Sequence[Value]) -> Value:
        """The log density of the terms' own variables, as a MAP takes it."""
        variables = [term.variable(xp, linked) for term in self.terms]
        return self.terms_logp(xp, variables, linked, 0.0) + self.joint_logp(xp, linked)

    def terms_logp(self, xp: Ops, variables: Sequence[Value], linked: Linked, jacobian: Value) -> Value:
        """The terms' part of `logp`, given their variables; with `jacobian` 1, the log density of those."""
        by_position = {term.position: u for term, u in zip(self.terms, variables, strict=True)}
        own = (term.logp(xp, by_position[term.position], jacobian) for term in self.terms)
        shared = (pool.logp(xp, by_position, spread(xp, linked)) for pool, spread in self.spreads.items())
        return sum((*own, *shared), 0.0)

    def joint_logp(self, xp: Ops, linked: Sequence[Value]) -> Value:
        """The log of the factor by which beliefs weigh the terms."""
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
        """The terms, each after those whose values it involves."""
        return sorted(self.terms, key=lambda term: (term.stage, -term.position))

    def on(self, layout: Layout, observations: Observations | None = None) -> Self:
        """The same prior where the thresholds have other links: those for other observations, or no bound."""

        def moved(term: Term) -> Term:
            link = layout.links[term.position]
            if not term.is_open or link == term.link:
                return term
            is_tapered = observations is not None and term.taper is not None
            return replace(term, link=link, taper=taper(observations, link.unit) if is_tapered else None)  # type: ignore[arg-type]

        return replace(self, layout=layout, terms=list(map(moved, self.terms)))

    @cached_property
    def unbounded(self) -> Self:
        """The prior with its thresholds free to lie past the first failure, as they are before any is seen."""
        return self.on(self.layout.relinked({term.position: LOG for term in self.terms if term.is_open}))

    def solve(self, variable_of: Callable[[Term, list[Value]], Array]) -> list[Value]:
        """The linked values before the group effects, given each term's variable from the values so far."""
        layout = self.layout
        linked: list[Value] = list(layout.linked(np.zeros(layout.n_free))[: len(layout.main_names)])
        with np.errstate(all="ignore"):
            for term in self.in_order():
                linked[term.position] = term.solve(NUMPY, variable_of(term, linked), linked)
        return linked

    def draw_variables(self, rng: np.random.Generator, n: int) -> Array:
        """Draws (rows) of the terms' variables (columns)."""
        drawn: dict[int, Array] = {}

        def variable_of(term: Term, linked: list[Value]) -> Array:
            if term.prior:
                drawn[term.position] = term.draw(rng, n)
            elif term.position not in drawn:
                pool = next(pool for pool in self.pools if term.position in pool.positions)
                drawn.update(pool.draw(rng, n, self.spreads[pool](NUMPY, linked)))
            return drawn[term.position]

        self.solve(variable_of)
        return np.array([drawn[term.position] for term in self.terms]).reshape(-1, n).T

    def linked_of(self, variables: Array) -> list[Value]:
        """The linked values before the group effects, for each row of the terms' variables."""
        columns = {term.position: column for term, column in zip(self.terms, variables.T, strict=True)}
        return self.solve(lambda term, _: columns[term.position])

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Reported values drawn from the prior."""
        priors = self.unbounded
        layout, main = priors.layout, priors.linked_of(priors.draw_variables(rng, n))
        linked = np.column_stack([np.broadcast_to(u, n) for u in main])
        normals = [rng.standard_normal((n, len(group.levels))) for group in layout.groups]
        effects = from_standard(
            NUMPY, layout.groups, lambda b: b.link.inverse(NUMPY, linked[:, b.reported]), normals
        )
        return layout.unlink(np.column_stack([linked, *effects]))
