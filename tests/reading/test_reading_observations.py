import datetime
import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayeslife import DataError, datasets
from bayeslife._model.study import Study
from bayeslife._observations.observations import NO_MODE, Kind
from bayeslife._reading.lifetimes import read_observations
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
        ({"lower": [1, 1], "upper": [2, "#REF!"]}, {}, "spreadsheet error"),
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


@pytest.mark.parametrize(
    ("name", "values", "advice"),
    [
        *((name, [3, 1], "count=") for name in ("n", "N", "weight", "units", "n_events", "No. of units")),
        ("weights", [0.5, 2], "weights="),
        ("flag", [0, 1], "event="),
        ("flag", [False, True], "event="),
    ],
)
def test_other_unused_columns_warn(name, values, advice):
    assert any(f"{advice}{name!r}" in text for text in read({"time": [1, 2], name: values}).warnings)


@pytest.mark.parametrize(
    ("name", "values"),
    [("units", ["h"] * 12), ("n", range(12)), ("Weight (kg)", [70, 81] * 6), ("n", [1] * 12)],
)
def test_columns_that_only_share_a_name_do_not_warn(name, values):
    assert read({"time": range(1, 13), name: values}).warnings == ()


@pytest.mark.parametrize(
    ("content", "arguments"),
    [
        ("time,status\n5,1\n4,0\n", {}),
        ("time,result\n5,Failed\n4,Suspended\n", {}),
        ("time\n5\n4+\n", {}),
        ("time,event,m\n5,True,wear\n4,False,\n", {"mode": "m"}),
        (
            "a,b,entry\n2024-01-01,2024-02-01,2024-01-05\n2024-01-01,,2024-01-01\n",
            {"start": "a", "end": "b", "as_of": "2024-03-01"},
        ),
    ],
)
@pytest.mark.parametrize("engine", ["c", "pyarrow"])
def test_arrow_columns_are_as_any(content, arguments, engine):
    pytest.importorskip("pyarrow")
    arrow = read(pd.read_csv(io.StringIO(content), dtype_backend="pyarrow", engine=engine), **arguments)
    plain = read(pd.read_csv(io.StringIO(content)), **arguments)
    assert (arrow.warnings, arrow.modes) == (plain.warnings, plain.modes)
    np.testing.assert_equal(arrow.arrays(), plain.arrays())


def test_wide_polars_integers():
    data = pl.DataFrame({"time": [5, 3], "id": [2**100, 1]}, schema={"time": pl.Int128, "id": pl.Int128})
    assert read(data).lower.tolist() == [5, 3]


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#SPILL!", "#WERT!", "#NAME?", "Err:502"])
@pytest.mark.parametrize(
    ("good", "arguments"),
    [
        (4, {"lower": "t", "upper": "c"}),
        ("2024-02-01", {"start": "2024-01-01", "end": "c", "as_of": "2024-06-01"}),
        ("wear", {"time": "t", "mode": "c"}),
        ("a", {"time": "t", "formula": "c"}),
        ("a", {"time": "t", "formula": "(1 | c)"}),
    ],
)
def test_a_spreadsheet_error_is_named(error, good, arguments):
    with pytest.raises(DataError, match=f"'c' has a spreadsheet error in row 1 \\('{re.escape(error)}'"):
        Study.read({"t": [1, 2], "c": [good, error]}, **arguments)


KINDS = {
    "lower": [None, 1, 3, 4],
    "upper": [2, 2, None, 4],
    "Censoring": ["Left", "Interval", "Right", "Exact"],
}


def test_kinds_of_censoring_are_checked_against_the_bounds():
    expected = [Kind.LEFT, Kind.INTERVAL, Kind.RIGHT, Kind.EXACT]
    for data in (KINDS, KINDS | {"lower": [2, 1, 3, 4], "upper": [2, 2, 3, 4]}):
        obs = read(data, event="censoring")
        assert (obs.kind.tolist(), obs.warnings) == (expected, ())
    wrong = KINDS | {"lower": [1, 1, 3, 4]}
    with pytest.raises(DataError, match=r"contradicts the bounds in row 0 \('Left'\)"):
        read(wrong, event="censoring")
    assert "disagrees with the bounds in row 0" in read(wrong).warnings[0]
    with pytest.raises(DataError, match="lower= and upper="):
        read({"time": [1, 2], "Censoring": ["Left", "Right"]}, event="censoring")


