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

from bayeslife._engines.pymc.free import Conditionals
from bayeslife._engines.pymc.random_ops import DrawnInNumPy
from bayeslife._engines.pymc.tensor import as_double
from bayeslife._model.prior.pool import Pool
from bayeslife._support.types import Array, Value


class PooledRV(DrawnInNumPy):
    """The last of `positions`, whose variable in the pool is its weight times its value, plus a shift.

    Its inputs are the log spread, the shift and the earlier positions' variables.
    """

    __props__ = ("pool", "positions", "weights", *DrawnInNumPy.__props__)
    _print_name = ("Pooled", "\\operatorname{Pooled}")

    def __init__(
        self, pool: Pool, positions: tuple[int, ...], weights: tuple[float, ...], **props: Value
    ) -> None:
        self.pool, self.positions, self.weights = pool, positions, weights
        signature = ",".join(["()"] * (len(positions) + 1)) + "->()"
        super().__init__(**{"name": "pooled", "signature": signature, "dtype": "float64", **props})

    def rng_fn(self, rng: np.random.Generator, *arguments: Value) -> Array:
        *params, size = arguments
        log_spread, shift, *earlier, _ = np.broadcast_arrays(*params, np.zeros(() if size is None else size))
        given = Conditionals(self.pool, log_spread, np)
        for position, variable in zip(self.positions, earlier, strict=False):
            given.observe(position, variable)
        log_chances, nu, scales = given.law(self.positions[-1])
        below = softmax(log_chances + 0 * scales, axis=-1).cumsum(axis=-1)[..., :-1]
        part = (below < rng.random((*shift.shape, 1))).sum(axis=-1, keepdims=True)
        variable = np.take_along_axis(scales, part, -1)[..., 0] * rng.standard_t(nu, shift.shape)
        return np.asarray((variable - shift) / self.weights[-1])


@_support_point.register(PooledRV)
def _centre(
    op: PooledRV, rv: Value, rng: Value, size: Value, log_spread: Value, shift: Value, *_: Value
) -> Value:
    return pt.full_like(rv, -shift / op.weights[-1])


@_logprob.register(PooledRV)
def _logp(op: PooledRV, values: Value, rng: Value, size: Value, *params: Value, **_: Value) -> Value:
    [value], (log_spread, shift, *earlier), pool = values, params, op.pool
    if len(op.positions) < len(pool.positions):
        return pt.zeros_like(value)
    variables = dict(zip(op.positions, [*earlier, op.weights[-1] * value + shift], strict=True))
    squares = pt.stack([sum(variables[i] ** 2 for i in group) for group in pool.groups])
    powers = (pool.nu + np.array([len(group) for group in pool.groups])) / 2
    log_scales = np.log(pool.scales) + log_spread * (1.0 * (np.arange(len(pool.scales)) < pool.n_relative))
    tails = (powers * pt.log1p(pt.exp(-2 * log_scales)[:, None] * squares / pool.nu)).sum(axis=1)
    constant = np.sum(gammaln(powers) - gammaln(pool.nu / 2)) + np.log(op.weights).sum()
    constant -= len(variables) / 2 * np.log(pool.nu * np.pi)
    return pt.logsumexp(np.log(pool.chances) - len(variables) * log_scales - tails) + constant


class Pooling:
    """Declares a pool's coefficients one at a time. Those that are `left_out` take no part."""

    def __init__(self, pool: Pool, log_spread: Value, left_out: set[int]) -> None:
        groups = (tuple(i for i in group if i not in left_out) for group in pool.groups)
        self._pool, self._log_spread = replace(pool, groups=tuple(filter(None, groups))), log_spread
        self._weights: dict[int, float] = {}
        self._variables: list[Value] = []

    def declare(self, name: str, position: int, weight: float, shift: Value, **options: Value) -> Value:
        self._weights[position] = float(weight)
        op = PooledRV(self._pool, tuple(self._weights), tuple(self._weights.values()))
        unnamed = op.variable(*map(as_double, (self._log_spread, shift, *self._variables)))
        value = pm.modelcontext(None).register_rv(unnamed, name, **options)
        self._variables.append(np.float64(weight) * value + shift)
        return value
