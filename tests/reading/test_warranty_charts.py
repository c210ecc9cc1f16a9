import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeslife as bl
from bayeslife._reading.warranty.nevada import from_nevada

INF = np.inf
# Returns in the first, second and third period, and the survivors after each.
TALLY = {(0, 1): 9, (1, 2): 7, (2, 3): 5, (1, INF): 146, (2, INF): 134, (3, INF): 89}
CSV = "Month,Shipped,2010-07,2010-08,2010-09\n2010-06,100,3,3,5\n2010-07,140,,2,4\n2010-08,150,,,4\n"
FRAME = pd.read_csv(io.StringIO(CSV))


def tally(chart):
    observations = from_nevada(io.StringIO(chart) if isinstance(chart, str) else chart)
    return observations.groupby(["lower", "upper"])["count"].sum().to_dict()


def workbook():
    book, days = openpyxl.Workbook(), [datetime.date(2010, month, 1) for month in range(6, 10)]
    book.active.append([None, None, "Returns"])
    book.active.append([None, "Sold", *days[1:]])
    for day, row in zip(days, FRAME.iloc[:, 1:].to_numpy(), strict=False):
        book.active.append([day, *(None if np.isnan(value) else value for value in row)])
    book.save(content := io.BytesIO())
    return io.BytesIO(content.getvalue())


@pytest.mark.parametrize(
    "chart",
    [
        CSV,
        CSV.replace(",", ";"),
        CSV.replace(",,,", ",-,-,").replace(",,", ",0,"),
        "Warranty returns\n\n" + CSV,
        FRAME,
        FRAME.fillna(0),
        FRAME[::-1],
        FRAME.set_index("Month"),
        FRAME.drop(columns="Month"),
        FRAME[["Shipped", "Month", *FRAME.columns[2:]]].assign(Total=[11, 6, 4]),
        FRAME.assign(Month=["2010-07", "2010-08", "2010-09"]),
        FRAME.assign(Month=[1, 2, 3]).set_axis(["period", "sales", 2, 3, 4], axis=1),
        FRAME.assign(Month=["Jun", "Jul", "Aug"]).set_axis(["", "n", "Jul", "Aug", "Sep"], axis=1).fillna(0),
        "lot,units,1,2,3\na,100,3,3,5\nb,140,2,4,\nc,150,4,,\n",
        "lot,units,1,2,3\na,100,3,3,5\nb,140,2,4,0\nc,150,4,0,0\n",
        "week,qty,2024-01-08,2024-01-15,2024-01-22\n2024-01-01,100,3,3,5\n2024-01-08,140,,2,4\n2024-01-15,150,,,4\n",
        "quarter,qty,2024-04,2024-07,2024-10\n2024-01,100,3,3,5\n2024-04,140,,2,4\n2024-07,150,,,4\n",
        CSV.replace("Shipped", "Sales 2010"),
        CSV.replace("2010-08", "Aug 2010"),
        "Ship month,Units shipped,Returns Jul,Returns Aug,Returns Sep\n" + CSV.partition("\n")[2],
        ",,2010-07,2010-08,2010-09\n" + CSV.partition("\n")[2],
        pd.DataFrame(FRAME.iloc[:, 1:].to_numpy()),
        workbook(),
    ],
    ids=range(23),
)
def test_charts_as_people_keep_them(chart):
    assert tally(chart) == TALLY


def test_a_month_without_a_shipment_and_one_too_new_for_returns():
    chart = CSV.replace("2010-07,140,,2,4\n", "") + "2010-09,70,,,\n"
    assert tally(chart) == {(0, 1): 7, (1, 2): 3, (2, 3): 5, (0, INF): 70, (1, INF): 146, (3, INF): 89}


def test_a_mistyped_label_is_named():
    with pytest.warns(bl.FitWarning, match="'2010-O9' is not a period"):
        assert tally(CSV.replace("2010-09", "2010-O9")) == TALLY


def test_returns_on_delivery_belong_to_the_first_band():
    chart = "built,sold,0 MIS,3 MIS,6 MIS\n2023-01,900,1,4,6\n2023-04,900,2,5,\n2023-07,900,1,,\n"
    with pytest.warns(bl.FitWarning, match="on delivery in line 4"):
        assert tally(chart) == {(0, 3): 12, (3, 6): 6, (0, INF): 900, (3, INF): 893, (6, INF): 889}


def test_a_sheet_is_chosen():
    with pd.ExcelWriter(content := io.BytesIO()) as book:
        FRAME.assign(Shipped=500).to_excel(book, sheet_name="pumps", index=False)
        FRAME.to_excel(book, sheet_name="valves", index=False)
    assert from_nevada(io.BytesIO(content.getvalue()), sheet="valves")["count"].sum() == 390


