"""Straighten a posterior by moving in a quantile and a spread of the lifetime, not in scale and shape.

Data pin down where lifetimes lie and how widely. A flexible family reaches the same answer along a long
curved ridge of its own parameters, and heavy censoring makes a funnel of even the Weibull's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeslife._families.base import Family
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._parameters.blocks import Block
from bayeslife._support.types import Array, Value


@dataclass(frozen=True, eq=False)
class QuantileCoordinates:
    """New coordinates for two standard values, called an anchor since one quantile holds them in place.

    The exponent's becomes minus the log spread, and the scale's the distance of one log quantile from
    `centre`, in spreads.
    """

    blocks: Sequence[Block]
    # From the linked values to the log quantile and the spread at scale and exponent 1.
    shape: Program
    location: int
    exponent: int | None
    sign: float
    centre: float = 0.0

    @classmethod
    def of(
        cls, family: Family, blocks: Sequence[Block], top: float, level: float | None
    ) -> "QuantileCoordinates | None":
        """The anchor at probability ``level * top``, if the family has the closed forms for one.

        With no level, the scale itself is anchored, which suits a light tail that ends at the last failure.
        """
        family, own = family._structure.unmodified(blocks)
        top = 0.95 if any(b.parameter.role == "probability" for b in blocks[len(own) :]) else top
        locations = [b for b in own if b.parameter.is_location]
        if len(locations) != 1:
            return None
        # The anchor is the baseline's, where a ratio is 1 and there is no extra age.
        is_neutral = [b.parameter.role in ("log_ratio", "carried") for b in own]
        blocks, [location] = [b for b, flag in zip(own, is_neutral, strict=True) if not flag], locations
        others = [b for b in blocks if b is not location]
        has_level = not location.is_fixed[0] and (location.has_intercept or location.design is None)
        is_simple = all(b.design is None and b.parameter.role not in ("time", "probability") for b in others)
        if not (has_level and is_simple) or location.parameter.role == "log_hazard":
            return None
        exponent = next((b for b in others if "exponent" in b.parameter.role and b.basis.size), None)
        xp = Trace()
        linked = xp.inputs(len(blocks))
        sign = -1.0 if exponent and exponent.parameter.role == "inverse_exponent" else 1.0
        place = exponent.standard.start if exponent else None
        if level is None:
            shape = Program(xp, linked, [0.0, 1.0])
            return cls(blocks, shape, location.standard.start, place, sign) if exponent else None
        free = {b: u for b, u in zip(blocks, linked, strict=True) if b not in (location, exponent)}
        unit = [b.link.inverse(xp, free.get(b, 0.0)) for b in own]
        try:
            with np.errstate(all="ignore"):
                low, high, anchor = (
                    xp.log(family.quantile(xp, np.log(p), np.log1p(-p), *unit))
                    for p in top * np.array([0.15, 0.85, level])
                )
            xp.gradient(anchor + high - low, linked)
        except (NotImplementedError, KeyError):
            return None
        if family.tail_index(*[np.array(-1.0 if b.parameter.role == "real" else 1.0) for b in own]) == 0:
            # Some quantiles are infinite.
            return None
        shape = Program(xp, linked, [anchor, high - low])
        return cls(blocks, shape, location.standard.start, place, sign)

    @property
    def positions(self) -> set[int]:
        """The standard values that it reads or replaces."""
        return {j for block in self.blocks for j in range(block.standard.start, block.standard.stop)}

    def _shape(self, xp: Ops, values: Sequence[Value]) -> list[Value]:
        return self.shape.replay(xp, [sum(values[b.standard][:1], float(b.origin[0])) for b in self.blocks])

    def release(self, xp: Ops, values: list[Value]) -> Value:
        """Turn anchored values into standard ones, in place, and return the log Jacobian."""
        quantile, spread = self._shape(xp, values)
        if self.exponent is not None:
            log_exponent = values[self.exponent] + xp.log(spread)
            quantile, spread = quantile * xp.exp(-log_exponent), xp.exp(-values[self.exponent])
            values[self.exponent] = self.sign * log_exponent
        values[self.location] = self.centre + spread * values[self.location] - quantile
        return xp.log(spread)

    def _measure(self, standard: Array) -> tuple[Array, Array]:
        quantile, spread = self._shape(NUMPY, list(standard.T))
        factor = 1.0 if self.exponent is None else np.exp(-self.sign * standard[:, self.exponent])
        return standard[:, self.location] + quantile * factor, spread * factor

    def centred(self, standard: Array) -> "QuantileCoordinates":
        """The anchor whose quantile is measured from its value at this point."""
        return replace(self, centre=float(self._measure(standard[None])[0][0]))

    def hold(self, points: Array) -> None:
        """Turn standard values, one point a row, into anchored ones, in place."""
        quantile, spread = self._measure(points)
        points[:, self.location] = (quantile - self.centre) / spread
        if self.exponent is not None:
            points[:, self.exponent] = -np.log(spread)
