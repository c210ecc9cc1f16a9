import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayeslife import DataError, datasets
from bayeslife._observations.observations import NO_MODE, Kind
from bayeslife._observations.reading import read_observations
from bayeslife._tables import read_table

INF = np.inf


def read(data, **arguments):
    return read_observations(read_table(data), **arguments)


@pytest.mark.parametrize(
    ("data", "arguments"),
    [
        (pd.DataFrame({" Time (h)": [5, 3], "EVENT": [True, False]}), {}),
        (pl.DataFrame({"time": [5, 3], "event": [True, False]}), {}),
        (pl.LazyFrame({"t": ["5", "3+"]}), {}),
        (pd.DataFrame({"time": [5, 3], "event": [True, False]}).convert_dtypes(), {}),
        (pd.DataFrame({"time": [5, 3], "event": ["F", "S"]}).astype("category"), {}),
        (pd.DataFrame([[5, 1], [3, 0]]), {"time": 0, "event": 1}),
        (np.array([(5.0, True), (3.0, False)], dtype=[("time", float), ("event", bool)]), {}),
        ([{"time": 5, "event": 1}, {"time": 3, "event": 0}], {}),
        ([5, "3*"], {}),
        (("5", "> 3"), {}),
        (pd.Series([5, 3], name="hours"), {"event": pl.Series([1, 0])}),
        (None, {"time": np.array([[5], [3]]), "event": (1, 0), "count": 1}),
        ({"hours": [5, 3], "cause": ["wear", None]}, {"time": "Hours", "mode": "cause"}),
        ({"time": pd.to_timedelta([120, 72], unit="h"), "event": [1, 0]}, {"unit": "days"}),
        ({"lower": [5, 3], "upper": [5, 3], "event": [1, 0]}, {}),
        ({"lower": [5, 3], "upper": [5, None], "time": [9, 9]}, {"lower": "lower"}),
        ({"lower": [1, 1], "upper": [2, 2], "time": [5, "3+"]}, {"time": "time"}),
        ({"time": [5, 3], "event": [2, 1]}, {"failure": 2}),
        ({"time": [5, 3], "event": [2.0, 1.0]}, {"failure": ["2"]}),
        ({"time": [5, 3], "censored": [False, True]}, {"event": "censored", "failure": "0"}),
        ({"time": [5, 3], "event": ["Kaputt", "gut"]}, {"failure": "kaputt"}),
        ({"time": [5, 3], "Censor": ["F", "C"]}, {"event": "censor"}),
        ({"time": [5, 3], "status (0=censored)": [1, 0]}, {"event": "status"}),
    ],
)
def test_every_form_gives_the_same_observations(data, arguments):
    obs = read(data, **arguments)
    assert (obs.lower.tolist(), obs.upper.tolist(), obs.warnings) == ([5, 3], [5, INF], ())
    assert (obs.lower.dtype, obs.count.dtype) == (np.float64, np.int64)


