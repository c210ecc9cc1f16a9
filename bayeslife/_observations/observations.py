"""The one form that all observed lifetimes take."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from bayeslife._support.types import Array

NO_MODE = -1


class Kind(IntEnum):
    """What a row says about its lifetime."""

    EXACT = 0
    RIGHT = 1
    LEFT = 2
    INTERVAL = 3


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows in input order: ``count`` units, seen from age ``entry``, failed in ``(lower, upper]``.

    A failure has ``lower == upper``, a right-censored row an infinite ``upper``, and a left-censored one
    ``lower == entry == 0``. Always ``entry <= lower``, so a unit that entered late and was found failed
    is an interval from its entry.
    """

    lower: Array
    upper: Array
    entry: Array
    count: Array
    # An index into `modes`; NO_MODE where the row is censored or its cause is unknown.
    mode: Array
    modes: tuple[str, ...] = ()
    # The column that each argument ("time", "event", ...) was read from.
    columns: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def right_censored(cls, time: Array, failed: Array) -> "Observations":
        """One unit a row, from arrays that need no checks."""
        n = len(time)
        return cls(time, np.where(failed, time, np.inf), np.zeros(n), np.ones(n, int), np.full(n, NO_MODE))

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def kind(self) -> Array:
        """Each row's `Kind`."""
        kind = np.full(len(self), Kind.INTERVAL, dtype=np.int8)
        kind[self.lower == 0] = Kind.LEFT
        kind[self.lower == self.upper] = Kind.EXACT
        kind[np.isinf(self.upper)] = Kind.RIGHT
        return kind

    @property
    def failed(self) -> Array:
        """Whether each row's units are known to have failed."""
        return np.isfinite(self.upper)

    @property
    def is_informative(self) -> Array:
        """Whether each row says anything: it has units, and they were not censored on entry."""
        return (self.count > 0) & (self.failed | (self.lower > self.entry))

    @property
    def n_units(self) -> int:
        return int(self.count.sum())

    @property
    def has_intervals(self) -> bool:
        """Whether any row is left- or interval-censored."""
        return bool((self.kind >= Kind.LEFT).any())

    @property
    def is_truncated(self) -> bool:
        return bool(self.entry.any())

    @property
    def first_entry(self) -> float:
        """The age from which any unit was watched. The data show only what happens to those alive then."""
        entries = self.entry[self.is_informative]
        return float(entries.min()) if len(entries) else 0.0

    @property
    def rough_ages(self) -> Array:
        """One age for each row: where it was censored, or the middle of its failure's interval."""
        return np.where(self.failed, (self.lower + self.upper) / 2, self.lower)

    @property
    def recorded_ages(self) -> Array:
        """The informative rows' bounds that are above 0 and finite."""
        o = self.informative()
        return np.r_[o.lower[o.lower > 0], o.upper[o.failed & (o.upper > 0)]]

    def informative(self) -> "Observations":
        """The rows that say something."""
        keep = self.is_informative
        return self if keep.all() else self.take(keep)

    def units(self, kind: Kind) -> int:
        """The number of units of one kind."""
        return int(self.count[self.kind == kind].sum())

    def take(self, rows: Array | slice) -> "Observations":
        """The chosen rows, in the order given."""
        arrays = {name: getattr(self, name)[rows] for name in ("lower", "upper", "entry", "count", "mode")}
        return replace(self, **arrays)

    def with_counts(self, count: Array) -> "Observations":
        return replace(self, count=count)

    def describe(self) -> str:
        """What was read, such as ``"38 units: 11 failures, 27 right-censored"``."""
        failures, censored = self.units(Kind.EXACT), self.units(Kind.RIGHT)
        exact = "exactly timed " * self.has_intervals
        parts = [f"{failures} {exact}failure{'s' * (failures != 1)}", f"{censored} right-censored"]
        extras = {
            "left-censored": self.units(Kind.LEFT),
            "interval-censored": self.units(Kind.INTERVAL),
            "entered late": int(self.count[self.entry > 0].sum()),
        }
        parts += [f"{number} {label}" for label, number in extras.items() if number]
        return f"{self.n_units} unit{'s' * (self.n_units != 1)}: {', '.join(parts)}"
