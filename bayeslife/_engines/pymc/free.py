"""The free PyMC variable of each term of the prior: its name and law, and its values in NumPy."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayeslife._maths.ops import NUMPY
from bayeslife._maths.special import logsumexp
from bayeslife._model.layout import Layout
from bayeslife._model.prior.pool import Pool
from bayeslife._model.prior.term import Term
from bayeslife._model.priors import Priors
from bayeslife._support.types import Array, Value


def linked_name(layout: Layout, position: int) -> str:
    link, name = layout.links[position], layout.names[position]
    return name if link.name == "identity" else f"{link.name.replace('-', 'minus_')}_{name}"


def _is_level(layout: Layout, term: Term) -> bool:
    """Whether the term is for a predictor at the covariates' means."""
    blocks = layout.family_blocks
    return len(term.weights) > 1 and any(
        b.has_intercept and b.reported.start == term.position for b in blocks
    )


def has_own_variable(layout: Layout, term: Term) -> bool:
    """Whether the free variable is the term's, and not a linked value given the others that the term weighs."""
    is_alone = term.weights == {term.position: 1.0}
    return term.prior is not None and (is_alone or _is_level(layout, term))


def free_name(layout: Layout, term: Term) -> str:
    if not term.is_default:
        return layout.names[term.position]
    is_moved = term.bend or _is_level(layout, term) or term.position in layout.recentred
    return linked_name(layout, term.position) + "_centered" * bool(is_moved)


class Conditionals:
    """The laws of a pool's variables one at a time, each given those before: a mixture of Student t's.

    `arrays` is NumPy or ``pytensor.tensor``. The last axis runs over the pool's scales.
    """

    def __init__(self, pool: Pool, log_spread: Value, arrays: Any) -> None:
        self.pool, self._arrays = pool, arrays
        is_relative = 1.0 * (np.arange(len(pool.scales)) < pool.n_relative)
        self._variances = np.square(pool.scales) * arrays.exp(2 * log_spread[..., None] * is_relative)
        self._log_chances: Value = np.log(pool.chances)
        # By group: how many of its variables are known, and the sum of their squares.
        self._seen: dict[tuple[int, ...], tuple[int, Value]] = dict.fromkeys(pool.groups, (0, 0.0))

    def _group(self, position: int) -> tuple[int, ...]:
        return next(group for group in self.pool.groups if position in group)

    def law(self, position: int) -> tuple[Value, float, Value]:
        """The parts' log chances, their degrees of freedom and their scales."""
        (count, squares), nu = self._seen[self._group(position)], self.pool.nu
        return (
            self._log_chances,
            nu + count,
            self._arrays.sqrt((nu * self._variances + squares) / (nu + count)),
        )

    def observe(self, position: int, variable: Value) -> Value:
        """Take a variable as known, and return its log density."""
        arrays, (log_chances, nu, scales) = self._arrays, self.law(position)
        square = arrays.square(arrays.expand_dims(variable, -1))
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
        joint = log_chances - arrays.log(scales) - (nu + 1) / 2 * arrays.log1p(square / (nu * scales**2))
        total = getattr(arrays, "logsumexp", logsumexp)(joint, axis=-1, keepdims=True)
        count, squares = self._seen[self._group(position)]
        self._log_chances, self._seen[self._group(position)] = joint - total, (count + 1, squares + square)
        return total[..., 0] + constant


def free_variables(
    priors: Priors, variable_name: Callable[[str], str], reported: Array
) -> dict[str, tuple[Array, Array]]:
    """Each free PyMC variable's name, with its value and its log prior density for each row of `reported`."""
    layout, found = priors.layout, {}
    linked, zeros = list(layout.relink(reported).T), np.zeros(len(reported))
    with np.errstate(all="ignore"):
        pools = [
            Conditionals(pool, spread(NUMPY, linked) + zeros, np) for pool, spread in priors.spreads.items()
        ]
        for term in priors.in_order():
            i, variable = term.position, term.variable(NUMPY, linked)
            if term.prior:
                logp = term.logp(NUMPY, variable, 0.0)
            else:
                logp = next(own for own in pools if i in own.pool.positions).observe(i, variable)
            if not term.is_default:
                value = reported[:, i]
            elif has_own_variable(layout, term):
                value = variable
            else:
                value, logp = linked[i], logp + math.log(term.weights[i])
            found[variable_name(free_name(layout, term))] = value, logp
    for pool in priors.pools:
        # As in `pooled`, the last to be declared has the density of them all.
        names = [
            variable_name(free_name(layout, t)) for t in priors.in_order() if t.position in pool.positions
        ]
        total = sum(found[name][1] for name in names)
        found |= {name: (found[name][0], total if name == names[-1] else zeros) for name in names}
    return found