def dated(start, end, **arguments):
    return read({"Start date": start, "b": end}, start="start date", end="b", **arguments)


@pytest.mark.parametrize(
    ("start", "end", "days"),
    [
        ("1970-01-01", "15-May-72", 865),
        ("1970-01-01", "May 15, 72", 865),
        ("1970-01-01", "Monday, 15th May 1972 12:00", 865.5),
        (45_292, 45_323.5, 31.5),
        ("45292", "2024-02-01", 31),
        ("2024-01", "2024-03", 60),
        ("Jan 2024", "03/2024", 60),
        (pd.Period("2024-01"), pd.Period("2024-03"), 60),
        ("1501-01-01", "1502-01-01", 365),
    ],
)
def test_more_forms_of_date(start, end, days):
    obs = dated([start], [end])
    assert (obs.upper.tolist(), obs.warnings) == ([days], ())


def test_serial_numbers_that_could_be_ages_are_doubted():
    assert "entry= and time=" in read({"a": [30_000], "b": [45_000]}, start="a", end="b").warnings[0]


@pytest.mark.parametrize(
    "never", ["9999-12-31", "31.12.9999", "9999-12-31 23:59:59", 99991231, 2_958_465, datetime.date.max]
)
def test_the_usual_placeholder_is_still_running(never):
    obs = dated(["2024-01-01"] * 2, ["2024-01-31", never], as_of="2024-02-10")
    assert (obs.lower.tolist(), obs.upper.tolist(), obs.warnings) == ([30, 40], [30, INF], ())
    with pytest.raises(DataError, match=r"row 1 .*as_of="):
        dated(["2024-01-01"] * 2, ["2024-01-31", never])


@pytest.mark.parametrize("as_of", [None, "2024-02-10"])
@pytest.mark.parametrize("end", ["2999-01-15", "0202-01-15", datetime.date(2999, 1, 15), "2024-03"])
def test_an_impossible_date_names_its_row(end, as_of):
    with pytest.raises(DataError, match="row 1"):
        dated(["2024-01-01"] * 2, ["2024-01-31", end], as_of=as_of)


def test_a_guessed_century_is_not_trusted_for_a_long_life():
    with pytest.raises(DataError, match="century"):
        dated(["1950-01-01"], ["15-May-65"])


def test_a_date_that_stands_for_unknown_is_doubted():
    assert "row 0" in dated(["1900-01-01", "2020-01-01"], ["2024-01-01"] * 2).warnings[0]


def test_as_of_covers_its_day():
    obs = dated(["2024-01-10 07:00", "2024-01-01"], [None, "2024-01-10 12:00"], as_of="2024-01-10")
    assert (obs.lower.tolist(), obs.failed.tolist()) == ([0, 9.5], [False, True])


@pytest.mark.parametrize(
    ("zone", "start", "as_of", "hours"),
    [
        ("Europe/Berlin", "2024-03-31", "2024-03-31 02:30", 2),
        ("Europe/Berlin", "2024-10-27", "2024-10-27 02:30", 2.5),
        ("America/Santiago", "2024-09-07", "2024-09-08", 24),
    ],
)
def test_as_of_where_the_clocks_change(zone, start, as_of, hours):
    starts = pd.to_datetime([start]).tz_localize(zone)
    assert dated(starts, [None], as_of=as_of, unit="hours").lower.tolist() == [hours]


def test_an_end_after_as_of_is_censored_there():
    data = {"a": "2024-01-01", "b": ["2024-01-05", "2024-03-01"], "event": [1, 1], "m": ["wear", "wear"]}
    obs = read(data, start="a", end="b", mode="m", as_of="2024-01-11")
    assert (obs.lower.tolist(), obs.upper.tolist(), obs.mode.tolist()) == ([4, 10], [4, INF], [0, NO_MODE])
    (warning,) = obs.warnings
    assert "after as_of in row 1" in warning