def test_totals_are_skipped():
    for chart in (text := CSV + "Total,390,3,5,13\n", pd.read_csv(io.StringIO(text))):
        with pytest.warns(bl.FitWarning, match="Skipped"):
            assert tally(chart) == TALLY


def test_a_warranty_that_ends_is_censored_there():
    with pytest.warns(bl.FitWarning, match="end after 2 periods"):
        found = tally("lot,units,m1,m2,m3,m4\na,10,1,0,,\nb,10,,0,1,\nc,10,,,1,1\nd,10,,,,0\n")
    assert found == {(0, 1): 2, (1, 2): 2, (1, INF): 10, (2, INF): 26}


@pytest.mark.parametrize(
    ("chart", "message"),
    [
        (CSV.replace("100", "10"), "fewer units than were returned in line 2"),
        (CSV.replace("150,,,", "150,1,,"), "'2010-07' has returns outside .* line 4"),
        (CSV.replace(",5", ",-5"), "not a count"),
        (CSV.replace(",5", ",#REF!"), "spreadsheet error"),
        (CSV.replace("2010-09", "2010-11"), "not one period after"),
        (CSV.replace("2010-06", "2010-01"), "no column"),
        (CSV.replace("2010-08,2010-09", "later,2010-09"), "'later' is among the periods"),
        (
            CSV.replace("140", "1.100"),
            r"'Shipped' has a number that is not a count of units in line 3 \(1.1\)",
        ),
        (
            CSV.replace("140", "about 140"),
            r"'Shipped' has a value that is not a number in line 3 \('about 140",
        ),
        (
            FRAME.assign(Shipped=["100 pcs", "140 pcs", "150 pcs"]),
            "'Shipped' has a value that is not a number",
        ),
        (CSV.replace("Shipped", "Amount").replace("140", "?"), "'Amount' has a value that is not a number"),
        (CSV.replace("140,,2,4", "1.000,,0,1"), r"ambiguous number in line 3 \('1.000'\)"),
        (CSV.replace("140", ""), "'Shipped' has a missing value in line 3"),
        (CSV.replace(",2,", ",two,"), "'2010-08' has a value that is not a number"),
        (CSV.replace("2010-09", "2010-08"), "not one period after"),
        (
            "built,sold,2024-01,2024-02,2024-03,2024-04\n2024Q1,90,1,1,2,2\n2024Q2,90,,,,1\n",
            "periods are longer",
        ),
        ("lot,sold,1-3,3-6,5-9\na,90,1,1,2\nb,90,1,1,\n", "overlaps"),
        ("lot,sold,1-3,4-6,7+\na,90,1,1,2\nb,90,1,1,\n", "band with no end"),
        ("lot,sold,1 MIS,3 MIS,6 MIS\na,90,1,,2\nb,90,1,,\n", "no dates to tell"),
        ("lot,sold,1st,2nd or 3rd,4th\na,90,1,1,2\nb,90,1,1,\nc,90,1,,\n", "cannot all be read"),
        ("month,sold,returns\n2024-01,90,4\n2024-02,90,2\n", "no columns of returns"),
        ("month,sold,1,2\n2024-01,90,,\n", "all empty"),
        (FRAME.drop(columns="Shipped"), "named like a period"),
        (FRAME[["Month", "Shipped"]], "no columns of returns"),
        (FRAME[:0], "no column of the numbers shipped"),
    ],
)
def test_refusals(chart, message):
    with pytest.raises(bl.DataError, match=message):
        tally(chart)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6), st.integers(2, 6), st.booleans(), st.booleans())
def test_a_chart_gives_back_the_lives_that_made_it(seed, months, is_dated, has_zeros):
    lives = np.ceil(np.random.default_rng(seed).exponential(8, (months, 40)))
    watched = months - np.arange(months)[:, None]
    returns = np.array(
        [
            [np.nan if j < i else (own == j - i + 1).sum() for j in range(months)]
            for i, own in enumerate(lives)
        ]
    )
    names = [f"2020-{i + 1:02}" if is_dated else f"M{i}" for i in range(months + 1)]
    chart = pd.DataFrame(np.nan_to_num(returns) if has_zeros else returns, names[:-1], names[1:])
    chart.insert(0, "shipped", 40)
    units = {
        "lower": np.minimum(lives - 1, watched).ravel(),
        "upper": np.where(lives <= watched, lives, INF).ravel(),
    }
    assert tally(chart) == pd.DataFrame(units).value_counts().to_dict()
