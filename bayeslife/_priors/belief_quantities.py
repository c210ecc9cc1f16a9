"""What a belief is about, as a function of the parameters on an unbounded scale, for any back end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._formulas.design import Covariates
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._maths.trace import Trace
from bayeslife._parameters.covariate_patterns import CovariatePatterns
from bayeslife._parameters.layout import Layout
from bayeslife._parameters.links import IDENTITY, LOG, Link
from bayeslife._priors.belief import LIVES, Belief
from bayeslife._priors.spread import closed_log_quantile
from bayeslife._support.errors import DataError, ModelError
from bayeslife._support.types import Array, Value
from bayeslife._tables import read_table

# The mean's integral runs over these log times about the believed mean, on nodes that crowd near it.
_MEAN_SPAN, _MEAN_NODES = (-7.0, 25.0), 44
_FAR = 1e5


@dataclass(frozen=True)
class Setting:
    """One set of covariates: for each of the family's blocks, its row of the design and its offset."""

    rows: tuple[tuple[tuple[float, ...], float], ...]

    @classmethod
    def at_means(cls, layout: Layout) -> "Setting":
        return cls(tuple((tuple(block.means), block.mean_offset) for block in layout.family_blocks))

    @classmethod
    def of(cls, patterns: CovariatePatterns) -> "Setting":
        """The first of some patterns, without its group effects."""
        return cls(
            tuple(
                (
                    (1.0,) if matrix is None else tuple(matrix[0].tolist()),
                    0.0 if offset is None else float(offset[0]),
                )
                for matrix, offset in zip(patterns.matrices, patterns.offsets, strict=True)
            )
        )

    def values(self, xp: Ops, layout: Layout, reported: Sequence[Value]) -> list[Value]:
        """The family's parameters here."""
        predictors = [
            sum((w * v for w, v in zip(row, reported[block.reported], strict=True)), offset)
            for (row, offset), block in zip(self.rows, layout.family_blocks, strict=True)
        ]
        return layout.row_values(xp, predictors)


def _setting(belief: Belief, layout: Layout, covariates: Covariates) -> Setting:
    if belief.newdata is None:
        if any(parameter.role == "known" for parameter in layout.family.parameters):
            raise ModelError(
                f"With a life table, the belief {belief} needs newdata= to say whose life it is."
            )
        return Setting.at_means(layout)
    if named := [
        name for name in covariates.groups if name in belief.newdata and name not in covariates.frame
    ]:
        raise ModelError(f"A belief is about a typical group, so its newdata must leave out {named[0]!r}.")
    if not len(covariates.frame.columns):
        raise ModelError(f"The belief {belief} has newdata, but the model has no covariates.")
    try:
        table = read_table({name: [value] for name, value in belief.newdata.items()})
        return Setting.of(CovariatePatterns.of(layout, covariates.like(table)))
    except DataError as error:
        raise DataError(f"In the newdata of the belief {belief}: {error}") from None


