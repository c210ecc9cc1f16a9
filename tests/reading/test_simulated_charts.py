"""Simulated fleets, whose warranty charts are written as people keep them, give their lifetimes back."""

import io
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import bayeslife as bl

INF = np.inf
MONTHS = pd.date_range("2023-09-01", periods=60, freq="MS")
QUARTERS = pd.date_range("2022-07-01", periods=60, freq="QS")
WEEKS = pd.date_range("2020-11-30", periods=60, freq="7D")
CALENDARS = {
    "2023-09": MONTHS.strftime("%Y-%m"),
    "202309": MONTHS.strftime("%Y%m").astype(int),
    "Sep-23": MONTHS.strftime("%b-%y"),
    "September 2023": MONTHS.strftime("%B %Y"),
    "23-Sep": MONTHS.strftime("%y-%b"),
    "23-09": MONTHS.strftime("%y-%m"),
    "09/23": MONTHS.strftime("%m/%y"),
    "Sep": MONTHS.strftime("%b"),
    "01/09/2023": MONTHS.strftime("%d/%m/%Y"),
    "9/1/2023": [f"{m.month}/1/{m.year}" for m in MONTHS],
    "month ends": (MONTHS + pd.offsets.MonthEnd()).date,
    "timestamps": MONTHS,
    "periods": MONTHS.to_period("M"),
    "2022Q3": QUARTERS.to_period("Q"),
    "Q3 2022": [f"Q{q.quarter} {q.year}" for q in QUARTERS],
    "3Q22": [f"{q.quarter}Q{q.year % 100}" for q in QUARTERS],
    "2020-W49": WEEKS.strftime("%G-W%V"),
    "KW 49/2020": WEEKS.strftime("KW %V/%G"),
    "mondays": WEEKS.strftime("%Y-%m-%d"),
    "years": range(2001, 2061),
    "Month 1": [f"Month {i}" for i in range(1, 61)],
}


class Fleet:
    """Shipments in some of the periods from 0, watched until `now` begins. Failures are known unit by unit."""

    def __init__(self, seed, starts=(0, 1, 2, 4, 5, 6, 7, 8), now=9, scale=30):
        rng = np.random.default_rng(seed)
        self.starts, self.now = np.array(starts), now
        self.lives = [scale * rng.weibull(1.4, size) for size in rng.integers(80, 160, len(starts))]
        self.sizes = list(map(len, self.lives))

    def returns(self, edges):
        """By band of age; NaN for those not yet passed."""
        counts = np.array([np.histogram(lives, edges)[0] for lives in self.lives], float)
        return np.where(np.array(edges[1:]) <= self.now - self.starts[:, None], counts, np.nan)

    def by_calendar(self, labels, delay=1):
        """With a `delay`, a shipment is named by the period before its first returns."""
        by_age = self.returns(range(self.now + 1))
        cells = [np.roll(row, start) for row, start in zip(by_age, self.starts, strict=True)]
        return self._chart(cells, list(labels)[delay : delay + self.now], labels)

    def by_age(self, edges, headings, labels=CALENDARS["2023-09"]):
        return self._chart(self.returns(edges), headings, labels)

    def _chart(self, cells, headings, labels):
        front = pd.DataFrame({"Period": [labels[i] for i in self.starts], "Shipped": self.sizes})
        return pd.concat([front, pd.DataFrame(cells, columns=pd.Index(headings, dtype=object))], axis=1)

    def lifetimes(self, edges=range(61), unit=1):
        tally, edges = Counter(), np.array(edges, float)
        for start, lives in zip(self.starts, self.lives, strict=True):
            end = edges[edges <= self.now - start].max()
            for life, k in zip(lives, np.searchsorted(edges, lives), strict=True):
                tally[(unit * edges[k - 1], unit * edges[k]) if life <= end else (unit * end, INF)] += 1
        return dict(tally)


def tally(chart, **arguments):
    return bl.from_nevada(chart, **arguments).groupby(["lower", "upper"])["count"].sum().to_dict()


def as_csv(chart, **arguments):
    return io.StringIO(chart.to_csv(**{"index": False, "float_format": "%d", **arguments}))


def as_workbook(chart):
    chart.to_excel(content := io.BytesIO(), index=False, startrow=2)
    return io.BytesIO(content.getvalue())


