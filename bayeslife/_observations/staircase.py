"""Placing a warranty chart's cells: at which age each return came, and how long each shipment was watched."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslife._observations.chart import Chart
from bayeslife._observations.chart_labels import (
    MONTH,
    Numbers,
    Periods,
    age_bands,
    read_numbered,
    read_periods,
)
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array

# Where this many returns are expected, there are none once in a thousand times.
_TOO_MANY = 7.0
_MOST_PERIODS = 20_000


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


def place(chart: Chart, warnings: list[str]) -> Triangle:
    """The chart by age, from what its labels say and, where they are silent, from the shape of its cells."""
    if np.isnan(chart.returns).all():
        raise DataError("The chart's periods are all empty. Write 0 for a period with no returns.")
    rows = (chart.when or chart.names).values.tolist()
    shipped = read_periods(rows, chart.headings) if chart.when else None
    returned = read_periods(chart.headings, rows)
    for labels in [rows] * bool(chart.when and not shipped) + [chart.headings] * (not returned):
        unread = [cell for cell in labels if not read_periods([cell])]
        if 0 < len(unread) < len(labels) / 2:
            warnings.append(
                f"The label {str(unread[0])!r} is not a period like the others, so they were all placed by their "
                "order alone, one period apart. Correct it."
            )
    if returned:
        columns, places = _on_calendar(chart, returned, shipped)
        return _by_calendar(chart, columns, places, None, warnings)

    numbers, counted = read_numbered(chart.headings), None if shipped else read_numbered(rows)
    # Rows such as M1, M2 count periods if the columns do so alike. Otherwise they only name lots.
    if not chart.when and not (numbers and counted and numbers.unit and numbers.unit == counted.unit):
        counted = None
    steps, columns = _steps(shipped, counted), np.arange(len(chart.periods))
    if (numbers and numbers.are_ages) or _is_by_age(chart.returns, steps, numbers):
        is_unnamed = all(heading.startswith("column ") for heading in chart.headings)
        if not numbers and any(map(str.isdigit, "".join(chart.headings))):
            raise DataError(
                f"The columns {', '.join(map(repr, chart.headings[:6]))} cannot all be read as ages in service, or "
                "as periods of the calendar. Name them alike, as in '3 MIS', '4-6 months' or '2024-03'."
            )
        if not numbers or is_unnamed:
            numbers = Numbers(columns + 1.0, columns + 1.0, None, True)
        return _by_age(chart, numbers, shipped, steps, warnings)
    if numbers and _is_rising(numbers.first):
        if counted and steps is not None and abs(counted.first.min() - numbers.first[0]) <= 1:
            columns, places = ((own.first - numbers.first[0]).astype(int) for own in (numbers, counted))
            return _by_calendar(chart, columns, places, None, warnings)
        columns = _in_steps(numbers.first)
    return _by_calendar(chart, columns, None, steps, warnings)


def _is_rising(numbers: Array) -> bool:
    """Whether numbers count periods, unlike 52, 1, 2 or 202452, 202501."""
    steps = np.diff(numbers)
    return bool(((steps > 0) & (steps < 40)).all() and (numbers % 1 == 0).all())


def _in_steps(numbers: Array) -> Array:
    offsets = (numbers - numbers.min()).astype(int)
    return offsets // max(np.gcd.reduce(offsets), 1)


def _steps(shipped: Periods | None, counted: Numbers | None) -> Array | None:
    """How many periods after the first each shipment came, if the rows' labels say."""
    if shipped:
        days = np.asarray((shipped.starts - shipped.starts.min()).days)
        return _in_steps(shipped.months if _is_monthly(shipped) else days)
    ordered = None if counted is None else np.unique(counted.first)
    if counted is None or ordered is None or not _is_rising(ordered):
        return None
    # Numbers that start again, as those of months do, give no order.
    return _in_steps(counted.first) if len(set(np.sign(np.diff(counted.first))) - {0}) < 2 else None


def _is_monthly(periods: Periods) -> bool:
    """Whether periods are whole months apart, and not a number of days, such as 28."""
    days, months = np.diff(np.unique(periods.starts)), np.diff(np.unique(periods.months))
    is_apart = len(days) == len(months) and (days >= np.timedelta64(28, "D")).all()
    return periods.days >= MONTH or bool(is_apart and (len(set(months)) == 1 or len(set(days)) > 1))


