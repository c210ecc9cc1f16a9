"""Reading a life table as statistical offices publish it, and putting it in the unit of the times."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslife._families.combinators.background import Calendar, LifeTable, stratum_key
from bayeslife._support.errors import DataError
from bayeslife._support.types import Array
from bayeslife._tables import Column, Table, read_table
from bayeslife._tables.ages import unit_seconds
from bayeslife._tables.cells import is_missing, is_number, label
from bayeslife._tables.covariates import read_covariates
from bayeslife._tables.names import stem
from bayeslife._tables.numbers import read_non_negative, read_numbers

# By how many of them make a year.
UNIT_NAMES = {unit_seconds("years") / unit_seconds(u): u for u in ("years", "days", "months", "weeks")}
# No table of people goes on past this age, and none ends before the other.
OLDEST, _YOUNGEST_END = 130, 40
_FEW_AGES = 4
# Two columns that describe the same bands agree to within this share.
_MISFIT = 0.06

# The actuarial functions, as in mx, nMx and q(x). Letter case alone tells lx from Lx.
_FUNCTION = re.compile(r"n?_?([mqpaldte])[_ ]?\(?x\)?(?: ?\(.*\))?", re.IGNORECASE)
_AGE = ("age", "x", "age x", "ages", "age group", "age interval", "age class")
_YEAR = ("year", "calendar year")
_NUMBER = r"\d+(?:\.\d+)?"
_BAND = re.compile(
    rf"(?P<start>{_NUMBER})(?: ?(?:-|\N{{EN DASH}}|/|to) ?(?P<end>{_NUMBER}))?(?: ?(?:years?|yrs?))?"
)
_OPEN_BAND = re.compile(
    rf"(?:>=|≥)? ?({_NUMBER})(?: ?years)? ?(?:\+|(?:and|or|&) (?:over|older|above|more))?(?: ?years)?"
)
_FIRST_BAND = re.compile(rf"(?:<|under|less than) ?{_NUMBER}(?: ?years?)?")


class Units(NamedTuple):
    """What a table of people counts its ages in, and what its hazards are per, as so many to a year."""

    ages: float
    hazards: float


class Reading(NamedTuple):
    """A life table, and what was learnt in reading it."""

    table: LifeTable
    # Where its last band ends, in the unit of the times; infinite if that band is labelled as open.
    end: float
    # A year in the unit that the table is in now, if it is a table of people.
    year: float | None
    warnings: list[str]
    # Whether it was turned from years into the unit of the times on the look of its rates alone.
    is_guessed: bool


def read_life_table(source: Any, age: str, data: Table, unit: str | None) -> Reading:
    """The life table for the data's column `age`, and times in a `unit` that may be unknown."""
    table = read_table(source)
    columns = _roles(table, data)
    starts, is_open = _bands(columns["age"])
    year = _year_column(columns, data)
    years = _years(columns["year"]) if year else np.zeros(len(table))
    used = {column.position for role, column in columns.items() if role != "year" or year}
    match, keys = _strata(table, [n for i, n in enumerate(table.headings) if i not in used], data)
    rows = pd.DataFrame({"stratum": pd.factorize(pd.Series(keys))[0], "year": years, "age": starts})
    columns["age"].refuse(rows.duplicated().to_numpy(), "an age twice", "Keep one.")
    strata = tuple(dict.fromkeys(keys))
    by_row = _hazards(columns, rows)
    ages, periods, hazards = _grid(rows.assign(hazard=by_row), strata, bool(year))
    end = np.inf if is_open.any() or len(ages) < 2 else 2 * ages[-1] - ages[-2]

    units = _human_units(ages, hazards)
    is_published = "hazard" not in columns and ages[-1] <= OLDEST
    written = Units(1.0, 1.0) if is_published else units
    asked = None if unit is None else unit_seconds("years") / unit_seconds(unit)
    stretch, per, messages = 1.0, 1.0, []
    if asked and written and written.ages == 1 and written.hazards in (1, asked):
        stretch, per = asked, asked / written.hazards
    elif written and not written.ages == written.hazards == (asked or written.ages):
        messages.append(_unit_warning(written, unit))
    if _is_for_single_years(columns, rows, by_row):
        messages.append(
            "The life table's qx was read as the chance of dying before the next age listed, but is so low that it "
            "looks like that of one year. If it is, add the column lx, or give the table for every year of age."
        )
    length = asked or (written and written.ages)
    if year and not length and ages[-1] > OLDEST:
        raise DataError("A life table with years needs the unit of the times. Pass it, as in unit='days'.")
    calendar = Calendar(year, tuple(periods.tolist()), length or 1.0) if year else None
    age_unit = stretch if _is_in_years(data, age) else 1.0
    life_table = LifeTable(ages * stretch, hazards / per, age, match, strata, age_unit, calendar)
    is_guessed = stretch != 1 and not is_published
    return Reading(life_table, end * stretch, written and written.ages * stretch, messages, is_guessed)


