"""Coefficients whose priors share an unknown scale, as PyMC variables that compile quickly.

Each is drawn given those before it. The last one's log density is that of them all, and the others' is 0: the
sum is the same as that of the conditional densities, whose graph would take minutes to compile.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from scipy.special import gammaln, softmax

from bayeslife._engines.pymc.free import StudentTConditionals
from bayeslife._engines.pymc.ops.random_ops import DrawnInNumPy
from bayeslife._engines.pymc.ops.tensor import as_double
from bayeslife._priors.shrinkage_prior import ShrinkagePrior
from bayeslife._support.types import Array, Value


class ShrinkageRV(DrawnInNumPy):
    """The last of `positions`, whose variable in the shrinkage prior is its weight times its value, plus a shift.

    Its inputs are the log spread, the shift and the earlier positions' variables.
    """

    __props__ = ("shrinkage", "positions", "weights", *DrawnInNumPy.__props__)
    _print_name = ("Pooled", "\\operatorname{Pooled}")

    def __init__(
        self,
        shrinkage: ShrinkagePrior,
        positions: tuple[int, ...],
        weights: tuple[float, ...],
        **props: Value,
    ) -> None:
        self.shrinkage, self.positions, self.weights = shrinkage, positions, weights
        signature = ",".join(["()"] * (len(positions) + 1)) + "->()"
        super().__init__(**{"name": "pooled", "signature": signature, "dtype": "float64", **props})

    def rng_fn(self, rng: np.random.Generator, *arguments: Value) -> Array:
        *params, size = arguments
        log_spread, shift, *earlier, _ = np.broadcast_arrays(*params, np.zeros(() if size is None else size))
        given = StudentTConditionals(self.shrinkage, log_spread, np)
        for position, variable in zip(self.positions, earlier, strict=False):
            given.observe(position, variable)
        log_probabilities, nu, scales = given.distribution(self.positions[-1])
        below = softmax(log_probabilities + 0 * scales, axis=-1).cumsum(axis=-1)[..., :-1]
        part = (below < rng.random((*shift.shape, 1))).sum(axis=-1, keepdims=True)
        variable = np.take_along_axis(scales, part, -1)[..., 0] * rng.standard_t(nu, shift.shape)
        return np.asarray((variable - shift) / self.weights[-1])


@_support_point.register(ShrinkageRV)
def _centre(
    op: ShrinkageRV, rv: Value, rng: Value, size: Value, log_spread: Value, shift: Value, *_: Value
) -> Value:
    return pt.full_like(rv, -shift / op.weights[-1])


@_logprob.register(ShrinkageRV)
def _logp(op: ShrinkageRV, values: Value, rng: Value, size: Value, *params: Value, **_: Value) -> Value:
    [value], (log_spread, shift, *earlier), shrinkage = values, params, op.shrinkage
    if len(op.positions) < len(shrinkage.positions):
        return pt.zeros_like(value)
    variables = dict(zip(op.positions, [*earlier, op.weights[-1] * value + shift], strict=True))
    squares = pt.stack([sum(variables[i] ** 2 for i in group) for group in shrinkage.groups])
    powers = (shrinkage.nu + np.array([len(group) for group in shrinkage.groups])) / 2
    log_scales = np.log(shrinkage.scales) + log_spread * (
        1.0 * (np.arange(len(shrinkage.scales)) < shrinkage.n_relative)
    )
    tails = (powers * pt.log1p(pt.exp(-2 * log_scales)[:, None] * squares / shrinkage.nu)).sum(axis=1)
    constant = np.sum(gammaln(powers) - gammaln(shrinkage.nu / 2)) + np.log(op.weights).sum()
    constant -= len(variables) / 2 * np.log(shrinkage.nu * np.pi)
    return pt.logsumexp(np.log(shrinkage.probabilities) - len(variables) * log_scales - tails) + constant


class ShrinkageVariables:
    """Declares a shrinkage prior's coefficients one at a time. Those that are `left_out` take no part."""

    def __init__(self, shrinkage: ShrinkagePrior, log_spread: Value, left_out: set[int]) -> None:
        groups = (tuple(i for i in group if i not in left_out) for group in shrinkage.groups)
        self._shrinkage, self._log_spread = replace(shrinkage, groups=tuple(filter(None, groups))), log_spread
        self._weights: dict[int, float] = {}
        self._variables: list[Value] = []

    def declare(self, name: str, position: int, weight: float, shift: Value, **options: Value) -> Value:
        self._weights[position] = float(weight)
        op = ShrinkageRV(self._shrinkage, tuple(self._weights), tuple(self._weights.values()))
        unnamed = op.variable(*map(as_double, (self._log_spread, shift, *self._variables)))
        value = pm.modelcontext(None).register_rv(unnamed, name, **options)
        self._variables.append(np.float64(weight) * value + shift)
        return value