def _ends(is_marked: Array) -> tuple[Array, Array]:
    """The position of each row's first marked cell, and of the one after its last. With none: the width, and 0."""
    width, has_any = is_marked.shape[1], is_marked.any(axis=1)
    first, last = is_marked.argmax(axis=1), width - is_marked[:, ::-1].argmax(axis=1)
    return np.where(has_any, first, width), np.where(has_any, last, 0)


def _has_gaps(returns: Array) -> bool:
    """Whether some row has an empty cell between filled ones, which shows that zeros are left empty."""
    first, stop = _ends(is_filled := ~np.isnan(returns))
    return bool((stop - first > is_filled.sum(axis=1)).any())


def _is_by_age(returns: Array, steps: Array | None, numbers: Numbers | None) -> bool:
    """Whether later shipments end early, as they do by age, and do not start late, as they do by the calendar."""
    if numbers and (len(returns) == 1 or (np.diff(numbers.first) > 1).all()):
        return bool((np.diff(numbers.first) > 1).any())
    is_filled, order = ~np.isnan(returns), np.arange(len(returns))
    width = _ends(is_filled)[1].max()
    for starts in [order, order[::-1]] if steps is None else [np.unique(steps, return_inverse=True)[1]]:
        first, stop, own = (each[(returns > 0).any(axis=1)] for each in (*_ends(returns > 0), starts))
        suits_age, suits_calendar = (stop <= width - own).all(), (first >= own).all()
        if suits_age != suits_calendar and (is_filled.all() or suits_age or _ends(is_filled)[0].any()):
            return bool(suits_age)
        if suits_age:
            break
    # The returns suit both readings or neither, so the empty cells decide.
    first, stop = (ends[is_filled.any(axis=1)] for ends in _ends(is_filled))
    lead = (width - stop).sum() - first.sum()
    return bool(lead > 0 or (lead == 0 and not suits_calendar))


def _on_calendar(chart: Chart, returned: Periods, shipped: Periods | None) -> tuple[Array, Array | None]:
    """The place of each column and each shipment, in periods from the first column."""
    is_monthly = _is_monthly(returned) if len(returned.starts) > 1 or not shipped else _is_monthly(shipped)

    def counted(periods: Periods) -> Array:
        origin = returned.starts.min()
        return (
            periods.months - returned.months.min()
            if is_monthly
            else np.asarray((periods.starts - origin).days)
        )

    columns, unit = counted(returned), MONTH if is_monthly else 1.0
    gaps = np.diff(
        np.unique(columns if len(columns) > 1 or not shipped else np.r_[columns, counted(shipped)])
    )
    # A label such as 2024-04 may stand for the quarter that it begins.
    step = round(returned.days / unit) if returned.days not in (0, MONTH) else int(min(gaps, default=1))
    is_uneven = (columns % step > 0) | pd.Index(columns).duplicated()
    if is_uneven.any():
        raise DataError(
            f"{chart.periods[is_uneven.argmax()].title} is not one period after the last, nor a whole number of "
            "them. Give each period one column."
        )
    if shipped is None:
        return columns // step, None
    if shipped.days > step * unit + 1:
        raise DataError(
            "The shipments' periods are longer than the returns', so the ages of the returns are unknown. Add up "
            "the returns by the shipments' periods."
        )
    starts = counted(shipped)
    if not (shipped.has_years and returned.has_years):
        # The year is the one that puts the first shipment nearest the first column, and none after its returns.
        starts = starts - starts.min() + (starts.min() + 1) % 12 - 1
        earliest = np.where(chart.returns > 0, columns, np.inf).min(axis=1)
        starts = starts - 12 * np.ceil(np.maximum(starts - earliest, 0) / 12).astype(int)
    return columns // step, starts // step


