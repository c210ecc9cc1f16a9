"""Simulated lifetimes, and data sets observed in the way that the real one was."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import NO_MODE, Kind, Observations
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array

MOST_CELLS = 20_000_000


def _lifetimes(family: Family, rng: np.random.Generator, entry: Array, params: list[Array], n: int) -> Array:
    if not entry.any():
        return evaluate.random(family, rng, (n, len(entry)), params)
    return evaluate.conditional_quantile(family, -rng.standard_exponential((n, len(entry))), entry, params)


@dataclass(frozen=True, eq=False)
class Scheme:
    """How each unit of a data set was, or would have been, watched."""

    specification: Specification

    @cached_property
    def rows(self) -> Array:
        """Each unit's input row."""
        o = self.specification.observations
        if o.n_units > MOST_CELLS:
            raise ModelError(
                f"{o.n_units} units are too many to simulate one by one; the limit is {MOST_CELLS}."
            )
        return np.repeat(np.arange(len(o)), o.count)

    @cached_property
    def units(self) -> Observations:
        return replace(
            self.specification.observations.take(self.rows), count=np.ones(len(self.rows), np.int64)
        )

    def lifetimes(self, vectors: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A lifetime past its entry age, and its failure mode, for each parameter vector and unit."""
        family, entry, n = self.specification.family, self.units.entry, len(vectors)
        params = self.specification.settings.take(self.rows).values(vectors)
        if not family._modes():
            return _lifetimes(family, rng, entry, params, n), np.full((n, len(entry)), NO_MODE)
        by_mode = np.array(
            [_lifetimes(member, rng, entry, list(own), n) for _, member, own in family._parts(params)]
        )
        return by_mode.min(axis=0), np.where(np.isinf(by_mode).all(axis=0), NO_MODE, by_mode.argmin(axis=0))

    @cached_property
    def _withdrawal(self) -> tuple[Array, Array]:
        """The ages at which units were censored, and the product-limit cumulative hazard of being so."""
        o = self.units
        is_seen = o.is_informative
        ages, withdrawn = np.unique(o.lower[~o.failed & is_seen], return_counts=True)
        # A unit that failed at an age might not have been withdrawn then, so it is at risk only before it.
        left = np.searchsorted(np.sort(o.upper[o.failed]), ages, "right") + np.cumsum(withdrawn) - withdrawn
        at_risk = np.searchsorted(np.sort(o.entry[is_seen]), ages) - left
        return ages, np.cumsum(-np.log1p(-np.minimum(withdrawn / np.maximum(at_risk, 1), 1 - 1e-12)))

    def _follow_up(self, rng: np.random.Generator) -> Array:
        """When watching ends: as it did for a censored unit, and for a failed one a draw from what came later.

        This is the conditional bootstrap of Davison and Hinkley, "Bootstrap Methods and Their Application".
        """
        o, (ages, hazard) = self.units, self._withdrawal
        passed = np.r_[0.0, hazard][np.searchsorted(ages, o.upper)]
        later = np.r_[ages, np.inf][np.searchsorted(hazard, passed + rng.standard_exponential(len(o)))]
        return np.where(o.failed, later, o.lower)

    @cached_property
    def _schedule(self) -> Array | None:
        """The inspection ages, if all units share them: none falls inside another unit's interval."""
        o = self.units.take(self.units.kind >= Kind.LEFT)
        ages = np.unique(np.r_[0.0, o.lower, o.upper, self.units.lower[self.units.kind == Kind.RIGHT]])
        return ages if (np.searchsorted(ages, o.upper) - np.searchsorted(ages, o.lower) == 1).all() else None

    def _inspections_around(self, t: Array, end: Array) -> tuple[Array, Array]:
        """The last inspection before each age, and the first one from it on."""
        o = self.units
        if self._schedule is not None:
            after = np.maximum(np.searchsorted(self._schedule, t), 1)
            return self._schedule[after - 1], np.r_[self._schedule, np.inf][after]
        # Each unit keeps its own inspections, and goes on at the same spacing.
        is_interval = o.kind >= Kind.LEFT
        width = np.where(is_interval, o.upper - o.lower, np.median((o.upper - o.lower)[is_interval]))
        known = np.where(o.failed, o.upper, end)
        with np.errstate(invalid="ignore"):
            upper = known + np.ceil((t - known) / width) * width
        return np.where(upper - width < 1e-9 * width, 0.0, upper - width), upper

    def observe(self, t: Array, mode: Array, rng: np.random.Generator) -> Observations:
        """One replicated data set, given a lifetime and failure mode for each unit."""
        o, kind = self.units, self.units.kind
        t = np.maximum(t, np.finfo(float).tiny)
        if o.has_intervals and not np.isin(kind, [Kind.EXACT, Kind.INTERVAL]).any():
            # Each unit was looked at once.
            end = np.where(o.failed, o.upper, o.lower)
            lower, upper = np.zeros(len(o)), end
        else:
            end, lower, upper = self._follow_up(rng), t, t
            if o.has_intervals:
                share_exact = (kind == Kind.EXACT).sum() / o.failed.sum()
                is_exact = np.where(o.failed, kind == Kind.EXACT, rng.random(len(o)) < share_exact)
                before, after = self._inspections_around(t, end)
                lower, upper = np.where(is_exact, t, before), np.where(is_exact, t, np.minimum(after, end))
                end = np.where(np.isinf(upper) & np.isfinite(lower), lower, end)
        has_failed = (t <= end) & np.isfinite(t)
        # A unit that never fails and is never withdrawn is seen until the study's last recorded age.
        end = np.where(np.isinf(end), np.where(o.failed, o.upper, o.lower).max(), end)
        lower, upper = (
            np.maximum(np.where(has_failed, lower, end), o.entry),
            np.where(has_failed, upper, np.inf),
        )
        return replace(o, lower=lower, upper=upper, mode=np.where(has_failed, mode, NO_MODE), warnings=())

    def replicate(self, vectors: Array, rng: np.random.Generator) -> tuple[Array, list[Observations]]:
        """Uncensored lifetimes by vector and unit, and the data set that each vector's would have made."""
        lifetimes, modes = self.lifetimes(vectors, rng)
        return lifetimes, [self.observe(t, mode, rng) for t, mode in zip(lifetimes, modes, strict=True)]

    def dataset(self, vectors: Array, rng: np.random.Generator) -> Any:
        """`replicate` as an xarray data set."""
        import xarray

        lifetimes, replicates = self.replicate(vectors, rng)
        lower, upper, mode = (
            np.array([getattr(r, name) for r in replicates]) for name in ("lower", "upper", "mode")
        )
        arrays = {"lifetime": lifetimes, "event": np.isfinite(upper), "lower": lower, "upper": upper}
        if not self.units.has_intervals:
            arrays["time"] = lower
        if self.units.modes:
            arrays["mode"] = np.array([*self.units.modes, ""])[mode]
        variables = {name: (("draw", "unit"), values) for name, values in arrays.items()}
        variables["parameters"] = (("draw", "parameter"), vectors)
        return xarray.Dataset(
            variables, coords={"row": ("unit", self.rows), "parameter": self.specification.layout.names}
        )

    def affordable(self, draws: int | None, default: int) -> int:
        """The number of replicates to make: as asked, or by default as many as memory allows."""
        if draws is None:
            return int(np.clip(MOST_CELLS // 4 // len(self.rows), 1, default))
        if not isinstance(draws, int | np.integer) or draws < 1:
            raise ModelError(f"draws must be a whole number from 1, not {draws!r}.")
        return int(draws)
