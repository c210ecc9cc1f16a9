"""Starting points: a grid over each family's shapes, with the scale and exponent matched to the data's quantiles."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from bayeslife._families.base import Family
from bayeslife._maths.ops import NUMPY
from bayeslife._model import likelihood
from bayeslife._model.rows import Rows
from bayeslife._observations.observations import Observations
from bayeslife._optimisation.part_starts import Window, divisions, within
from bayeslife._parameters.blocks import Block
from bayeslife._support.types import Array

_LEVELS = np.array([0.08, 0.2, 0.35, 0.65, 0.8, 0.92])
_GRID_LIMIT = 400
# The most thresholds, cure fractions and the like with which a family's parts are divided anew.
_MOST_OUTER = 5
_DEFAULT_STARTS = {"positive": (0.2, 1.0, 5.0), "real": (-1.0, 0.1, 1.0), "time": (-1.0, 0.1, 1.0)}


def rough_quantiles(o: Observations) -> tuple[Array, Array, float]:
    """Probabilities and times of a product-limit estimate with intervals at their midpoints, and its top."""
    ages = o.rough_ages
    order = np.lexsort((~o.failed, ages))
    ages, counts, failed = ages[order], o.count[order], o.failed[order]
    entered = np.cumsum(o.count[np.argsort(o.entry)])[np.searchsorted(np.sort(o.entry), ages) - 1]
    at_risk = entered - np.cumsum(counts) + counts
    after = 1 - np.cumprod(1 - failed * counts / (np.maximum(at_risk, counts) + 0.5))[failed]
    if not len(after):
        top = 0.5 / (counts.sum() + 1)
        return _LEVELS * top, _LEVELS * ages[-1], top
    p = _LEVELS * after[-1]
    t = np.exp(np.interp(p, (after + np.r_[0, after[:-1]]) / 2, np.log(ages[failed])))
    return p, t if t[-1] > t[0] * (1 + 1e-9) else t * np.sqrt(2 * _LEVELS), float(after[-1])


class _Member(NamedTuple):
    """A family, or one part of it, with its parameters' blocks and the model's fixed values."""

    family: Family
    blocks: Sequence[Block]
    fixed: Mapping[str, float]


def _grid_values(
    block: Block, fixed: Mapping[str, float], first: float, later: Array, top: float
) -> tuple[float, ...]:
    parameter = block.parameter
    if parameter.name in fixed:
        return (fixed[parameter.name],)
    if parameter.is_location:
        return (0.0,) if parameter.role in ("log_scale", "log_hazard") else (1.0,)
    if parameter.role in ("exponent", "inverse_exponent"):
        return (1.0,)
    if parameter.role == "threshold":
        return *(first * share for share in parameter.starts or (0.5,)), *later[later < block.link.unit]
    if parameter.name.rpartition(":")[2] == "cure":
        return tuple((1 - top) * share for share in (0.2, 0.7, 0.999))
    return parameter.starts or _DEFAULT_STARTS.get(parameter.role, (0.2, 0.5, 0.8))


def _match_quantiles(member: _Member, grid: Array, p: Array, t: Array) -> Array:
    """Set each candidate's scale and exponent by regressing the data's log quantiles on its own."""
    parameters, matched = [block.parameter for block in member.blocks], grid.copy()
    roles = [parameter.role for parameter in parameters]
    is_free = np.array([parameter.name not in member.fixed for parameter in parameters])
    is_threshold, is_time = (np.array([role == wanted for role in roles]) for wanted in ("threshold", "time"))
    location = next(i for i, parameter in enumerate(parameters) if parameter.is_location)
    net = member.family._structure.net
    unit = np.where(is_threshold | (is_time & ~is_free), 0.0, grid)
    own = np.broadcast_to(
        np.log(net.quantile(NUMPY, np.log(p), np.log1p(-p), *unit.T[: len(net.parameters), :, None])),
        (len(grid), len(p)),
    )
    data = np.log(np.maximum(t - grid[:, is_threshold].sum(axis=1, keepdims=True), 1e-3 * t))
    slope = np.ones(len(grid))
    exponents = [i for i, role in enumerate(roles) if role in ("exponent", "inverse_exponent") and is_free[i]]
    if exponents:
        slope = data.std(axis=1) / own.std(axis=1)
        matched[:, exponents[0]] = 1 / slope if roles[exponents[0]] == "exponent" else slope
    shift = data.mean(axis=1) - slope * own.mean(axis=1)
    link = member.blocks[location].link
    if is_free[location]:
        matched[:, location] = link.inverse(NUMPY, link(grid[:, location]) + shift)
    matched[:, is_time & is_free] *= np.exp(shift)[:, None]
    return matched


def _candidates(member: _Member, observations: Observations, grid: Array | None = None) -> Array:
    """Values of the family's parameters that suit these observations, taken without covariates."""
    family, o = member.family, observations
    p, t, top = rough_quantiles(o)
    first = (o.upper[o.failed] if o.failed.any() else o.lower.max(keepdims=True)).min()
    # A background hazard can account for the failures before a threshold.
    later = 0.9 * t[:4] if family._structure.has_background or o.background is not None else t[:0]
    axes = [_grid_values(block, member.fixed, first, later, top) for block in member.blocks]
    if (core := family._structure.layers[-1])._structure.components:
        n, inner = len(core.parameters), member._replace(family=core)
        outers = list(itertools.product(*axes[n:]))
        outers = outers[:: -(-len(outers) // _MOST_OUTER)]
        return np.array(
            [
                [*values, *outer]
                for outer in outers
                for values in _divided(inner, _inside(o, member.blocks[n:], outer, top))
            ]
        )
    grid = np.array(list(itertools.product(*axes))) if grid is None else grid
    if len(grid) > _GRID_LIMIT:
        grid = grid[np.random.default_rng(0).permutation(len(grid))[:_GRID_LIMIT]]
    own = np.array(family.starts(p, t), dtype=float).reshape(-1, grid.shape[1])
    if any(parameter.role == "log_hazard" for parameter in family.parameters):
        has_one_value = np.array([len(axis) == 1 for axis in axes])
        return np.where(has_one_value, own[0], grid) if len(own) else grid
    return np.concatenate([own, _match_quantiles(member, grid, p, t)])


def _inside(o: Observations, blocks: Sequence[Block], values: Sequence[float], top: float) -> Observations:
    """The rows as the family inside a threshold and a cure fraction would see them."""
    for block, value in zip(blocks, values, strict=True):
        if block.parameter.role == "threshold":
            o = o.take(o.rough_ages > value)
            lower, entry = (np.maximum(age - value, 0.0) for age in (o.lower, o.entry))
            o = replace(o, lower=lower, upper=o.upper - value, entry=entry)
        elif block.parameter.role == "probability":
            o = o.with_counts(o.count * np.where(o.failed, 1.0, max(1 - value / (1 - top), 0.01)))
    return o


def _likeliest(member: _Member, o: Observations) -> Array:
    values = _candidates(member, o)
    if len(values) == 1:
        return values[0]
    family, params = member.family, list(values.T[..., None])
    loglik = np.where(
        o.failed, family.logpdf(NUMPY, o.rough_ages, *params), family.logsf(NUMPY, o.lower, *params)
    )
    return values[np.nan_to_num(loglik @ o.count, nan=-np.inf).argmax()]


def _divided(member: _Member, o: Observations) -> list[Array]:
    """Values for a family with parts: each is fitted roughly to the failures that a division gives it."""
    parts = [
        member._replace(family=part.family, blocks=part.values)
        for part in member.family._structure.parts(member.blocks)
    ]
    n_shares = len(member.family.parameters) - sum(len(part.blocks) for part in parts)
    kinds = [(p.family._recipe(), [member.fixed.get(b.parameter.name) for b in p.blocks]) for p in parts]
    top = rough_quantiles(o)[2]

    @cache
    def fitted(j: int, window: Window) -> Array:
        return _likeliest(parts[j], within(o, window, is_cause=not n_shares))

    found = []
    for windows in divisions(kinds):
        shares = np.array([top * (high - low) + (1 - top) * (high == 1) for low, high in windows])
        own = [fitted(kinds.index(kind), window) for kind, window in zip(kinds, windows, strict=True)]
        found.append(np.concatenate([*own, shares[:n_shares] / shares.sum()]))
    return found


def _has_same_design(block: Block, other: Block) -> bool:
    return block.basis.shape == other.basis.shape and np.array_equal(block.basis, other.basis)


def candidates(rows: Rows, slopes: Array | None, grid: Array | None = None) -> Array:
    """Starting points as standard values, from the most likely down.

    `slopes` are the standard coefficients of a pilot regression for the scale, with 0 for its intercept.
    `grid` holds parameter values at unit scale, to use in place of the family's own.
    """
    layout, o = rows.layout, rows.observations
    location = next(i for i, block in enumerate(layout.family_blocks) if block.parameter.is_location)
    block, matrix = layout.family_blocks[location], rows.patterns.matrices[location]
    is_accelerated = block.parameter.role != "log_hazard"
    if slopes is None or not is_accelerated:
        slopes = np.zeros(block.basis.shape[1])
    if matrix is not None:
        offset = rows.patterns.offsets[location]
        predictor = matrix @ (block.basis @ slopes + block.origin) + (0 if offset is None else offset)
        pace = np.exp(np.clip(block.centre + block.mean_offset - predictor, -200, 200) * is_accelerated)
        o = replace(o, lower=o.lower * pace, upper=o.upper * pace, entry=o.entry * pace)
    with np.errstate(all="ignore"):
        values = _candidates(_Member(layout.family, layout.family_blocks, layout.fixed), o, grid)
        points = np.zeros((len(values), layout.n_free))
        for i, own in enumerate(layout.family_blocks):
            by = layout.stretched_by[i]
            value = (
                values[:, i]
                if by is None
                else values[:, i] / np.exp(layout.family_blocks[by].link(values[:, by]))
            )
            # The standard values that move the predictor by 1 on every row.
            level = own.basis.T @ (own.moments.mean if own.moments else np.ones(1)) / own.unit**2
            is_floored = own.link.name == "logit" and not own.parameter._share
            start = np.clip(own.link(value), -4, np.inf) if is_floored else own.link(value)
            points[:, own.standard] = np.outer(start - own.centre - own.mean_offset, level)
            if (
                own.parameter.is_location
                and own.parameter.role != "log_hazard"
                and _has_same_design(own, block)
            ):
                points[:, own.standard] += slopes
        points = np.r_[points[np.isfinite(points).all(axis=1)], np.zeros((1, layout.n_free))]
    if len(points) <= 2:
        return points
    loglik = likelihood.total(rows, layout.report(points))
    return points[np.argsort(-loglik, kind="stable")[: max(1, np.isfinite(loglik).sum())]]
