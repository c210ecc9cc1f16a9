"""A prior for parameters that share one unknown scale, which is summed out so that it is not a parameter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bayeslife._maths.ops import Ops
from bayeslife._priors.parameter_prior import Linked
from bayeslife._support.types import Array, Value


@dataclass(frozen=True)
class ShrinkagePrior:
    """Given the scale, each of the `groups` of parameters is a spherical Student t.

    A t is a normal with a scale of its own, so one group can be large while the rest stay small. The shared
    scale is one of `scales`, with these `probabilities`. Where `block` names a family's block, the first
    `n_relative` scales are in units of the spread of that part's log lifetimes.
    """

    groups: tuple[tuple[int, ...], ...]
    nu: float
    scales: tuple[float, ...]
    probabilities: tuple[float, ...]
    block: int | None = None
    n_relative: int = 0

    @property
    def positions(self) -> list[int]:
        return [i for group in self.groups for i in group]

    def _log_scales(self, log_spread: Value) -> list[Value]:
        return [math.log(s) + (log_spread if k < self.n_relative else 0.0) for k, s in enumerate(self.scales)]

    def logp(self, xp: Ops, variables: Linked, log_spread: Value) -> Value:
        nu, size, parts = self.nu, len(self.positions), []
        squares = [sum(variables[i] * variables[i] for i in group) for group in self.groups]
        constant = sum(math.lgamma((nu + len(g)) / 2) - math.lgamma(nu / 2) for g in self.groups)
        for probability, log_scale in zip(self.probabilities, self._log_scales(log_spread), strict=True):
            precision, part = xp.exp(-2 * log_scale) / nu, math.log(probability) - size * log_scale
            for length in sorted(set(map(len, self.groups))):
                factors = [
                    1 + square * precision
                    for square, group in zip(squares, self.groups, strict=True)
                    if len(group) == length
                ]
                part = part - (nu + length) / 2 * _log_product(xp, factors)
            parts.append(part)
        return reduce(xp.logaddexp, parts) + constant - size / 2 * math.log(nu * math.pi)

    def draw(self, rng: np.random.Generator, n: int, log_spread: Value) -> dict[int, Array]:
        """Each position's variable."""
        scales = np.exp(np.broadcast_arrays(np.zeros(n), *self._log_scales(log_spread))[1:])
        shared = scales[rng.choice(len(scales), n, p=self.probabilities), np.arange(n)]
        drawn: dict[int, Array] = {}
        for group in self.groups:
            own = shared * np.sqrt(self.nu / rng.chisquare(self.nu, n))
            drawn |= {i: own * rng.standard_normal(n) for i in group}
        return drawn


def _log_product(xp: Ops, factors: Sequence[Value]) -> Value:
    """A few factors share one logarithm, which is the dearest step."""
    return sum(xp.log(math.prod(factors[i : i + 8])) for i in range(0, len(factors), 8))