HABITS = {
    "as it is": lambda chart: chart,
    "csv": as_csv,
    "zeros everywhere": lambda chart: chart.fillna(0),
    "zeros left empty": lambda chart: chart.mask(chart.eq(0)),
    "newest first": lambda chart: chart[::-1],
    "indexed": lambda chart: chart.set_index(["Period", "Shipped"]),
    "dashes": lambda chart: as_csv(chart, na_rep="-", sep=";"),
    "totals": lambda chart: chart.assign(Total=(s := chart.iloc[:, 2:].sum(axis=1)), Returned=s),
    "transposed": lambda chart: chart.set_index("Period").T,
    "transposed csv": lambda chart: as_csv(chart.set_index("Period").T, index=True),
}


@pytest.mark.parametrize("calendar", CALENDARS)
def test_calendars(calendar):
    # Each calendar meets a third of the habits.
    for seed, (habit, write) in list(enumerate(HABITS.items()))[list(CALENDARS).index(calendar) % 3 :: 3]:
        fleet = Fleet(seed)
        chart = fleet.by_calendar(CALENDARS[calendar], delay=seed % 2)
        assert tally(write(chart)) == fleet.lifetimes(), habit


AGES = {
    "1, 2, 3": (range(10), range(1, 10), 1),
    "0, 1, 2": (range(10), range(9), 1),
    "Month 1": (range(10), [f"Month {i}" for i in range(1, 10)], 1),
    "MIS": ([0, 1, 3, 6, 9], ["1 MIS", "3 MIS", "6 MIS", "9 MIS"], 1),
    "MIS_3": ([0, 3, 6, 9], ["MIS_3", "MIS_6", "MIS_9"], 1),
    "1, 3, 6": ([0, 1, 3, 6, 9], [1, 3, 6, 9], 1),
    "days": ([0, 1, 2, 3, 6], ["30 days", "60 days", "90 days", "180 days"], 30),
    "30, 60": ([0, 1, 2, 3, 6], [30, 60, 90, 180], 30),
    "0-30": ([0, 1, 2, 3, 6], ["0-30 d", "31-60 d", "61-90 d", "91-180 d"], 30),
    "0-3": ([0, 3, 6, 9], ["0-3", "3-6", "6-9"], 1),
    "1-3": ([0, 1, 3, 6], ["1 month", "2-3 months", "4 to 6 months"], 1),
    "0-2": ([0, 3, 6, 9], ["0-2", "3-5", "6-8"], 1),
    "<=3": ([0, 3, 6, 9], ["<=3", "<=6", "<=9"], 1),
}


@pytest.mark.parametrize("ages", AGES)
def test_ages_in_service(ages):
    edges, headings, unit = AGES[ages]
    for seed, (habit, write) in enumerate(HABITS.items()):
        fleet = Fleet(seed, scale=20)
        assert tally(write(fleet.by_age(edges, headings))) == fleet.lifetimes(edges, unit), habit


def test_months_names_over_several_years_and_a_workbook():
    fleet = Fleet(1, range(26), 26, 80)
    assert tally(pd.read_csv(as_csv(fleet.by_calendar(CALENDARS["Sep"])))) == fleet.lifetimes()
    assert tally(as_workbook(fleet.by_calendar(MONTHS))) == fleet.lifetimes()


def test_minitabs_forms():
    fleet = Fleet(2, range(6), 6, 12)
    chart = fleet.by_calendar([f"Month{i}" for i in range(7)]).drop(columns="Period")
    assert tally(as_csv(chart.rename(columns={"Shipped": "Ship"}), na_rep="*")) == fleet.lifetimes()
    in_a_row = chart.T.set_axis([f"C{i}" for i in range(1, 7)], axis=1)
    assert tally(as_csv(in_a_row, na_rep="*")) == fleet.lifetimes()


@pytest.mark.parametrize("by_age", [False, True])
def test_periods_and_shipments_to_come(by_age):
    fleet, labels = Fleet(3), CALENDARS["2023-09"]
    chart = fleet.by_age(range(10), range(1, 10)) if by_age else fleet.by_calendar(labels)
    chart = chart.reindex(columns=[*chart.columns, *(range(10, 14) if by_age else labels[10:14])])
    assert tally(chart) == fleet.lifetimes()
    planned = pd.DataFrame({"Period": labels[10:12], "Shipped": [900, np.nan]})
    with pytest.warns(bl.FitWarning, match="not yet in service"):
        assert tally(pd.concat([chart, planned])) == fleet.lifetimes()
    if not by_age:
        with pytest.warns(bl.FitWarning, match="from '2024-07' on hold only zeros"):
            assert tally(chart.fillna(0)) == fleet.lifetimes()


