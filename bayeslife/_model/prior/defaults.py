"""The terms of the prior: the user's own, and defaults for the other parameters.

The defaults sit on the linked scales, centred on the data's typical age and whitened by the covariates, so
their effect does not change with the unit of time or with a covariate's origin and scale. Edition 1 is that
of the first release, and must never change.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bayeslife._model.blocks import Block, part_of
from bayeslife._model.law import Law
from bayeslife._model.layout import Layout
from bayeslife._model.links import IDENTITY, Link
from bayeslife._model.prior.pool import Pool
from bayeslife._model.prior.slopes import normal_slopes, pooled_slopes
from bayeslife._model.prior.term import Bend, Term
from bayeslife._observations.observations import NO_MODE, Kind, Observations
from bayeslife._support.types import Array

_REACH = 2.5
# asinh(shape) is about the hazard's growth rate times the modal life: near 0 for a steady hazard, and 10 for people.
_GROWTH = Law("StudentT", nu=3, mu=12, sigma=12)
# The Student t of a smoothed hazard's whole wander, on the log scale.
_SMOOTH_NU, _SMOOTH_SCALE = 3.0, 1.5


def _reach(layout: Layout, o: Observations) -> float:
    """The scale of the log scale's prior.

    Where few units have failed, the log scale lies about log(units / failures) / shape past the recorded ages.
    The width follows the units alone, so that one failure more or less leaves it as it is. A family in which some
    units never fail explains survivors in that way, and a spline's level is not a time.
    """
    has_other_account = any(
        p.role in ("probability", "log_hazard") or p._is_growth for p in layout.family.parameters
    )
    is_heavily_censored = 0 < o.count @ o.failed < o.n_units / 10
    return 1.5 * float(np.log(o.n_units)) if is_heavily_censored and not has_other_account else _REACH


def _level_prior(block: Block, reach: float) -> Law:
    """The default for a parameter's linked value, or for its predictor at the covariates' means."""
    if block.parameter.is_location:
        return Law("StudentT", nu=3, mu=block.centre, sigma=reach)
    if block.parameter.role == "threshold":
        return Law("Normal", mu=0, sigma=2)
    if block.link.name == "logit":
        # Uniform on the parameter itself.
        return Law("Logistic", mu=0, s=1)
    return Law("Normal", mu=0, sigma=block.parameter.spread * block.unit)


def level_term(block: Block, prior: Law, bend: Bend | None = None) -> Term:
    """The term for a parameter's linked value, or for its predictor at the covariates' means."""
    start, name = block.reported.start, block.names[0]
    weights = dict(enumerate(block.moments.mean.tolist() if block.moments else [1.0], start))
    subject = f"{name} at the covariates' means" if block.moments else block.link.label(name)
    subject += " + log(asinh(shape) / shape)" * bool(bend)
    return Term(start, weights, prior, IDENTITY, True, f"{subject} ~ {prior}", _stage(block), bend)


def _stage(block: Block) -> int:
    """The scale's priors can involve the shapes."""
    return 2 if block.parameter.is_location or block.parameter._takes_formula else 1


def taper(observations: Observations, bound: float) -> float:
    """The logit of the share of the first failure's age from which a threshold's prior fades out.

    Failures tied there make the likelihood an unbounded power of the gap, which would leave no posterior.
    Without ties, it only keeps the gap from being lost in rounding.
    """
    is_first = (observations.kind == Kind.EXACT) & (observations.upper == bound)
    return 3.0 if observations.weighted_count[is_first].sum() > 1 else 14.0


def threshold_term(block: Block, prior: Law, observations: Observations) -> Term:
    """A prior for a threshold that does not depend on the first failure."""
    start, text = block.reported.start, f"{block.names[0]} ~ {prior}"
    fading = taper(observations, block.link.unit)
    return Term(start, {start: 1.0}, prior, block.link, True, text, is_open=True, taper=fading)


