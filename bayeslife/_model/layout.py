"""The model's parameters, on the three scales that they are held on.

*Reported* values are what users see. *Linked* values are those on their links' unbounded scales. *Standard*
values are the free ones, shifted and whitened so that nothing depends on the unit of time or on a
covariate's origin and scale; searches and samplers move in these.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeslife._families.base import Family, Parameter
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._model.design import Covariates, Design
from bayeslife._model.formula import Formula
from bayeslife._model.links import IDENTITY, LOG, Link
from bayeslife._model.whitening import Moments
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._support.chunks import chunks
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.types import Array, Value


@dataclass(frozen=True, eq=False)
class Block:
    """One parameter: a single value or a formula's coefficients, with ``linked = basis @ standard + origin``."""

    parameter: Parameter
    link: Link
    names: tuple[str, ...]
    basis: Array
    origin: Array
    is_fixed: Array
    # Where the default prior centres the linked value, and its unit of size.
    centre: float
    unit: float = 1.0
    design: Design | None = None
    moments: Moments | None = None
    # The block's places among the reported and the standard values.
    reported: slice = field(default_factory=lambda: slice(0))
    standard: slice = field(default_factory=lambda: slice(0))

    @property
    def prefix(self) -> str:
        return _prefix(self.parameter)

    @property
    def has_intercept(self) -> bool:
        return self.design is not None and self.design.columns[0] == "Intercept"


@dataclass(frozen=True, eq=False)
class GroupTerm:
    """A ``(1 | column)`` term: one effect for each level, added to a block's linear predictor."""

    block: int
    column: str
    levels: tuple[str, ...]
    spread: Block
    reported: slice
    standard: slice


def _mode(parameter: Parameter) -> str:
    return parameter.name.rpartition(":")[0]


def _prefix(parameter: Parameter) -> str:
    """What the names of a parameter's coefficients start with: nothing for the scale but its mode."""
    if not parameter.is_location:
        return f"{parameter.name}:"
    return _mode(parameter) and f"{_mode(parameter)}:"


def typical_time(observations: Observations) -> float:
    """The geometric mean of the recorded ages."""
    total, units = 0.0, 0
    for o in map(observations.take, chunks(len(observations))):
        ages, weights = o.rough_ages, o.count * o.is_informative
        total, units = total + weights @ np.log(np.where(weights > 0, ages, 1.0)), units + weights.sum()
    return float(np.exp(total / units))


def _first_failure(family: Family, parameter: Parameter, observations: Observations) -> float:
    """The age that a threshold must lie below."""
    rows = observations.failed & (observations.count > 0)
    if family._modes():
        own = family._modes().index(_mode(parameter))
        rows &= np.isin(observations.mode, [own, NO_MODE])
    return float(observations.upper[rows].min() if rows.any() else observations.lower.max())


def _scalar_block(parameter: Parameter, link: Link, centre: float, fixed: Mapping[str, float]) -> Block:
    if parameter.name not in fixed:
        return Block(
            parameter, link, (parameter.name,), np.ones((1, 1)), np.array([centre]), np.array([False]), centre
        )
    value = fixed[parameter.name]
    if not parameter.allows(value):
        raise ModelError(f"{parameter.name} must be {parameter.requirement}, but is fixed at {value:g}.")
    if parameter.role == "threshold" and value >= link.unit:
        raise ModelError(
            f"The threshold is fixed at {value:g}, but must lie below the first failure, {link.unit:g}."
        )
    return Block(
        parameter, link, (parameter.name,), np.ones((1, 0)), link(np.array([value])), np.array([True]), centre
    )


