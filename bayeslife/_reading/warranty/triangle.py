"""A warranty chart's returns by age, and what the shape and size of its counts show."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslife._support.types import Array

# Where this many returns are expected, there are none once in a thousand times.
TOO_MANY = 7.0


class Triangle(NamedTuple):
    """Returns by shipment (rows) and by band of age (columns), which lie between the `edges`."""

    returns: Array
    edges: Array
    # The age to which each shipment was watched; negative for one that is only planned.
    reached: Array
    # The age after which all rows are empty, though the calendar goes on, if there is one.
    warranty: float | None = None

    @property
    def is_watched(self) -> Array:
        return self.edges[1:] <= self.reached[:, None]


def row_ends(is_marked: Array) -> tuple[Array, Array]:
    """The position of each row's first marked cell, and of the one after its last. With none: the width, and 0."""
    width, has_any = is_marked.shape[1], is_marked.any(axis=1)
    first, last = is_marked.argmax(axis=1), width - is_marked[:, ::-1].argmax(axis=1)
    return np.where(has_any, first, width), np.where(has_any, last, 0)


def has_gaps(returns: Array) -> bool:
    """Whether some row has an empty cell between filled ones, which shows that zeros are left empty."""
    first, stop = row_ends(is_filled := ~np.isnan(returns))
    return bool((stop - first > is_filled.sum(axis=1)).any())


def stops_dead(returns: Array, exposure: Array) -> int:
    """The position after which there are no returns, if that is too abrupt to be chance; otherwise 0."""
    stop = int(row_ends(returns[None] > 0)[1][0])
    span = (stop + 1) // 2
    before, after = exposure[stop - span : stop].sum(), exposure[stop : stop + span].sum()
    # At a steady rate, each return of these two spans falls in the first with its share of the exposure.
    return stop if stop and returns[stop - span : stop].sum() * np.log1p(after / before) > TOO_MANY else 0


def expected_returns(returns: Array, sizes: Array, is_known: Array) -> Array:
    """Each cell's returns at the rate of the known cells of its age or, with none, of the nearest age."""
    sizes = np.nan_to_num(sizes)
    with np.errstate(invalid="ignore"):
        rates = pd.Series((returns * is_known).sum(axis=0) / (sizes @ is_known))
    return sizes[:, None] * rates.ffill().bfill().fillna(0).to_numpy()
