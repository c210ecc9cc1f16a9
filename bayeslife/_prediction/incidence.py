"""The share of units that each of several competing failure modes takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayeslife._distribution import evaluate
from bayeslife._families import numerics
from bayeslife._families.base import Family
from bayeslife._families.competing import Competing
from bayeslife._maths.ops import NUMPY
from bayeslife._maths.quadrature import integrate
from bayeslife._prediction.curves import LONG_AFTER, Predictions, cumulative_hazard_after, read_age
from bayeslife._prediction.ensemble import public, read_grid
from bayeslife._prediction.population import with_columns
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array

_LOG_ODDS = np.array([-36, -16, -6, -2, 0, 2, 6, 14, 30])
_COST = 10


def _landmarks(family: Family, params: Sequence[Array], given: Array) -> Array:
    """Ages, on a new last axis, that follow the failures after `given`, however few units ever fail."""
    alive, spared = (evaluate.logsf(family, age, params)[..., None] for age in (given, LONG_AFTER))
    logq = alive + np.log1p(np.expm1(spared - alive) * special.expit(_LOG_ODDS))
    return np.exp(numerics.log_times(family, NUMPY.log1mexp(logq), logq, params))


def _between(family: Competing, params: Sequence[Array], given: float, ages: Array) -> Array:
    """The chance of failing by each mode (last axis) between consecutive ages, for a unit alive at `given`."""
    parts = list(family.parts(params))
    shifted = [evaluate.split_origin(member, own) for member, own in parts]
    # Time runs from each mode's own threshold, where its density may be unbounded.
    marks = [
        _landmarks(member, life, np.maximum(given - origin, 0.0))
        for (member, _), (origin, life) in zip(parts, shifted, strict=True)
    ]
    origins = numerics.with_last_axis([origin for origin, _ in shifted])
    log_alive, areas = evaluate.logsf(family, given, params), []
    for mode, origin in enumerate(origins):

        def integrand(x: Array, log_alive: Array, *params: Array, mode: int = mode) -> Array:
            members = list(family.parts(params))
            member, own = members.pop(mode)
            start, life = evaluate.split_origin(member, own)
            t = np.exp(x)
            others = sum(other.logsf(NUMPY, start + t, *values) for other, values in members)
            return np.exp(x + member.logpdf(NUMPY, t, *life) + others - log_alive)

        moved = np.broadcast_arrays(*(m + (o - origin) for m, o in zip(marks, origins, strict=True)))
        inner = np.log(np.maximum(np.sort(np.concatenate(moved, axis=-1)), 0.0))
        low, high = (np.log(np.maximum(t[:, None] - origin, 1e-300)) for t in (ages[:-1], ages[1:]))
        low = np.maximum(low, np.minimum(np.log(marks[mode][..., :1]), high - 40))
        inner = np.clip(inner, low, high)
        ends = [np.broadcast_to(end, inner[..., :1].shape) for end in (low, high)]
        edges = np.concatenate([ends[0], inner, ends[1]], axis=-1)
        areas.append(integrate(integrand, edges, [log_alive, *params], tolerance=1e-8))
    return np.stack(np.broadcast_arrays(*areas), axis=-1)


def incidences(family: Competing, params: Sequence[Array], given: float, times: Array) -> Array:
    """Each mode's cumulative incidence (last axis) at increasing times."""
    ages = np.r_[given, np.clip(times, given, LONG_AFTER)]
    areas = _between(family, params, given, ages)
    total = areas.sum(axis=-1, keepdims=True)
    # Quadrature only shares out the system's failures, so that the modes add up to them exactly.
    failed = np.diff(-np.expm1(-cumulative_hazard_after(given)(family, params, ages)))
    shares = np.where(total > 0, areas / total, 1 / len(family.modes))
    return np.clip(np.cumsum(failed[..., None] * shares, axis=-2), 0.0, 1.0)


class Incidence(Predictions):
    """Predictions by failure mode."""

    def _failure_modes(self) -> list[str]:
        family = self._members()[0].specification.family
        if not isinstance(family, Competing):
            raise ModelError(
                "This model has no failure modes. Fit it with mode=, the column with each failure's cause."
            )
        return list(family.modes)

    def cumulative_incidence(
        self, times: ArrayLike, newdata: Any = None, given: float = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """The probability of having failed by each mode, while the other modes compete for the unit.

        Parameters
        ----------
        times : float or array-like
            Ages. At infinity it is the share of units that each mode takes in the end.
        newdata, given, level
            As for `survival`.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``lower`` and ``upper`` by row, ``time`` and ``mode``. The modes add up to one
            minus the survival in an estimate and in each draw, so a posterior's medians nearly do.
        """
        modes, age, grid = self._failure_modes(), read_age(given), read_grid("times", times)

        def quantity(family: Family, params: Sequence[Array], pairs: Array) -> Array:
            assert isinstance(family, Competing)
            ordered, place = np.unique(grid[pairs // len(modes)], return_inverse=True)
            return incidences(family, params, age, ordered)[..., place, pairs % len(modes)]

        pairs = np.arange(len(grid) * len(modes))
        frame = public(self._predict(quantity, newdata, "time", pairs, level, "logit", _COST))
        time, mode = np.divmod(frame["time"].to_numpy(), len(modes))
        answers = {name: frame.pop(name) for name in ("estimate", "lower", "upper")}
        return with_columns(frame.assign(time=grid[time]), mode=np.array(modes)[mode], **answers)