def _unit_warning(written: Units, unit: str | None) -> str:
    ages, per = (UNIT_NAMES[n] for n in written)
    return (
        f"The life table looks like one of people, with its ages in {ages} and its hazards per {per[:-1]}"
        f"{f', but the times are in {unit}' * bool(unit)}. It was not converted. Give both in the unit of the "
        "times; or give both by years, and say what the times are in with unit=."
    )


def _human_units(ages: Array, hazards: Array) -> Units | None:
    """The units in which these would be the death rates of people, if there are any."""
    year = next((n for n in UNIT_NAMES if _YOUNGEST_END <= ages[-1] / n <= OLDEST), None)
    if year is None or len(ages) < _FEW_AGES:
        return None
    years, rates = ages / year, np.median(hazards, axis=0)
    old = max(int((years <= 80).sum()) - 1, 0)
    young = max(int((years <= years[old] - 20).sum()) - 1, 0)
    if not 0 < 1.8 * rates[young] < rates[old]:
        return None
    typical = _typical_rate(years[old])
    # Populations differ by more than a week does from a month, so the plainer readings come first.
    fitting = (per for per in (year, *UNIT_NAMES) if 1 / 5 < rates[old] * per / typical < 5)
    return next((Units(year, per) for per in fitting), None)


def _typical_rate(age: Any) -> Any:
    """Gompertz's law: about 6% of people aged 80 die in a year, and that doubles every 8 years."""
    return 0.06 * 2 ** ((age - 80) / 8)


def _roles(table: Table, data: Table) -> dict[str, Column]:
    """The columns of the age, the hazard, the year and the actuarial functions, by those names."""
    columns: dict[str, Column] = {}
    for position, heading in enumerate(table.headings):
        name, function = stem(heading), _FUNCTION.fullmatch(heading.strip())
        role = "age" if name in _AGE else "year" if name in _YEAR else name
        # Beside a hazard, a column such as dx or Tx that the data have too is a diagnosis or a treatment.
        if function and (table.find("hazard") is None or data.find(heading) is None):
            role = "Lx" if function[1] == "L" else f"{function[1].casefold()}x"
        elif role not in ("age", "year", "hazard", "openinterval"):
            continue
        columns[f"{role} {position}" if role in columns else role] = table.at(position)
    if "age" not in columns or not columns.keys() & {"hazard", "mx", "qx", "lx"}:
        raise DataError(
            "A life table needs the column age, and one of hazard, mx, qx and lx, but lacks "
            f"{'those' if 'age' in columns else 'age'}. It has {', '.join(table.headings)}. Give each sex its own "
            "rows, with a column that says which they are."
        )
    if not len(table):
        raise DataError("A life table has no rows.")
    for role, column in columns.items():
        if " " in role:
            raise DataError(
                f"The life table has {role.split()[0]} twice, the second time as {column.name!r}. Give each sex "
                "its own rows, with a column that says which they are."
            )
    return columns