def _starts_by_shape(chart: Chart, columns: Array, steps: Array | None, warnings: list[str]) -> Array:
    """Each shipment's first period, where the rows' labels do not name the columns' periods."""
    returns = chart.returns[:, np.argsort(columns)]
    places = np.r_[np.sort(columns), columns.max() + 1]
    first, first_return = (places[_ends(is_marked)[0]] for is_marked in (~np.isnan(returns), returns > 0))
    is_empty, has_returns = np.isnan(returns).all(axis=1), (returns > 0).any(axis=1)
    order = np.arange(len(returns))
    forward, backward = ((own > first_return)[has_returns].sum() for own in (order, order[::-1]))
    is_newest_first = forward > backward or (
        forward == backward and (np.diff(first[~is_empty]) < 0).all() and first[0] > first[-1]
    )
    regular = steps if steps is not None else order[::-1] if is_newest_first else order
    if _has_gaps(returns) or not first[~is_empty].any():
        return regular
    if len(np.unique((first - regular)[~is_empty])) == 1:
        return regular + (first - regular)[~is_empty][0]
    is_in_order = len(set(np.sign(np.diff(first))) - {0}) < 2
    if (steps is not None or not is_in_order) and (regular <= first_return)[has_returns].all():
        return regular
    warnings.append(
        "The rows do not start one period apart. Each shipment's first cell that is not empty was taken as its "
        "first period: write 0 for a period with no returns, or name the shipments and periods by their dates."
    )
    return np.where(is_empty, np.maximum(regular, first[~is_empty].max() + 1), first)


def _by_calendar(
    chart: Chart, columns: Array, shipped: Array | None, steps: Array | None, warnings: list[str]
) -> Triangle:
    """`columns` and any `shipped` are places in the calendar, in periods from the first column."""
    if shipped is None:
        starts = _starts_by_shape(chart, columns, steps, warnings)
        shipped = starts - 1
    else:
        # Returns are counted from the period of shipment itself, or else from the next.
        own = chart.returns[columns == shipped[:, None]]
        starts = shipped + int(not (own > 0).any() and (shipped.min() < 0 or np.isnan(own).all()))
        is_unclear = shipped.min() >= 0 and np.isnan(own).all() and not (chart.returns == 0).any()
        if is_unclear and np.nansum(chart.returns[columns == starts[:, None]]) < _TOO_MANY:
            warnings.append(
                "No shipment has a cell in its own period, so ages were counted from the next. If those empty "
                "cells mean no returns, write 0."
            )
    for column, place, returns in zip(chart.periods, columns, chart.returns.T, strict=True):
        column.refuse(
            (returns > 0) & (place < starts),
            "returns outside the periods in which their shipment was in service",
            "List shipments and periods in order, and leave empty the periods before a shipment or not yet come.",
        )
    now = _present(chart, columns, starts, warnings)
    if now - starts.min() > _MOST_PERIODS:
        raise DataError(f"The chart spans more than {_MOST_PERIODS:,} periods. Check its dates.")
    ages = np.arange(max(now - starts.min(), 1))
    position = pd.Index(columns).get_indexer((starts[:, None] + ages).ravel()).reshape(len(starts), -1)
    cells = np.where(position < 0, 0.0, np.take_along_axis(chart.returns, position, axis=1))
    # A shipment of the last period is in service, though its own first period has not come.
    reached = np.where(shipped < now, now - starts, -1)
    triangle = Triangle(np.nan_to_num(cells), np.r_[ages, len(ages)].astype(float), reached.astype(float))
    _check_absent(chart, triangle, (position < 0) & triangle.is_watched, starts, warnings)

    lengths = _ends(~np.isnan(cells) & triangle.is_watched)[1]
    limit, is_cut = lengths.max(), reached > lengths.max()
    if is_cut.sum() > 1 and (lengths == np.clip(reached, 0, limit)).all() and not _has_gaps(chart.returns):
        return triangle._replace(warranty=float(limit))
    return triangle


def _present(chart: Chart, columns: Array, starts: Array, warnings: list[str]) -> int:
    """The place of the first period that has not come."""
    is_filled = ~np.isnan(chart.returns).all(axis=0)
    now = int(columns[is_filled].max()) + 1
    order = np.argsort(columns)[: (columns < now).sum()]
    in_service = np.nan_to_num(chart.sizes) @ (starts[:, None] <= columns[order])
    if stop := stops_dead(np.nansum(chart.returns[:, order], axis=0), in_service):
        warnings.append(
            f"The columns from {chart.headings[order[stop]]!r} on hold only zeros, which is too few to be chance, "
            "so they were taken as not yet come. Leave such periods empty."
        )
        return int(columns[order[stop]])
    latest = np.nansum(chart.returns[:, order[-3:]]) / len(order[-3:])
    # Where no zero is ever written and returns are few, an empty column may have passed too.
    if now <= columns.max() and not (chart.returns == 0).any() and latest < _TOO_MANY:
        has_passed = starts.max() >= columns.max() and latest * (columns.max() + 1 - now) < _TOO_MANY / 2
        warnings.append(
            f"The columns after {chart.headings[order[-1]]!r} are empty, and were taken as "
            f"{'having passed without returns' if has_passed else 'not yet come'}. To settle it, write a 0 in the "
            "last period that has passed."
        )
        return int(columns.max()) + 1 if has_passed else now
    return now