DATE_PARTS = [
    "2024",
    "24",
    "0",
    "1",
    "12",
    "13",
    "31",
    "9999",
    "45000",
    "May",
    "Sept",
    "x",
    "-",
    "/",
    ".",
    " ",
    "T10:00",
    " 25:00",
    "Z",
    "+01:00",
]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(st.lists(st.sampled_from(DATE_PARTS), max_size=6).map("".join), min_size=2, max_size=2),
    st.booleans(),
)
def test_any_text_is_a_date_or_refused(texts, is_as_of):
    try:
        obs = dated(["1990-01-01"] * 2, [texts[0], "2000-01-01"], as_of=texts[1] if is_as_of else None)
    except DataError:
        return
    assert ((obs.lower >= 0) & (obs.lower < 100_000)).all()


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0123456789.,+-eE' <>*٣²∞", max_size=7))
def test_any_text_is_a_time_or_refused(text):
    try:
        obs = read([text, "2.5"])
    except DataError:
        return
    assert 0 <= obs.lower[0] < INF
    if re.fullmatch(r"[0-9.]+(e[0-9])?", text):
        assert obs.lower[0] == float(text)


GAPS = pd.DataFrame(
    {
        "time": [1, 2, None, 4, 5, 6],
        "x": [1, None, 3, 4, 6, 5],
        "g": ["a", "z", "b", "NA", "b", "a"],
        "note": None,
    },
    index=list("pqrstu"),
)


def test_incomplete_rows_are_dropped_on_request():
    with pytest.raises(DataError, match="missing='drop'"):
        Study.read(GAPS, formula="x + g")
    study = Study.read(GAPS, formula="I(x > 2) + g", event=[1, 1, 1, 1, 0, 1], missing="drop")
    o = study.observations
    assert (o.lower.tolist(), o.failed.tolist(), o.dropped) == ([1, 5, 6], [True, False, True], tuple("qrs"))
    assert "rows 'q', 'r' and 's'" in o.warnings[0]
    assert study.covariates.levels == {"g": ["a", "b"]}


@pytest.mark.parametrize("argument", ["event", "count", "entry", "weights", "seen_by", "id", "background"])
def test_every_argument_can_be_incomplete(argument):
    values = {"entry": [0, 0], "seen_by": [9, 9], "id": [1, 2], "background": [0.1, 0.1]}.get(
        argument, [1, 1]
    )
    values = [values[0], None, values[1]]
    for data, arguments in [
        ({"time": [1, 2, 3], "c": values}, {argument: "c"}),
        (None, {"time": [1, 2, 3], argument: values}),
    ]:
        o = Study.read(data, missing="drop", **arguments).observations
        assert (o.lower.tolist(), o.dropped) == ([1, 3], (1,))


def test_a_life_tables_columns_can_be_incomplete():
    table = {"age": [0, 0], "sex": ["f", "m"], "hazard": [0.01, 0.02]}
    data = {"time": [1, 2, 3], "sex": ["f", None, "m"]}
    assert Study.read(data, background=table, age=[50, 60, None], missing="drop").observations.dropped == (
        1,
        2,
    )


def test_a_unit_is_dropped_whole():
    data = {
        "unit": [1, 1, 2, 2, 3],
        "entry": [0, 1, 0, 2, 0],
        "time": [1, 3, 2, 4, 5],
        "event": [0, 1, 0, 1, 1],
    }
    study = Study.read(data | {"x": [None, 1, 0, 1, 1]}, id="unit", formula="x", missing="drop")
    assert (study.observations.dropped, study.observations.ids) == ((0, 1), ("2", "3"))


def test_open_ends_are_not_missing():
    data = {"lower": [None, 1, None], "upper": [2, None, None]}
    assert Study.read(data, missing="drop").observations.dropped == (2,)
    with pytest.raises(DataError, match="No row is complete"):
        Study.read({"time": [None, None]}, missing="drop")
