"""Whether a warranty chart's columns are periods of the calendar or ages in service."""

import numpy as np

from bayeslife._reading.warranty.chart import Chart
from bayeslife._reading.warranty.chart_ages import from_ages
from bayeslife._reading.warranty.chart_calendar import calendar_places, from_calendar
from bayeslife._reading.warranty.chart_labels import (
    Numbers,
    Periods,
    read_numbered,
    read_periods,
)
from bayeslife._reading.warranty.triangle import Triangle, row_ends
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array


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
        columns, places = calendar_places(chart, returned, shipped)
        return from_calendar(chart, columns, places, None, warnings)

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
        return from_ages(chart, numbers, shipped, steps, warnings)
    if numbers and _is_rising(numbers.first):
        if counted and steps is not None and abs(counted.first.min() - numbers.first[0]) <= 1:
            columns, places = ((own.first - numbers.first[0]).astype(int) for own in (numbers, counted))
            return from_calendar(chart, columns, places, None, warnings)
        columns = _in_steps(numbers.first)
    return from_calendar(chart, columns, None, steps, warnings)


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
        return _in_steps(shipped.months if shipped.is_monthly else days)
    if counted is None or not _is_rising(np.unique(counted.first)):
        return None
    # Numbers that start again, as those of months do, give no order.
    return _in_steps(counted.first) if len(set(np.sign(np.diff(counted.first))) - {0}) < 2 else None


def _is_by_age(returns: Array, steps: Array | None, numbers: Numbers | None) -> bool:
    """Whether later shipments end early, as they do by age, and do not start late, as they do by the calendar."""
    if numbers and (len(returns) == 1 or (np.diff(numbers.first) > 1).all()):
        return bool((np.diff(numbers.first) > 1).any())
    is_filled, order = ~np.isnan(returns), np.arange(len(returns))
    width = row_ends(is_filled)[1].max()
    for starts in [order, order[::-1]] if steps is None else [np.unique(steps, return_inverse=True)[1]]:
        first, stop, own = (each[(returns > 0).any(axis=1)] for each in (*row_ends(returns > 0), starts))
        suits_age, suits_calendar = (stop <= width - own).all(), (first >= own).all()
        if suits_age != suits_calendar and (is_filled.all() or suits_age or row_ends(is_filled)[0].any()):
            return bool(suits_age)
        if suits_age:
            break
    # The returns suit both readings or neither, so the empty cells decide.
    first, stop = (ends[is_filled.any(axis=1)] for ends in row_ends(is_filled))
    lead = (width - stop).sum() - first.sum()
    return bool(lead > 0 or (lead == 0 and not suits_calendar))
