"""From rows to units: a row with a count is several, and with ``id=`` several rows are one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslife._observations.observations import Observations
from bayeslife._support.types import Array


@dataclass(frozen=True, eq=False)
class Paths:
    """Some units' spells. `rows` has each unit's together and in order of age, and `starts` where they begin."""

    rows: Array
    starts: Array

    @classmethod
    def of(cls, o: Observations) -> "Paths":
        """A path for each row that ends one, in those rows' order."""
        order = o.spell_order
        paths = cls(order, np.flatnonzero(o.is_first[order]))
        return paths if o.unit is None else paths.take(np.argsort(paths.last))

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.starts, append=len(self.rows))

    @property
    def first(self) -> Array:
        return self.rows[self.starts]

    @property
    def last(self) -> Array:
        return self.rows[self.starts + self.lengths - 1]

    def take(self, units: Array | slice) -> "Paths":
        lengths = self.lengths[units]
        starts = np.cumsum(lengths) - lengths
        places = np.arange(lengths.sum()) + np.repeat(self.starts[units] - starts, lengths)
        return Paths(self.rows[places], starts)

    def by_spell(self, values: Array) -> Array:
        """Each unit's value, at each of its spells."""
        return np.repeat(values, self.lengths, axis=-1)

    def total(self, values: Array, axis: int = -1) -> Array:
        """Each unit's sum of values given by spell."""
        return values if len(self) == len(self.rows) else np.add.reduceat(values, self.starts, axis)


def unit_counts(o: Observations) -> Array:
    """The units that say something and end at each row."""
    if o.unit is None:
        return o.count * o.is_informative
    return o.count * o.is_last * (np.bincount(o.unit, o.is_informative) > 0)[o.unit]


def effective_counts(o: Observations) -> Array:
    """`unit_counts` by weight, scaled to add up to the number of equal units that would say as much."""
    counts = unit_counts(o)
    return counts if o.weight is None else counts * o.weight * (counts @ o.weight) / (counts @ o.weight**2)