def _bands(column: Column) -> tuple[Array, Array]:
    """The age at which each row's band starts, and whether it has no end, from labels such as 1-4 and 110+."""
    codes, cells = column.distinct()
    if all(is_number(cell) or is_missing(cell) for cell in cells):
        return read_non_negative(column, "age"), np.zeros(len(column), bool)
    starts, is_open = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for i, text in enumerate(label(cell).casefold() for cell in cells):
        if band := _BAND.fullmatch(text):
            starts[i] = float(band["start"])
        elif band := _OPEN_BAND.fullmatch(text):
            starts[i], is_open[i] = float(band[1]), True
        elif _FIRST_BAND.fullmatch(text):
            starts[i] = 0.0
    column.refuse(np.isnan(starts)[codes], "a value that is no age", "Write ages like 62, 1-4 or 110+.")
    return starts[codes], is_open[codes]


def _year_column(columns: dict[str, Column], data: Table) -> str | None:
    """The data's column of years at time 0, if the table's years are to advance."""
    if "year" not in columns:
        return None
    if columns["year"].values.nunique() < 2:
        columns["the only year"] = columns.pop("year")
        return None
    position = next((p for p in map(data.find, (columns["year"].name, *_YEAR)) if p is not None), None)
    if position is None:
        raise DataError(
            f"The life table differs by {columns['year'].name!r}, which the data lack. Add each unit's calendar "
            "year at time 0, such as 1995 or 1995.5, or keep only one year of the life table."
        )
    cells = [cell for cell in data.at(position).distinct()[1] if not is_missing(cell)]
    # Data that name a period, such as 1990-94, give no date to count from.
    is_named = not any(map(is_number, cells))
    return None if is_named else data.headings[position]


def _years(column: Column) -> Array:
    """The year from which each row holds. Periods that overlap, as 2018-2020 does 2019-2021, hold mid-way."""
    codes, cells = column.distinct()
    spans = np.full((len(cells), 2), np.nan)
    for i, cell in enumerate(cells):
        # The Human Mortality Database writes 1959- and 1959+ for a year in which a border moved.
        if band := _BAND.fullmatch(label(cell).rstrip("+-")):
            start, end = float(band["start"]), float(band["end"] or band["start"])
            # The end may be written with two digits, as in 1999-01.
            spans[i] = start, start + (end - start) % 100
    column.refuse(np.isnan(spans[codes, 0]), "a value that is no year", "Write years like 1995 or 1995-1999.")
    starts, ends = np.unique(spans[:-1], axis=0).T
    is_rolling = (starts[1:] < ends[:-1]).any()
    return spans[codes].mean(axis=1) if is_rolling else spans[codes, 0]


def _strata(table: Table, others: list[str], data: Table) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """The columns to match in the data, and each row's values of them."""
    labels = read_covariates(table, others)
    absent = [name for name in others if data.find(name) is None]
    if varying := [name for name in absent if labels[name].nunique() > 1]:
        raise DataError(
            f"The life table differs by {' and '.join(map(repr, varying))}, which the data lack. "
            "Add that to the data, or keep only the life table's rows and columns that apply."
        )
    match = tuple(name for name in others if name not in absent)
    keys = list(zip(*(map(stratum_key, labels[name]) for name in match), strict=True))
    return match, keys or [()] * len(table)