@pytest.mark.parametrize("headings", [[1, 2, 3, 4], ["2024-02", "2024-03", "2024-04", "2024-05"]])
def test_a_last_period_that_left_no_mark(headings):
    cells = [[1, None, 1, None], [1, None, None, None], [None] * 4, [None] * 4]
    cells = cells if headings[0] == 1 else [np.roll(row, i) for i, row in enumerate(cells)]
    chart = pd.DataFrame(cells, [f"2024-0{i}" for i in range(1, 5)], headings, float).assign(sold=50)
    with pytest.warns(bl.FitWarning, match="having passed"):
        assert tally(chart) == {(0, 1): 2, (2, 3): 1, (1, INF): 50, (2, INF): 50, (3, INF): 49, (4, INF): 48}


def test_a_pivot_that_skips_periods_without_returns():
    fleet = Fleet(4, scale=150)
    fleet.lives = [np.where((lives > 2) & (lives < 3), 99, lives) for lives in fleet.lives]
    chart = fleet.by_age(range(10), range(1, 10))
    assert tally(chart.drop(columns=3)) == fleet.lifetimes()

    is_quiet = (np.ceil(lives + start) == 3 for lives, start in zip(fleet.lives, fleet.starts, strict=True))
    fleet.lives = [np.where(quiet, 99, lives) for quiet, lives in zip(is_quiet, fleet.lives, strict=True)]
    with pytest.warns(bl.FitWarning, match="1 of the periods .* no column"):
        assert tally(fleet.by_calendar(CALENDARS["2023-09"]).drop(columns="2023-12")) == fleet.lifetimes()


@pytest.mark.parametrize("by_age", [False, True])
def test_zeros_after_the_warranty(by_age):
    fleet = Fleet(5, range(14), 14)
    expected = fleet.lifetimes(range(7))
    fleet.lives = [np.where(lives > 6, 99, lives) for lives in fleet.lives]
    chart = fleet.by_age(range(15), range(1, 15)) if by_age else fleet.by_calendar(MONTHS)
    with pytest.warns(bl.FitWarning, match="stop dead after age 6.*warranty=6"):
        bl.from_nevada(chart)
    assert tally(chart, warranty=6) == expected
    with pytest.warns(bl.FitWarning, match="returns came after the warranty's end at 4"):
        assert tally(chart, warranty=4) == fleet.lifetimes(range(5))


@pytest.mark.parametrize("warranty", [0, -1, "12", True, np.nan])
def test_a_warranty_is_a_positive_number(warranty):
    with pytest.raises(bl.DataError, match="warranty must be"):
        bl.from_nevada(Fleet(0).by_calendar(MONTHS), warranty=warranty)


def test_running_totals_are_doubted():
    chart = Fleet(6, range(12), 12, 100).by_age(range(13), range(1, 13))
    chart.iloc[:, 2:] = chart.iloc[:, 2:].cumsum(axis=1)
    with pytest.warns(bl.FitWarning, match="cumulative"):
        bl.from_nevada(chart)


@pytest.mark.parametrize("shape", [1, 1.5, 2.5])
def test_large_shipments_running_totals_are_told_from_wear_out(shape):
    rng, fleet = np.random.default_rng(0), Fleet(0, range(12), 12)
    fleet.sizes = [20_000] * 12
    fleet.lives = [rng.uniform(90, 110) / shape * rng.weibull(shape, size) for size in fleet.sizes]
    for edges in (range(13), [0, 1, 3, 6, 12]):
        chart = fleet.by_age(edges, [f"{age} MIS" for age in edges[1:]])
        with warnings.catch_warnings(record=True, action="always") as caught:
            bl.from_nevada(chart)
        assert not any("cumulative" in str(each.message) for each in caught)
    chart = fleet.by_age(range(13), range(1, 13))
    chart.iloc[:, 2:] = chart.iloc[:, 2:].cumsum(axis=1)
    with pytest.warns(bl.FitWarning) as caught:
        bl.from_nevada(chart)
    assert "cumulative" in str(caught[0].message)