@pytest.mark.parametrize(
    "pair",
    ["1/0", "1.0/0.0", "F/S", "F/C", "Failed/Suspended", "Failed/Survived", "dead/alive", "yes/no", "T/F"],
)
@pytest.mark.parametrize("case", [str.lower, str.upper, " {} ".format])
def test_status_words(pair, case):
    failed, censored = pair.split("/")
    obs = read({"time": [1, 2, 3], "event": [case(failed), case(censored), failed]})
    assert obs.failed.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (pd.Series([1, -2], index=["a", "b"]), {}, r"'time' has a negative age in row 'b' \(-2\)"),
        ([1, 0], {}, "failure at age 0 in row 1"),
        ([1, None, np.nan], {}, "missing value in rows 1 and 2"),
        (np.ma.array([1.0, 2.0], mask=[False, True]), {}, "missing value in row 1"),
        ([1, INF], {}, "infinite"),
        ([1, "<2"], {}, "left-censored"),
        ([1, "2 h"], {}, "not a number in row 1"),
        ([True, False], {}, "bool"),
        ([], {}, "no rows"),
        (None, {}, "no times"),
        (np.ones((3, 2)), {}, "one dimension"),
        ({"time": [1, 2], "entry": [0, 3]}, {}, "'entry' has an entry after .* row 1"),
        ({"lower": [None], "upper": [2], "entry": [2]}, {}, "entry after"),
        ({"lower": [1, 3], "upper": [2, 2]}, {}, "above the upper bound 'upper' in row 1"),
        ({"lower": [1, None], "upper": [2, None]}, {}, "missing value.* row 1"),
        ({"lower": [1, 1], "upper": [2, "#REF!"]}, {}, "not a number"),
        ({"lower": [0], "upper": [0]}, {}, "age 0"),
        ({"lower": [1], "upper": [2], "event": [0]}, {}, "contradicts"),
        ({"lower": [1], "upper": [2], "time": [1]}, {}, "Say which"),
        ({"lower": [1], "upper": [2], "time": [1]}, {"time": "time", "upper": "upper"}, "one way"),
        ({"time": [1, 2], "event": [1, 2]}, {}, "failure=2"),
        ({"time": [1, 2], "isCensored": [1, 0]}, {"event": "isCensored"}, "failure=0"),
        ({"time": [1, 2], "alive": ["yes", "no"]}, {"event": "alive"}, "failure='no'"),
        ({"time": [1, 2], "event": ["F", "Y"]}, {}, "not known in row 0"),
        ({"time": [1, 2, 3], "event": [0, 1, 2]}, {}, "not known in row 2"),
        ({"time": [1, 2], "event": [1, None]}, {"failure": 1}, "missing value in row 1"),
        ({"time": [1, 2], "event": ["worn", "fine"]}, {"failure": "wron"}, "Did you mean 'worn'"),
        ({"time": ["1+"], "event": [1]}, {}, "mark for censoring"),
        ([1, 2], {"failure": 1}, "event="),
        ([1, 2], {"event": [1]}, "1 values"),
        ([1, 2], {"event": pd.Series([1, 0], index=[1, 0])}, "another order"),
        ({"time": [1], "count": [1.5]}, {}, "whole number"),
        ({"time": [1], "count": [-1]}, {}, "whole number"),
        ({"time": [1], "count": [0]}, {}, "no units"),
        ({"hours": [1], "x": [1]}, {"time": "huors"}, "Did you mean 'hours'"),
        ({"Time (h)": [1], "Time (d)": [1]}, {}, "could mean"),
        (pd.to_timedelta([1], unit="h"), {}, "unit="),
        (pd.to_timedelta([1], unit="h"), {"unit": "ms"}, "no unit"),
        (["2024-01-31"], {}, "holds dates"),
        ({"time": [1, 2], "event": [1, 0], "m": ["a", "a"]}, {"mode": "m"}, "censored unit in row 1"),
    ],
)
def test_bad_input_is_named(data, arguments, message):
    with pytest.raises(DataError, match=message):
        read(data, **arguments)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Status", [1, 0]),
        ("censored", [0, 1]),
        ("is_dead", [True, False]),
        ("result", ["Failed", "Suspended"]),
        ("x", ["F", "S"]),
        ("failure mode", ["wear", None]),
    ],
)
def test_unused_status_warns(name, values):
    data = {"time": [1, 2], name: values}
    (warning,) = read(data).warnings
    assert name in warning
    assert "every row is being read as a failure" in warning
    assert read(data, covariates=[name]).warnings == ()


def test_ordinary_columns_do_not_warn():
    assert read({"time": [1, 2], "sex": ["F", "M"], "smoke": [0, 1], "state": ["NY", "CA"]}).warnings == ()


def test_unused_quantity_warns():
    assert "count='Qty'" in read({"time": [1, 2], "Qty": [3, 4]}).warnings[0]