def stops_dead(returns: Array, exposure: Array) -> int:
    """The position after which there are no returns, if that is too abrupt to be chance; otherwise 0."""
    stop = int(_ends(returns[None] > 0)[1][0])
    span = (stop + 1) // 2
    before, after = exposure[stop - span : stop].sum(), exposure[stop : stop + span].sum()
    # At a steady rate, each return of these two spans falls in the first with its share of the exposure.
    return stop if stop and returns[stop - span : stop].sum() * np.log1p(after / before) > _TOO_MANY else 0


def expected_returns(returns: Array, sizes: Array, is_known: Array) -> Array:
    """Each cell's returns at the rate of the known cells of its age or, with none, of the nearest age."""
    sizes = np.nan_to_num(sizes)
    with np.errstate(invalid="ignore"):
        rates = pd.Series((returns * is_known).sum(axis=0) / (sizes @ is_known))
    return sizes[:, None] * rates.ffill().bfill().fillna(0).to_numpy()


def _check_absent(
    chart: Chart, triangle: Triangle, is_absent: Array, starts: Array, warnings: list[str]
) -> None:
    """A pivot table has no column for a period without returns. But a column may also have been lost."""
    if not is_absent.any():
        return
    expected = expected_returns(triangle.returns, chart.sizes, triangle.is_watched & ~is_absent)
    places = (starts[:, None] + np.arange(is_absent.shape[1]))[is_absent]
    if (total := expected[is_absent].sum()) > _TOO_MANY:
        fix = (
            f"About {total:.0f} returns would be expected there. Give every period a column, with 0 for none."
        )
        chart.names.refuse(starts < 0, "a shipment whose first periods have no column", fix)
        raise DataError(f"Some column is not one period after the last. {fix}")
    warnings.append(
        f"{len(np.unique(places))} of the periods since the first shipment have no column, and were taken to "
        "have had no returns."
    )


def _by_age(
    chart: Chart, numbers: Numbers, shipped: Periods | None, steps: Array | None, warnings: list[str]
) -> Triangle:
    lower, upper = age_bands(numbers)
    edges = np.unique(np.r_[0.0, lower, upper])
    bands = np.searchsorted(edges, lower)
    for i in np.flatnonzero(
        (np.searchsorted(edges, upper) != bands + 1) | pd.Index(numbers.first).duplicated()
    ):
        raise DataError(f"{chart.periods[i].title} overlaps another band of ages. Give each age one column.")
    returns, is_filled = np.zeros((len(chart.sizes), len(edges) - 1)), ~np.isnan(chart.returns)
    np.add.at(returns.T, bands, np.nan_to_num(chart.returns).T)
    # An open band says nothing of how long a shipment was watched.
    ends = np.where(np.isfinite(upper), upper, lower)
    # Nor do returns on delivery, which share the first band.
    ends[(numbers.last == 0) & ((bands == 0).sum() > 1)] = 0
    shown = Triangle(returns, edges, np.where(is_filled, ends, 0).max(axis=1))
    if is_filled.all():
        # Zeros may then fill the periods that have not come.
        shown = shown._replace(reached=np.where(chart.returns > 0, ends, 0).max(axis=1))
    starts = _starts_in_ages(shown, numbers.unit, shipped, steps)
    in_order = chart.returns[:, np.argsort(numbers.first)]
    reached = _reached(chart, in_order, shown, starts, shipped is not None or steps is not None, warnings)
    # A shipment may also have passed an age that a pivot table has left out.
    by_date = _at_present(shown, starts)
    is_skipped = ~((reached[:, None] < upper) & (upper <= by_date[:, None])).any(axis=1)
    reached = np.where(is_skipped, np.maximum(reached, by_date), reached)
    if (is_early := (reached <= 0) & (returns[:, 0] > 0)).any():
        warnings.append(
            f"The returns on delivery in {chart.names.rows(is_early)} do not count yet, as they belong to the band "
            f"up to age {edges[1]:g}, which is not over."
        )
        returns[is_early, 0] = 0
    return Triangle(returns, edges, reached)