def test_labels_that_contradict_the_cells():
    fleet = Fleet(1, range(6), 6, 8)
    chart = fleet.by_calendar(WEEKS.strftime("%d-%b"))
    assert tally(chart) == fleet.lifetimes()
    with pytest.raises(bl.DataError, match="as by the calendar"):
        bl.from_nevada(chart.set_axis(["Period", "Shipped", *(f"{i} MIS" for i in range(1, 7))], axis=1))


@pytest.mark.parametrize("month", ["%b", "%m"])
def test_a_column_of_years_and_one_of_months(month):
    fleet = Fleet(1)
    chart, when = fleet.by_calendar(MONTHS).drop(columns="Period"), MONTHS[fleet.starts]
    chart = pd.concat([pd.DataFrame({"Year": when.year, "Month": when.strftime(month)}), chart], axis=1)
    assert tally(as_csv(chart)) == fleet.lifetimes()


@pytest.mark.parametrize("name", [None, "Gesamt", "2023"])
def test_a_row_of_sums_is_no_shipment(name):
    chart = (fleet := Fleet(1)).by_calendar(CALENDARS["2023-09"])
    chart.loc[len(chart)] = [name, *chart.iloc[:, 1:].sum()]
    with pytest.warns(bl.FitWarning, match="sums of the other rows"):
        assert tally(chart) == fleet.lifetimes()


def test_other_numbers_are_not_the_numbers_shipped():
    chart = (fleet := Fleet(1)).by_calendar(MONTHS)
    for other, shipped in [("Price", "Deliveries"), ("Price", "Menge"), ("Cum shipped", "Shipped")]:
        both = chart.rename(columns={"Shipped": shipped})
        both.insert(1, other, 499)
        assert tally(both) == fleet.lifetimes()
    with pytest.warns(bl.FitWarning, match="taken from 'Preis', not 'Menge'"):
        bl.from_nevada(both.set_axis(["Period", "Preis", "Menge", *both.columns[3:]], axis=1))


def test_bands_that_are_not_over_are_doubted():
    fleet = Fleet(8, range(12), 12, 9)
    by_month = fleet.by_age(range(13), range(1, 13))
    bands = {f"{k + 1}-{k + 4}": by_month[[*range(k + 1, k + 5)]].sum(axis=1, min_count=1) for k in (0, 4, 8)}
    with pytest.warns(bl.FitWarning, match="not over yet"):
        bl.from_nevada(by_month[["Period", "Shipped"]].assign(**bands))


def test_other_columns_are_covariates():
    fleet = Fleet(7, (0, 0, 1, 1, 2, 2, 4, 4), 6, 15)
    chart = fleet.by_calendar(CALENDARS["Sep"]).assign(Remarks=["new seal", *[None] * 7])
    chart.insert(0, "Supplier", ["A", "B"] * 4)
    chart.insert(3, "Count", np.arange(8) + 0.5)
    returns = bl.from_nevada(as_csv(chart, float_format="%g"))
    assert list(returns) == ["lower", "upper", "count", "shipment", "Supplier", "Count_covariate", "Remarks"]
    assert returns.groupby(["lower", "upper"])["count"].sum().to_dict() == fleet.lifetimes()
    assert returns.groupby("Supplier")["count"].sum().tolist() == [
        sum(fleet.sizes[::2]),
        sum(fleet.sizes[1::2]),
    ]
    assert "Supplier[T.B]" in bl.Model(returns, "weibull", formula="Supplier").mle().params
    with pytest.warns(bl.FitWarning, match="'later' follows the periods"):
        bl.from_nevada(chart.assign(later=3))


def test_ordinary_charts_are_seldom_doubted():
    """Each check on the counts errs about once in a thousand charts."""
    rng, warned = np.random.default_rng(0), 0
    for seed in range(30):
        months = int(rng.integers(3, 20))
        fleet = Fleet(seed, range(months), months, 10 ** rng.uniform(1, 2.7))
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert tally(fleet.by_calendar(MONTHS)) == fleet.lifetimes()
        warned += bool(caught)
    assert warned <= 1