def test_a_covariate_is_not_taken_by_default():
    obs = read({"Time (h)": [1, 2], "Count": [3, 4], "event": [1, 0]}, covariates=["count"])
    assert (obs.n_units, obs.columns) == (2, {"time": "Time (h)", "event": "event"})


def test_open_ends():
    obs = read({"lower": [0, None, 1, 1, 2, 1, 0], "upper": [2, 2, INF, None, 2, 2, None]})
    left, right = Kind.LEFT, Kind.RIGHT
    assert obs.kind.tolist() == [left, left, right, right, Kind.EXACT, Kind.INTERVAL, right]
    zero = read({"lower": [3], "upper": [0]})
    assert (zero.upper[0], len(zero.warnings)) == (INF, 1)


def test_left_censoring_after_entry_is_an_interval_from_entry():
    assert read({"lower": [None], "upper": [2], "entry": [1]}).lower.tolist() == [1]


def test_rows_that_add_nothing_are_kept():
    assert len(read({"time": [0, 2, 3], "event": [0, 0, 1], "entry": [0, 2, 0], "count": [1, 1, 0]})) == 3


def test_modes():
    obs = read(datasets.load("shock_absorber"), mode="mode")
    assert (obs.modes, np.bincount(obs.mode + 1).tolist()) == (("M1", "M2"), [27, 7, 4])
    causes = ["wear", "Crack ", "crack", None, "Censored"]
    obs = read({"time": [1] * 5, "event": [1, 1, 1, 1, 0], "m": causes}, mode="m")
    assert (obs.modes, obs.mode.tolist()) == (("Crack", "wear"), [1, 0, 0, NO_MODE, NO_MODE])
    (warning,) = obs.warnings
    assert "row 3" in warning


def test_the_users_data_are_not_shared():
    times = np.array([1.0, 2.0])
    tables = [
        read_table(data) for data in (times, {"time": times}, pd.DataFrame({"time": times}, copy=False))
    ]
    obs = read(None, time=times)
    times[0] = 9
    assert [read_observations(table).lower[0] for table in tables] + [obs.lower[0]] == [1] * 4


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2030, 1, 1)),
    st.integers(1, 3000),
    st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%x"]
    ),
)
def test_dates_in_any_form(first, days, form):
    starts = [first, datetime.date(1999, 1, 31)]
    ends = [start + datetime.timedelta(days) for start in starts]
    data = {name: [day.strftime(form) for day in dates] for name, dates in (("a", starts), ("b", ends))}
    assert_allclose(read(data, start="a", end="b", unit="weeks").upper, days / 7)


def test_running_units_and_entry_dates():
    data = {"a": pd.to_datetime(["2024-01-01"] * 2), "b": ["2024-01-03 12:00", None], "entry": "2024-01-02"}
    obs = read(data, start="a", end="b", unit="h", as_of=datetime.date(2024, 1, 5))
    assert (obs.lower.tolist(), obs.upper.tolist(), obs.entry.tolist()) == ([60, 96], [60, INF], [24, 24])


@pytest.mark.parametrize(
    ("start", "end", "as_of", "message"),
    [
        ("01/02/2024", "03/04/2024", None, "ambiguous date"),
        ("13/02/2024", "03/14/2024", None, "not a date"),
        ("2024-01-01", "2024-02-30", None, "not a date"),
        ("2024-01-01", "March", None, "not a date"),
        ("2024-01-01", None, None, "as_of="),
        ("2024-01-01", None, "01/02/2025", "ambiguous"),
        ("2024-02-02", "2024-03-01", "2024-02-01", "after as_of"),
        ("2024-01-02", "2024-01-01", None, "before the start"),
        ("2024-01-01T00:00Z", "2024-01-02", None, "time zone"),
        (3, 8, None, "entry="),
    ],
)
def test_bad_dates(start, end, as_of, message):
    with pytest.raises(DataError, match=message):
        read({"a": [start], "b": [end]}, start="a", end="b", as_of=as_of)