def _at_present(shown: Triangle, starts: Array, earliest: float = -np.inf) -> Array:
    """The edge that each shipment has reached on the latest date that any cell shows; -1 if it comes later."""
    edges = shown.edges[np.isfinite(shown.edges)]
    now = (starts + shown.reached)[shown.reached > 0].max(initial=earliest)
    # Months differ in length, and 30 days may stand for one.
    ages = now - starts + 0.1 * np.diff(edges).min(initial=edges[-1])
    return np.where(ages < 0, -1, edges[np.searchsorted(edges, np.maximum(ages, 0), "right") - 1])


def _starts_in_ages(
    shown: Triangle, unit: float | None, shipped: Periods | None, steps: Array | None
) -> Array:
    """When each shipment came, in the unit of the ages. Of the readings left open, the one that suits the cells."""
    order = np.arange(len(shown.reached))
    width = np.diff(shown.edges).min()
    choices = [own * width for own in ([order, order[::-1]] if steps is None else [steps])]
    if shipped:
        days = (
            shipped.months * MONTH
            if _is_monthly(shipped)
            else np.asarray((shipped.starts - shipped.starts[0]).days)
        )
        choices = [days / unit] if unit else [*choices, days / MONTH, days / 7, days]
    elif steps is not None:
        choices.append(steps.astype(float))
    return min(choices, key=lambda starts: np.abs(_at_present(shown, starts) - shown.reached).sum())


def _reached(
    chart: Chart, cells: Array, shown: Triangle, starts: Array, is_dated: bool, warnings: list[str]
) -> Array:
    """How long each shipment was watched, given that its cells show at least `shown.reached`."""
    last = shown.edges[np.isfinite(shown.edges)][-1]

    def expected_up_to(ages: Array, known: Triangle) -> Array:
        more = shown._replace(reached=ages).is_watched & ~known.is_watched
        return (expected_returns(shown.returns, chart.sizes, known.is_watched) * more).sum(axis=1)

    if not np.isnan(cells).any():
        by_date, whole = _at_present(shown, starts, starts.min() + last), np.full(len(starts), last)
        is_staircase = by_date[starts.argmax()] <= max(last - np.ptp(starts), shown.edges[1]) * (1 + 1e-9)
        is_cut = is_staircase or expected_up_to(whole, shown._replace(reached=by_date)).sum() > _TOO_MANY / 2
        return by_date if is_cut else whole
    by_date = _at_present(shown, starts)
    # If no zero is ever written, the last period may have passed without leaving a mark.
    step = np.diff(np.unique(starts)).min(initial=shown.edges[1])
    later = _at_present(shown, starts, starts.max() + step)
    is_unmarked = not (cells == 0).any() and (later > by_date).any()
    if is_unmarked and expected_up_to(later, shown._replace(reached=by_date)).sum() < _TOO_MANY / 2:
        warnings.append(
            "The newest shipment's period was taken as having passed, though no cell shows it. To settle it, write "
            "a 0 in each row's last period that has passed without returns."
        )
        return later
    as_shown = np.where((shown.reached == 0) & (by_date < 0), -1, shown.reached)
    if _has_gaps(cells):
        if not is_dated and len(set(np.diff(shown.edges))) > 1:
            raise DataError(
                "Empty cells stand both for no returns and for ages not yet reached, and the shipments have no "
                "dates to tell which. Write 0 for a period with no returns, or give the dates."
            )
        return by_date
    # A row that ends in a 0 shows that zeros are written, so that an empty cell has not come.
    if (cells[np.arange(len(cells)), _ends(~np.isnan(cells))[1] - 1] == 0).any():
        return as_shown
    could_be_zeros = (by_date > shown.reached) & (expected_up_to(by_date, shown) < _TOO_MANY)
    if not is_dated and could_be_zeros.any():
        warnings.append(
            f"The empty cells that end {chart.names.rows(could_be_zeros)} were taken as ages not yet reached. If "
            "they mean no returns, write 0, or give the shipments' dates."
        )
    return np.where(could_be_zeros & is_dated, by_date, as_shown)
