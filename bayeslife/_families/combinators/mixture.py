"""A population made of sub-populations, each with a family and a share of its own."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np

from bayeslife._families.base import Family, Parameter
from bayeslife._families.combinators.composite import Composite
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._support.types import Array, Value


def _log_sum(xp: Ops, terms: Sequence[Value]) -> Value:
    """Far past a steep part its derivatives overflow, so a term that adds nothing is held where they are 0."""
    return reduce(lambda a, b: xp.logaddexp(xp.maximum(a, b - 750), xp.maximum(b, a - 750)), terms)


class Mixture(Composite):
    """F = the sum of each part's F times its share. The last part has the share that the others leave."""

    maker = "mixture"

    def __init__(self, members: Mapping[str, Family]) -> None:
        super().__init__(members)
        n = len(members)
        self.parameters += tuple(
            Parameter(f"{label}:share", "probability", starts=(1 / n,), _share=(j, n))
            for j, label in enumerate(list(members)[:-1], 1)
        )

    def _shares(self, params: Sequence[Value]) -> list[Value]:
        stated = params[1 - len(self.members) :]
        return [*stated, 1 - sum(stated)]

    def _weighted(self, xp: Ops, params: Sequence[Value], term: Callable[..., Value]) -> list[Value]:
        """Each part's log share plus ``term(family, its parameters)``."""
        pairs = zip(self._shares(params), self.inner(params), strict=True)
        return [xp.log(share) + term(part.family, part.values) for share, part in pairs]

    def _blend(self, xp: Ops, function: str, t: Value, params: Sequence[Value]) -> Value:
        terms = self._weighted(xp, params, lambda family, own: getattr(family, function)(xp, t, *own))
        return _log_sum(xp, terms)

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self._blend(xp, "logpdf", t, params)

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return xp.sharpen(self._blend(xp, "logcdf", t, params), self._blend(xp, "logsf", t, params))

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return xp.sharpen(self._blend(xp, "logsf", t, params), self._blend(xp, "logcdf", t, params))

    def _log_between(self, xp: Ops, lower: Value, upper: Value, params: Sequence[Value]) -> Value:
        # In a gap between two parts, both of the whole's tails are all but constant.
        terms = self._weighted(xp, params, lambda family, own: family._log_between(xp, lower, upper, own))
        return _log_sum(xp, terms)

    def random(self, rng: np.random.Generator, size: tuple[int, ...], *params: Value) -> Array:
        left, lives = rng.random(size), np.zeros(size)
        for share, (_, family, own) in zip(self._shares(params), self.inner(params), strict=True):
            lives, left = np.where(left >= 0, family.random(rng, size, *own), lives), left - share
        return lives

    def _present(self, params: Sequence[Value], value: Callable[..., Value], absent: float) -> list[Value]:
        """Each part's ``value(share, family, its parameters)``, or `absent` where its share is 0."""
        pairs = zip(self._shares(params), self.inner(params), strict=True)
        return [np.where(share > 0, value(share, *part[1:]), absent) for share, part in pairs]

    def tail_index(self, *params: Value) -> Value:
        return reduce(np.minimum, self._present(params, lambda _, f, own: f.tail_index(*own), np.inf))

    def moment(self, order: float, *params: Value) -> Value:
        return sum(self._present(params, lambda share, f, own: share * f.moment(order, *own), 0.0))

    def log_shares(self, lower: Array, upper: Array, params: Sequence[Array]) -> list[Array]:
        start = np.maximum(lower, 1e-300)

        def loglik(family: Family, own: Sequence[Array]) -> Array:
            return np.select(
                [upper == np.inf, lower >= upper * (1 - 1e-7)],
                [family.logsf(NUMPY, start, *own), family.logpdf(NUMPY, upper, *own)],
                family._log_between(NUMPY, start, upper, own),
            )

        terms = self._weighted(NUMPY, params, loglik)
        total = reduce(np.logaddexp, terms)
        return [term - total for term in terms]
