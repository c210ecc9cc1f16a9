"""The model as an ordinary `pm.Model`."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeslife._engines.pymc.prior import in_pymc
from bayeslife._families.base import Family
from bayeslife._maths.ops import Ops
from bayeslife._model.groups import GroupTerm
from bayeslife._model.layout import Layout
from bayeslife._model.likelihood import Ages, row_loglik
from bayeslife._model.priors import Term
from bayeslife._model.rows import Rows, RowType
from bayeslife._model.settings import Settings
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import NO_MODE, Kind, Observations
from bayeslife._support.types import Array, Value

OBSERVED, UNIT = "lifetime", "observation"
# Counts are spelt out as repeated observations up to this many; beyond it they weight a potential.
_MOST_UNITS = 100_000


def variable_name(name: str) -> str:
    """A parameter's name in PyMC and ArviZ, which forbid slashes and keep a few names for themselves."""
    name = name.replace("/", "_over_").replace("::", ":")
    return f"{name}_" if name in ("chain", "draw", OBSERVED, UNIT) else name


def group_names(layout: Layout, term: GroupTerm) -> tuple[str, str]:
    """The names of a group term's effects and of their dimension."""
    prefix = layout.family_blocks[term.block].prefix
    return variable_name(f"{prefix}{term.column}_effect"), variable_name(f"{term.column}_level")


def _given_variable(term: Term, name: str) -> Value:
    import pymc as pm

    if not term.is_cut:
        return in_pymc(term.prior)._pymc_class()(
            name, **{k: np.float64(v) for k, v in term.prior.arguments.items()}
        )
    low, high = (np.float64(end) if np.isfinite(end) else None for end in term.support)
    return pm.Truncated(name, in_pymc(term.prior)._dist(), lower=low, upper=high)


def _parameters(specification: Specification, xp: Ops) -> list[Value]:
    """Declare the priors, and return the reported values before the group effects."""
    import pymc as pm
    import pytensor.tensor as pt

    layout = specification.layout
    values: dict[int, Value] = {
        layout.names.index(n): pt.constant(np.float64(v)) for n, v in layout.fixed.items()
    }
    for term in specification.priors.in_order():
        i, name, link = term.position, variable_name(layout.names[term.position]), layout.links[term.position]
        if not term.is_default:
            values[i] = _given_variable(term, name)
            continue
        declare, arguments = (
            in_pymc(term.prior)._pymc_class(),
            {k: np.float64(v) for k, v in term.prior.arguments.items()},
        )
        others = sum(np.float64(weight) * values[j] for j, weight in term.weights.items() if j != i)
        if link.name != "identity":
            linked = declare(f"{link.name.replace('-', 'minus_')}_{name}", **arguments)
            values[i] = pm.Deterministic(name, link.inverse(xp, linked))
        elif len(term.weights) > 1 and layout.names[i].endswith("Intercept"):
            values[i] = pm.Deterministic(name, declare(f"{name}_centered", **arguments) - others)
        elif term.weights == {i: 1.0}:
            values[i] = declare(name, **arguments)
        else:
            # The joint normal prior of the slopes, one conditional at a time.
            own = np.float64(term.weights[i])
            values[i] = declare(name, mu=(arguments["mu"] - others) / own, sigma=arguments["sigma"] / own)
    return [values[i] for i in range(len(layout.main_names))]


def _effects(layout: Layout, values: list[Value]) -> list[Value]:
    import pymc as pm

    effects = []
    for term in layout.groups:
        name, dimension = group_names(layout, term)
        if dimension not in pm.modelcontext(None).coords:
            pm.modelcontext(None).add_coord(dimension, term.levels)
        standard = pm.Normal(f"{name}_standard", 0, 1, dims=dimension)
        effects.append(pm.Deterministic(name, values[term.spread.reported.start] * standard, dims=dimension))
    return effects


def _family_values(settings: Settings, values: list[Value], effects: list[Value], xp: Ops) -> list[Value]:
    layout = settings.layout
    predictors = [
        values[b.reported.start]
        if x is None
        else sum(v * column for v, column in zip(values[b.reported], x.T, strict=True))
        for b, x in zip(layout.family_blocks, settings.matrices, strict=True)
    ]
    for term, effect, levels in zip(layout.groups, effects, settings.levels, strict=True):
        predictors[term.block] = predictors[term.block] + effect[levels]
    return layout.row_values(xp, predictors)


def _loglik(family: Family, row: RowType, seen: Observations, params: list[Value]) -> Value:
    from bayeslife._engines.pymc.tensor import elementwise

    def formula(xp: Ops, lower: Value, upper: Value, entry: Value, *values: Value) -> Value:
        return row_loglik(xp, family, row, Ages(lower, upper, entry), values)

    return elementwise(formula, 3 + len(params), "loglik")(seen.lower, seen.upper, seen.entry, *params)


def build(specification: Specification) -> Any:
    import pymc as pm

    from bayeslife._engines.pymc.distributions import pymc_class
    from bayeslife._engines.pymc.tensor import TENSOR

    o, family = specification.observations, specification.family
    # `pm.Censored` has no interval, and knows no failure mode.
    is_plain = (specification.rows.index >= 0) & (o.kind != Kind.INTERVAL) & (o.mode == NO_MODE)
    repeats = is_plain * (o.count if o.count[is_plain].sum() <= _MOST_UNITS else 1)
    with pm.Model() as model:
        values = _parameters(specification, TENSOR)
        effects = _effects(specification.layout, values)

        def params_at(settings: Settings) -> list[Value]:
            return _family_values(settings, values, effects, TENSOR)

        if repeats.any():
            units = np.repeat(np.arange(len(o)), repeats)
            seen, settings = o.take(units), specification.settings.take(units)
            model.add_coord(UNIT, np.arange(len(units)))
            is_left, is_right = seen.kind == Kind.LEFT, seen.kind == Kind.RIGHT
            pm.Censored(
                OBSERVED,
                pymc_class(family).dist(*params_at(settings)),
                lower=np.where(is_left, seen.upper, -np.inf) if is_left.any() else None,
                upper=np.where(is_right, seen.lower, np.inf) if is_right.any() else None,
                observed=np.where(is_left, seen.upper, seen.lower),
                dims=UNIT,
            )
            if len(late := np.flatnonzero(seen.entry)):
                # Surviving to the entry age is what a right-censored row there would say.
                entered = RowType(Kind.RIGHT, is_truncated=False, mode=NO_MODE, is_narrow=False)
                at_entry = replace(seen, lower=seen.entry).take(late)
                pm.Potential(
                    "truncation", -_loglik(family, entered, at_entry, params_at(settings.take(late))).sum()
                )
        left_over: Array = (o.count - repeats) * (specification.rows.index >= 0)
        if left_over.any():
            rows, total = Rows.of(o.with_counts(left_over), specification.settings), 0.0
            for row_type, part in rows.segments():
                own = rows.observations.take(part)
                total += (
                    own.count * _loglik(family, row_type, own, params_at(rows.settings.take(part)))
                ).sum()
            pm.Potential("other_observations", total)
    return model
