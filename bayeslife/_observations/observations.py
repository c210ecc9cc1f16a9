"""The one form that all observed lifetimes take."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from bayeslife._support.types import Array

NO_MODE = -1
# The fields with a value for each row: those that all data have, and those that are None where unused.
ROW_FIELDS = ("lower", "upper", "entry", "count", "mode")
OPTIONAL_FIELDS = ("seen_by", "weight", "unit", "recorded", "background")


class Kind(IntEnum):
    """What a row says about its lifetime."""

    EXACT = 0
    RIGHT = 1
    LEFT = 2
    INTERVAL = 3


class Rounding(NamedTuple):
    """How failure times were written down: to a multiple of `step`, in a `direction`."""

    step: float
    direction: Literal["nearest", "down", "up"] = "nearest"

    @property
    def _share_below(self) -> float:
        return {"nearest": 0.5, "down": 0.0, "up": 1.0}[self.direction]

    def record(self, times: Array) -> Array:
        return self.step * np.floor(times / self.step + self._share_below)

    def bounds(self, recorded: Array) -> tuple[Array, Array]:
        """The ages between which the times lay."""
        lower = recorded - self.step * self._share_below
        return np.where(lower > 1e-9 * self.step, lower, 0.0), recorded + self.step * (1 - self._share_below)


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows in input order: ``count`` units, seen from age ``entry``, failed in ``(lower, upper]``.

    A failure has ``lower == upper``, a right-censored row an infinite ``upper``, and a left-censored one
    ``lower == entry == 0``. Always ``entry <= lower``, so a unit that entered late and was found failed
    is an interval from its entry. Where there is a `unit`, rows are spells, and a unit's last one has its fate.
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
    # The age by which a unit had to fail to be in the data; it may be infinite. Always ``upper <= seen_by``.
    seen_by: Array | None = None
    # What each unit's log-likelihood is multiplied by.
    weight: Array | None = None
    # The unit that each spell belongs to, as an index into `ids`.
    unit: Array | None = None
    ids: tuple[str, ...] = ()
    # The time as it was written down, on rows that `rounding` made intervals; NaN on the others.
    recorded: Array | None = None
    rounding: Rounding | None = None
    # A known hazard from other causes, of which only the value at each row's exit is given.
    background: Array | None = None
    # The arguments other than `columns` that read a table like this one; None if they are not known.
    reading: Mapping[str, Any] | None = None
    # The names of the table's rows that were left out for a missing value.
    dropped: tuple[Any, ...] = ()
    # The rows' labels in the user's frame, where those are not simply their positions.
    row_labels: Array | None = None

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
        return (self.weighted_count > 0) & (self.failed | (self.lower > self.entry))

    @property
    def weighted_count(self) -> Array:
        """What each row's log-likelihood is multiplied by."""
        return self.count if self.weight is None else self.count * self.weight

    @cached_property
    def spell_order(self) -> Array:
        """The rows by unit and then by age."""
        return (
            np.arange(len(self))
            if self.unit is None
            else np.lexsort((self.upper, self.lower, self.entry, self.unit))
        )

    def _is_outermost(self, order: Array) -> Array:
        is_outermost = np.ones(len(self), bool)
        if self.unit is not None:
            is_outermost[order[1:]] = np.diff(self.unit[order]) != 0
        return is_outermost

    @property
    def is_first(self) -> Array:
        """Whether each row is its unit's first spell, as all are where there are no spells."""
        return self._is_outermost(self.spell_order)

    @property
    def is_last(self) -> Array:
        """Whether each row is its unit's last spell, as all are where there are no spells."""
        return self._is_outermost(self.spell_order[::-1])

    @property
    def n_units(self) -> int:
        return int((self.count if self.unit is None else self.count[self.is_last]).sum())

    @property
    def has_intervals(self) -> bool:
        """Whether any row is left- or interval-censored."""
        return bool((self.kind >= Kind.LEFT).any())

    @property
    def is_truncated(self) -> bool:
        """Whether any row, be it a later spell, starts after age 0, or is right-truncated."""
        return bool(self.entry.any()) or self.seen_by is not None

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
        return int(self.count[(self.kind == kind) & self.is_last].sum())

    def take(self, rows: Array | slice) -> "Observations":
        """The chosen rows, in the order given."""
        labels = None if self.row_labels is None else self.row_labels[rows]
        return replace(
            self, row_labels=labels, **{name: values[rows] for name, values in self.arrays().items()}
        )

    def arrays(self) -> dict[str, Any]:
        """The fields that have a value for each row."""
        fields = {name: getattr(self, name) for name in (*ROW_FIELDS, *OPTIONAL_FIELDS)}
        return {name: values for name, values in fields.items() if values is not None}

    def filled(self, name: str) -> Array:
        """A field's value for each row, also where it is unused."""
        values, unused = (
            getattr(self, name),
            {"seen_by": np.inf, "weight": 1.0, "recorded": np.nan}.get(name, 0.0),
        )
        return np.broadcast_to(unused, len(self)) if values is None else values

    def as_recorded(self) -> "Observations":
        """The rows with rounded failures as exact ones at their recorded times, which may be 0 or the entry age."""
        if self.recorded is None:
            return self
        lower, upper = (
            np.where(np.isnan(self.recorded), bound, self.recorded) for bound in (self.lower, self.upper)
        )
        return replace(self, lower=lower, upper=upper, recorded=None, rounding=None)

    def with_counts(self, count: Array) -> "Observations":
        return replace(self, count=count)

    def describe(self) -> str:
        """What was read, such as ``"38 units: 11 failures, 27 right-censored"``."""
        o = self.as_recorded()
        failures, censored = o.units(Kind.EXACT), o.units(Kind.RIGHT)
        exact = "exactly timed " * (o.has_intervals and not self.rounding)
        rounded = f" recorded to a step of {self.rounding.step:g}" if self.rounding else ""
        parts = [f"{failures} {exact}failure{'s' * (failures != 1)}{rounded}", f"{censored} right-censored"]
        extras = {
            "left-censored": o.units(Kind.LEFT),
            "interval-censored": o.units(Kind.INTERVAL),
            "entered late": int(self.count[(self.entry > 0) & self.is_first].sum()),
            "right-truncated": 0 if self.seen_by is None else int(self.count[self.seen_by < np.inf].sum()),
        }
        parts += [f"{number} {label}" for label, number in extras.items() if number]
        weighted = "" if self.weight is None else "weighted "
        spells = "" if self.unit is None else f" in {int(self.count.sum())} spells"
        return f"{self.n_units} {weighted}unit{'s' * (self.n_units != 1)}{spells}: {', '.join(parts)}"
