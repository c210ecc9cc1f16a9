"""How widely a family's log lifetimes spread, as a function of its parameters.

An effect on the log of the time matters in proportion to this: for the Weibull it is 1 / shape, and a slope
divided by it is a log hazard ratio.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeslife._families.base import Family
from bayeslife._maths.ops import Ops
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._parameters.blocks import Block, part_of
from bayeslife._parameters.layout import Layout
from bayeslife._priors.parameter_prior import Linked
from bayeslife._support.types import Value

# Low quantiles, since censored data say little of the high ones.
_LOW, _HIGH = 0.05, 0.4
_WEIBULL_GAP = math.log(math.log1p(-_HIGH) / math.log1p(-_LOW))
_FORMULAS = {"exponential": "", "weibull": "1 / {}shape"}
_ITERATIVE = ("gammaincinv", "gammainccinv", "betaincinv")


def closed_log_quantile(xp: Trace, family: Family, p: float, params: Sequence[Value]) -> Value | None:
    """The log quantile, if the family has a formula for it that is quick and can be differentiated."""
    try:
        with np.errstate(all="ignore"):
            value = xp.log(family.quantile(xp, math.log(p), math.log1p(-p), *params))
    except NotImplementedError:
        return None
    return None if any(node.name in _ITERATIVE for node in xp.ancestors([value])) else value


@dataclass(frozen=True)
class Spread:
    """The log spread, as a program of the linked values at some positions."""

    positions: list[int]
    program: Program
    # The spread as a reader would write it; empty if it is 1.
    formula: str

    @classmethod
    def of(cls, layout: Layout, location: int | None) -> "Spread":
        """For the part of the family whose scale is the block at `location`; 1 where that is not known."""
        xp = Trace()
        linked = xp.inputs(len(layout.main_names))
        value, formula = (0.0, "") if location is None else _log_spread(xp, layout, location, linked)
        value = xp.clip(value, -7.0, 3.0)
        used = set(xp.ancestors([value]))
        positions = [i for i, node in enumerate(linked) if node in used]
        return cls(positions, Program(xp, [linked[i] for i in positions], [value]), formula)

    def __call__(self, xp: Ops, linked: Linked) -> Value:
        [value] = self.program.replay(xp, [linked[i] for i in self.positions])
        # Far out in a prior's tails, a quantile can overflow.
        return xp.where(xp.equal(value, value), value, 3.0) if self.positions else value


def _log_spread(xp: Trace, layout: Layout, location: int, linked: Linked) -> tuple[Value, str]:
    """Its value, and the spread's formula."""
    blocks = layout.family_blocks
    if not blocks[location].parameter.is_location or blocks[location].parameter.role == "log_hazard":
        return 0.0, ""
    own = [block for block in blocks if part_of(block.parameter) == part_of(blocks[location].parameter)]
    for block in own:
        if block.parameter._is_growth and block.design is None:
            formula = f"1 / sqrt(1 + asinh({block.names[0]})^2)"
            return -0.5 * xp.log1p(block.at_means(linked) ** 2), formula
    parts = layout.family._structure.parts(blocks)
    part = next((part for part in parts if blocks[location] in part.values), None)
    if part and sum(block.parameter.is_location for block in part.values) == 1:
        unit = [_at_unit_scale(xp, block, linked) for block in part.values]
        low, high = (closed_log_quantile(xp, part.family, p, unit) for p in (_LOW, _HIGH))
        if low is not None:
            formula = _FORMULAS.get(part.family.name, f"log(B40 life / B5 life) / {_WEIBULL_GAP:.4g}")
            return xp.log((high - low) / _WEIBULL_GAP), formula.format(part.prefix)
    powers = {"exponent": -1.0, "inverse_exponent": 1.0}
    power, block = max(
        ((powers.get(b.parameter.role, b.parameter._widens), b) for b in own), key=lambda pair: abs(pair[0])
    )
    return power * block.at_means(linked), f"{block.parameter.name}^{power:g}" if power else ""


def _at_unit_scale(xp: Ops, block: Block, linked: Linked) -> Value:
    """The parameter's value at scale 1, for those units that fail, from the age at which they can."""
    parameter = block.parameter
    if parameter.role == "threshold" or parameter._is_derived or parameter.name.rpartition(":")[2] == "cure":
        return 0.0
    return block.link.inverse(xp, 0.0 if parameter.is_location else block.at_means(linked))