def _formula_block(scalar: Block, design: Design, weights: Array, fixed: Mapping[str, float]) -> Block:
    names = tuple(scalar.prefix + column for column in design.columns)
    moments = Moments.of(design.columns, design.matrix, weights)
    is_fixed = np.array([name in fixed for name in names])
    origin = np.array([fixed.get(name, 0.0) for name in names])
    free = np.flatnonzero(~is_fixed)
    basis, gap = np.zeros((len(names), len(free))), scalar.centre - moments.mean @ origin
    if design.columns[0] == "Intercept" and not is_fixed[0]:
        basis[free[1:], 1:] = np.linalg.inv(moments.root(free[1:], is_centred=True))
        basis[0] = np.r_[1.0, -moments.mean @ basis[:, 1:]]
        origin[0] = gap
    else:
        basis[free] = np.linalg.inv(moments.root(free, is_centred=False))
        # The coefficients whose predictor comes closest to the centre on all rows.
        origin = origin + basis @ basis.T @ (moments.mean * gap - moments.covariance @ origin)
    basis *= scalar.unit
    return replace(
        scalar, names=names, basis=basis, origin=origin, is_fixed=is_fixed, design=design, moments=moments
    )


class Layout:
    """Where each parameter sits, and how values on one scale become values on another.

    Values come as arrays whose last axis runs over the parameters.
    """

    def __init__(
        self,
        family: Family,
        observations: Observations,
        covariates: Covariates,
        formulas: Mapping[str, Formula],
        fixed: Mapping[str, float],
    ) -> None:
        self.family, self.fixed, self.typical_time = family, dict(fixed), typical_time(observations)
        self.names: list[str] = []
        self.n_free = 0
        # For each parameter, the location whose regression also stretches it, if any.
        self.stretched_by: list[int | None] = []
        self.family_blocks: list[Block] = []
        weights = observations.count * observations.is_informative
        for parameter in family.parameters:
            [location] = (
                j for j, p in enumerate(family.parameters) if p.is_location and _mode(p) == _mode(parameter)
            )
            is_stretched = parameter.role == "time" and family.parameters[location].name in formulas
            self.stretched_by.append(location if is_stretched else None)
            time_unit = self.typical_time if parameter.role == "time" and not is_stretched else 1.0
            centre = np.log(self.typical_time) * (parameter.role in ("scale", "rate", "log_scale"))
            link = self._link(parameter, observations, time_unit)
            if parameter.name in formulas:
                scalar = _scalar_block(parameter, IDENTITY if link.name == "asinh" else link, centre, {})
                design = covariates.design(formulas[parameter.name])
                block = _formula_block(replace(scalar, unit=time_unit), design, weights, fixed)
            else:
                block = _scalar_block(parameter, link, centre, fixed)
            self.family_blocks.append(self._place(block))
        self._place_groups(covariates)
        self._check_names()

    @staticmethod
    def main_names_of(family: Family, covariates: Covariates, formulas: Mapping[str, Formula]) -> list[str]:
        """The names that can be fixed or given priors, known before any is."""
        names = [parameter.name for parameter in family.parameters if parameter.name not in formulas]
        for parameter in (p for p in family.parameters if p.name in formulas):
            formula = formulas[parameter.name]
            own = [*covariates.design(formula).columns, *(f"sd({column})" for column in formula.groups)]
            names += [_prefix(parameter) + name for name in own]
        return names

    def _link(self, parameter: Parameter, observations: Observations, time_unit: float) -> Link:
        if parameter.role == "threshold":
            return Link("logit", _first_failure(self.family, parameter, observations))
        if parameter.role in ("real", "time"):
            return Link("asinh", time_unit)
        links = {
            "rate": Link("-log"),
            "probability": Link("logit"),
            "log_scale": IDENTITY,
            "log_hazard": IDENTITY,
        }
        return links.get(parameter.role, LOG)

    def _reserve(self, names: Sequence[str], n_free: int) -> tuple[slice, slice]:
        places = (
            slice(len(self.names), len(self.names) + len(names)),
            slice(self.n_free, self.n_free + n_free),
        )
        self.names += names
        self.n_free += n_free
        return places

    def _place(self, block: Block) -> Block:
        reported, standard = self._reserve(block.names, block.basis.shape[1])
        return replace(block, reported=reported, standard=standard)

    def _place_groups(self, covariates: Covariates) -> None:
        terms = [
            (i, b.prefix, g)
            for i, b in enumerate(self.family_blocks)
            if b.design
            for g in b.design.formula.groups
        ]
        spreads = [
            self._place(_scalar_block(Parameter(f"{prefix}sd({column})"), LOG, 0.0, self.fixed))
            for _, prefix, column in terms
        ]
        self.blocks = [*self.family_blocks, *spreads]
        # The parameters before the group effects, which are the ones that take priors or can be fixed.
        self.main_names = list(self.names)
        self.groups: list[GroupTerm] = []
        for (i, prefix, column), spread in zip(terms, spreads, strict=True):
            levels = tuple(covariates.groups[column].categories)
            if len(levels) < 2:
                raise ModelError(f"(1 | {column}) needs at least two groups, but the column is constant.")
            places = self._reserve([f"{prefix}{column}[{level}]" for level in levels], len(levels))
            self.groups.append(GroupTerm(i, column, levels, spread, *places))

    def _check_names(self) -> None:
        if len(set(self.names)) < len(self.names):
            name = next(name for name in self.names if self.names.count(name) > 1)
            raise ModelError(
                f"{name!r} names both a column's coefficient and another parameter of {self.family.name}. "
                f"Rename the column, or write I({name}) in the formula."
            )
        for name in self.fixed:
            self.require(name, "fixed")

    def require(self, name: str, argument: str) -> None:
        if name in self.family._names and name not in self.main_names:
            names = self.family_blocks[self.family._names.index(name)].names
            raise ModelError(
                f"{argument} names {name!r}, which has a formula. Name its coefficients: {', '.join(names)}."
            )
        if name not in self.main_names:
            raise ModelError(
                f"{argument} names {name!r}, which is not a parameter here. {suggest(name, self.main_names)}"
            )

    @cached_property
    def free_names(self) -> list[str]:
        return [name for name in self.names if name not in self.fixed]

    @cached_property
    def links(self) -> list[Link]:
        """The link of each reported value; a coefficient is its own linked value."""
        links = [IDENTITY if block.design else block.link for block in self.blocks for _ in block.names]
        return links + [IDENTITY] * (len(self.names) - len(links))

    def linked(self, standard: Array) -> Array:
        parts = [standard[..., b.standard] @ b.basis.T + b.origin for b in self.blocks]
        return np.concatenate([*parts, *(standard[..., g.standard] for g in self.groups)], axis=-1)

    def unlink(self, linked: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.stack(
                [link.inverse(NUMPY, linked[..., i]) for i, link in enumerate(self.links)], axis=-1
            )
        for name, value in self.fixed.items():
            values[..., self.names.index(name)] = value
        return values

    def relink(self, reported: Array) -> Array:
        return np.stack([link(reported[..., i]) for i, link in enumerate(self.links)], axis=-1)

    def report(self, standard: Array) -> Array:
        return self.unlink(self.linked(standard))

    def standardize(self, reported: Array) -> Array:
        linked, parts = self.relink(reported), []
        for block in self.blocks:
            free = ~block.is_fixed
            parts.append(
                (linked[..., block.reported][..., free] - block.origin[free])
                @ np.linalg.inv(block.basis[free]).T
            )
        return np.concatenate([*parts, *(linked[..., g.reported] for g in self.groups)], axis=-1)

    def row_values(self, xp: Ops, values: Sequence[Value]) -> list[Value]:
        """The family's parameters, given each block's reported value or, for a formula, its linear predictor."""
        natural = [
            b.link.inverse(xp, v) if b.design else v for b, v in zip(self.family_blocks, values, strict=True)
        ]
        return stretch(xp, natural, values, self.stretched_by)


def stretch(
    xp: Ops, values: Sequence[Value], predictors: Sequence[Value], by: Sequence[int | None]
) -> list[Value]:
    """Parameters that are times grow with the scale, so that covariates only change the pace of ageing."""
    return [v if i is None else v * xp.exp(predictors[i]) for v, i in zip(values, by, strict=True)]