def _hazards(columns: dict[str, Column], rows: pd.DataFrame) -> Array:
    """Each row's hazard; NaN where the row does not give one, so that the one before goes on."""
    if "hazard" in columns:
        return read_non_negative(columns["hazard"], "hazard")
    widths, given = _widths(rows), None
    if "mx" in columns:
        given = read_non_negative(columns["mx"], "hazard")
    elif "qx" in columns:
        dying = read_non_negative(columns["qx"], "probability")
        columns["qx"].refuse(dying > 1, "a probability above 1", "If qx is per 1,000, divide it by that.")
        given = _from_chances(dying, widths, columns.get("ex"))
    if given is not None and ("lx" not in columns or (widths <= 1).all()):
        return given
    alive = read_non_negative(columns["lx"], "number alive")
    with np.errstate(all="ignore"):
        dying = 1 - np.nan_to_num(_next(rows, alive)) / alive
        columns["lx"].refuse(dying < 0, "fewer alive than at the next age", "Correct the row.")
        implied = _from_chances(dying, widths, columns.get("ex"))
        if given is None:
            return implied
        # A table printed at every fifth age has the rates of single years, and only lx spans the years between.
        misfit = pd.Series(np.abs(np.log(given / implied))[widths > 1]).median()
    return np.where(np.isnan(implied), given, implied) if misfit > _MISFIT else given


def _next(rows: pd.DataFrame, values: Any) -> Array:
    """The values at each row's next age; NaN at the last."""
    ordered = rows.assign(value=values).sort_values("age")
    return ordered.groupby(["stratum", "year"])["value"].shift(-1).sort_index().to_numpy()


def _widths(rows: pd.DataFrame) -> Array:
    """The width of each row's band. The last is as wide as the one before."""
    ordered = rows.assign(width=_next(rows, rows["age"]) - rows["age"]).sort_values("age")
    return ordered.groupby(["stratum", "year"])["width"].ffill().fillna(1).sort_index().to_numpy()


def _from_chances(dying: Array, widths: Array, expectation: Column | None) -> Array:
    with np.errstate(all="ignore"):
        # All die in an open band, at the constant hazard that gives its expectation of life.
        last = np.nan if expectation is None else 1 / read_numbers(expectation)
        hazards = np.where(dying < 1, -np.log1p(-dying) / widths, last)
    return np.where(np.isfinite(hazards), hazards, np.nan)


def _is_for_single_years(columns: dict[str, Column], rows: pd.DataFrame, hazards: Array) -> bool:
    """Whether a qx with no lx beside it is too low at old ages to be the chance of dying in bands of several years."""
    widths, ages = _widths(rows), rows["age"].to_numpy()
    is_old = (widths > 1) & (ages >= 60) & (ages <= 90) & (hazards > 0) & ~np.isnan(_next(rows, ages))
    if columns.keys() & {"hazard", "mx", "lx"} or not is_old.any():
        return False
    if "ex" not in columns:
        # The longest-lived populations have just under half the typical rates.
        return bool(np.median((hazards / _typical_rate(ages + widths / 2))[is_old]) < 0.3)
    expectation, spared = read_numbers(columns["ex"]), np.exp(-hazards * widths)
    implied = (1 - spared[is_old]) / hazards[is_old] + (spared * _next(rows, expectation))[is_old]
    return bool(np.median(implied / expectation[is_old]) > 1 + _MISFIT)


def _grid(
    rows: pd.DataFrame, strata: tuple[tuple[str, ...], ...], has_years: bool
) -> tuple[Array, Array, Array]:
    """The ages, the years, and the hazards with a row for each year within each stratum."""
    (ages, age), (years, year) = (np.unique(rows[name], return_inverse=True) for name in ("age", "year"))
    cells = np.full((len(strata), len(years), len(ages)), np.nan)
    cells[rows["stratum"], year, age] = rows["hazard"]
    for stratum, period in np.argwhere(np.isnan(cells[..., 0])):
        which = ", ".join([*strata[stratum], *[f"{years[period]:g}"] * has_years]) or "its hazard"
        raise DataError(f"The life table starts at age {ages[0]:g}, but not for {which}.")
    return ages, years, pd.DataFrame(cells.reshape(-1, len(ages))).ffill(axis=1).to_numpy()


def _is_in_years(data: Table, age: str) -> bool:
    """Whether the data's ages could be years. Those that are missing or no numbers are refused later."""
    ages = pd.to_numeric(data.column(age).values, errors="coerce")
    return not (ages > OLDEST).any()