class Defaults:
    """The terms and pools for all the free parameters that are not `stated`."""

    def __init__(
        self, layout: Layout, observations: Observations, stated: Collection[str], edition: int
    ) -> None:
        self._layout, self._observations, self._is_first_edition = layout, observations, edition == 1
        self._reach = _REACH if self._is_first_edition else _reach(layout, observations)
        self.terms: list[Term] = []
        self.pools: list[Pool] = []
        plain = []
        for index, block in enumerate(layout.blocks):
            is_default = ~block.is_fixed & np.array([name not in stated for name in block.names], bool)
            if is_default.any() and block.design:
                self._add_formula(block, index, is_default)
            elif is_default.any():
                plain.append(block)
        for part in dict.fromkeys(part_of(b.parameter) for b in plain if b.parameter._is_smoothed):
            self._add_smoothed(
                [b for b in plain if b.parameter._is_smoothed and part_of(b.parameter) == part]
            )
        self.terms += [self._plain(block, plain) for block in plain if not block.parameter._is_smoothed]

    def _level(self, block: Block) -> Term:
        growth = [
            other.reported.start
            for other in self._layout.family_blocks
            if other.parameter._is_growth
            and other.design is None
            and part_of(other.parameter) == part_of(block.parameter)
        ]
        is_bent = growth and block.parameter.is_location and not self._is_first_edition
        return level_term(
            block, _level_prior(block, self._reach), Bend("growth", (growth[0],)) if is_bent else None
        )

    def _plain(self, block: Block, plain: list[Block]) -> Term:
        if block.parameter._share and block.parameter._share[1] > 2:
            return self._share(block, plain)
        if block.parameter.role == "threshold" and not self._is_first_edition:
            prior = Law("HalfStudentT", nu=3, sigma=self._layout.typical_time)
            return threshold_term(block, prior, self._observations)
        if block.parameter._is_growth and not self._is_first_edition:
            return level_term(block, _GROWTH)
        return self._level(block)

    def _share(self, block: Block, plain: list[Block]) -> Term:
        """The shares that have no prior of their own divide the rest at random, every way being as likely."""
        mixture = part_of(block.parameter).rpartition(":")[0]
        others = [
            other
            for other in self._layout.family_blocks
            if other.parameter._share
            and other is not block
            and part_of(other.parameter).rpartition(":")[0] == mixture
        ]
        taken = [
            b.reported.start for b in others if b not in plain or b.reported.start > block.reported.start
        ]
        term = self._level(block)
        text = f"{block.names[0]} ~ Dirichlet(1, ..., 1) with the other shares"
        return replace(term, bend=Bend("share", tuple(taken), len(others) - len(taken) + 1), description=text)

    def _add_smoothed(self, blocks: list[Block]) -> None:
        for block in blocks:
            start, size = block.reported.start, block.parameter.spread
            law = Law("StudentT", nu=_SMOOTH_NU, mu=0, sigma=_SMOOTH_SCALE * size)
            text = f"{block.link.label(block.names[0])} ~ {law}, jointly with the others"
            self.terms.append(Term(start, {start: 1 / size}, None, IDENTITY, True, text, 1))
        group = tuple(block.reported.start for block in blocks)
        self.pools.append(Pool((group,), _SMOOTH_NU, (_SMOOTH_SCALE,), (1.0,)))

    def _add_formula(self, block: Block, index: int, is_default: Array) -> None:
        has_level = bool(block.has_intercept and not block.is_fixed[0])
        self.terms += [self._level(block)] if has_level and is_default[0] else []
        columns = np.flatnonzero(is_default[has_level:]) + has_level
        is_centred = has_level or block.parameter.role == "log_ratio"
        # One slope has none to learn its size from, and without a level the slopes are not departures from one.
        if len(columns) > 1 and is_centred and block.parameter._takes_formula and not self._is_first_edition:
            terms, pool = pooled_slopes(block, index, columns, _stage(block))
            self.terms += terms
            self.pools.append(pool)
        else:
            self.terms += normal_slopes(block, columns, is_centred, _stage(block))


def given_terms(layout: Layout, given: Mapping[str, Law], edition: int) -> list[Term]:
    """The terms for priors on parameters as they are reported."""
    thresholds = {b.names[0] for b in layout.family_blocks if b.parameter.role == "threshold"}
    return [
        Term(
            i,
            {i: 1.0},
            given[name],
            layout.links[i],
            False,
            f"{name} ~ {given[name]}",
            is_open=name in thresholds and edition > 1,
        )
        for i, name in enumerate(layout.main_names)
        if name in given and name not in layout.fixed
    ]


def first_edition_bounds(layout: Layout, observations: Observations) -> Layout:
    """The first edition's priors also end every failure mode's threshold at the first failure of unknown cause."""
    o = observations
    bound = o.upper[(o.mode == NO_MODE) & (o.count > 0)].min(initial=np.inf) if o.modes else np.inf
    links = layout.threshold_links(o) if np.isfinite(bound) else {}
    return layout.relinked({i: Link("logit", float(bound)) for i, link in links.items() if bound < link.unit})