def _log_cumulative_hazard(xp: Ops, family: Family, t: Value, params: Sequence[Value]) -> Value:
    value = xp.log_neg_log(family.logsf(xp, t, *params), family.logcdf(xp, t, *params))
    return xp.clip(value, -_FAR, _FAR)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A belief's quantity: a parameter at some `position`, or a life at some `setting`."""

    belief: Belief
    family: Family
    link: Link = LOG
    position: int | None = None
    setting: Setting | None = None

    @classmethod
    def of(cls, belief: Belief, layout: Layout, covariates: Covariates) -> "Quantity":
        if belief.quantity in LIVES:
            quantity = cls(belief, layout.family, setting=_setting(belief, layout, covariates))
        else:
            layout.require(belief.quantity, "A belief")
            i = layout.names.index(belief.quantity)
            is_threshold = i in (b.reported.start for b in layout.blocks if b.parameter.role == "threshold")
            quantity = cls(belief, layout.family, LOG if is_threshold else layout.links[i], i)
            (low, high), (least, most) = belief.between, quantity.link.range
            if (
                (low < least and np.isfinite(low))
                or (high > most and np.isfinite(high))
                or low >= most
                or high <= least
            ):
                raise ModelError(
                    f"The belief {belief} reaches past the possible range, {least:g} to {most:g}."
                )
        if np.isinf(quantity.limits).all():
            raise ModelError(f"The belief {belief} covers every possible value, so it says nothing.")
        return quantity

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The believed range on the scale of `value`; an open end is infinite."""
        ends = np.clip(self.belief.between, *self.link.range)
        with np.errstate(divide="ignore"):
            linked = -np.log(-np.log(ends)) if self.belief.quantity == "survival" else self.link(ends)
        low, high = sorted(linked.tolist())
        return low, high

    @property
    def is_two_sided(self) -> bool:
        return bool(np.isfinite(self.limits).all())

    @property
    def middle(self) -> float:
        """The middle of the range, or its one end."""
        return float(np.mean([end for end in self.limits if np.isfinite(end)]))

    @property
    def half_width(self) -> float:
        return (self.limits[1] - self.limits[0]) / 2

    @property
    def is_coefficient(self) -> bool:
        return self.link == IDENTITY

    @cached_property
    def share(self) -> float:
        """The share that has failed, about, at the age that a belief about life concerns."""
        if self.belief.quantity == "survival":
            return float(-np.expm1(-np.exp(-self.middle)))
        return self.belief.at or 0.5

    @cached_property
    def has_closed_quantile(self) -> bool:
        xp = Trace()
        return (
            closed_log_quantile(xp, self.family, self.share, xp.inputs(len(self.family.parameters)))
            is not None
        )

    def params(self, xp: Ops, layout: Layout, reported: Sequence[Value]) -> list[Value]:
        assert self.setting is not None
        return self.setting.values(xp, layout, reported)

    def log_quantile(self, xp: Ops, params: Sequence[Value]) -> Value:
        """At `share`, for a family that `has_closed_quantile`."""
        quantile = self.family.quantile(xp, math.log(self.share), math.log1p(-self.share), *params)
        return xp.clip(xp.log(quantile), -_FAR, _FAR)

    def value(self, xp: Ops, layout: Layout, linked: Sequence[Value]) -> Value:
        """A number that lies within the `limits` where the quantity lies in the believed range."""
        if self.position is not None and layout.links[self.position] == self.link:
            return linked[self.position]
        reported = layout.natural(xp, linked[: len(layout.main_names)])
        if self.position is not None:
            return xp.log(reported[self.position])
        params = self.params(xp, layout, reported)
        if self.belief.quantity == "survival":
            return -_log_cumulative_hazard(xp, self.family, self.belief.at, params)
        if self.belief.quantity == "mean":
            return self._log_mean(xp, params)
        return self.log_quantile(xp, params) if self.has_closed_quantile else self._secant(xp, params)

    def values(self, layout: Layout, reported: Array) -> Array:
        """`value` for each row of reported values."""
        with np.errstate(all="ignore"):
            return self.value(NUMPY, layout, list(layout.relink(reported).T)) + np.zeros(len(reported))

    def plain(self, layout: Layout, reported: Array) -> Array:
        """The quantity itself, for each row of reported values."""
        if self.position is not None:
            return reported[:, self.position]
        with np.errstate(all="ignore"):
            params = self.params(NUMPY, layout, list(reported.T))
            if self.belief.quantity == "survival":
                return np.exp(evaluate.logsf(self.family, self.belief.at, params))
        if self.belief.quantity == "mean":
            return evaluate.moment(self.family, 1.0, params)
        return evaluate.quantile(self.family, math.log(self.share), math.log1p(-self.share), params)

    def _secant(self, xp: Ops, params: Sequence[Value]) -> Value:
        """The log quantile as read from the straight line on Weibull paper between the range's ends.

        That is exact at those ends, which is all that a belief needs.
        """
        low, high = self.limits if self.is_two_sided else (self.middle, self.middle + 1)
        start, gap = self.family._support_start(xp, params), math.exp(high) - math.exp(low)
        target = math.log(-math.log1p(-self.share))

        def excess(end: float, k: int) -> Value:
            # Nothing fails before a threshold, so the line starts just after it, and short of the quantile.
            age = start + xp.maximum(math.exp(end) - start, k * 1e-6 * gap)
            value = _log_cumulative_hazard(xp, self.family, age, params) - target
            return xp.where(start < math.exp(end), value, xp.minimum(value, -1 / k))

        early, late = excess(low, 1), excess(high, 2)
        return low - (high - low) * early / xp.maximum(late - early, 1e-9)

    def _log_mean(self, xp: Ops, params: Sequence[Value]) -> Value:
        """By the trapezium rule on the survival curve, and a power law beyond. It soars where there is no mean."""
        width = min(self.half_width, 0.4)
        low, high = np.arcsinh(np.array(_MEAN_SPAN) / width)
        steps, step = np.linspace(low, high, _MEAN_NODES, retstep=True)
        log_times, log_weights = self.middle + width * np.sinh(steps), np.log(step * width * np.cosh(steps))
        logs = [self._log_survival(xp, math.exp(x), params) for x in log_times.tolist()]
        terms = [value + shift for value, shift in zip(logs, (log_times + log_weights).tolist(), strict=True)]
        index = (logs[-2] - logs[-1]) / float(log_times[-1] - log_times[-2])
        beyond = float(log_times[-1]) + logs[-1] - xp.log(xp.maximum(index - 1, 1e-3))
        steepness = xp.where(logs[-1] > -_FAR, 3e4 * xp.maximum(1 - index, 0.0), 0.0)
        return reduce(xp.logaddexp, [*terms, beyond + steepness])

    def _log_survival(self, xp: Ops, t: float, params: Sequence[Value]) -> Value:
        value = self.family.logsf(xp, t, *params)
        is_held = value > -_FAR
        if not xp.numeric:
            # Where the formula overflows, so does its derivative, even if the result is thrown away.
            value = self.family.logsf(xp, xp.where(is_held, t, 1e-3 * math.exp(self.middle)), *params)
        return xp.where(is_held, value, -_FAR)
