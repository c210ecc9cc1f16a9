import csv
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayeslife as bl
from bayeslife._cli.beliefs import read_belief
from bayeslife._cli.spreadsheet import as_csv

MLE = ["--method", "mle"]
LIFE_TABLE = {"age": [0, 60], "hazard": [0.002, 0.01]}
EXTERNAL = {"start": [10], "stop": [20], "at_risk": [50], "survivors": [12]}


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 60
    x = np.arange(n) % 2
    time = np.ceil(10 * np.exp(0.5 * x) * rng.weibull(1.5, n) * 10) / 10
    frame = pd.DataFrame({"time": time, "x": x, "w": rng.uniform(0.5, 2, n), "years": rng.uniform(40, 70, n)})
    frame = frame.assign(unit=np.arange(n), limit=time + 20, gappy=frame.w.where(frame.index > 2), event=1)
    frame.to_csv("d.csv", index=False)
    pd.DataFrame(LIFE_TABLE).to_csv("life.csv", index=False)
    pd.DataFrame(EXTERNAL).to_csv("registry.csv", index=False)
    return frame


@pytest.mark.filterwarnings("ignore::bayeslife.FitWarning")
@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--formula x --effect odds --id unit", {"formula": "x", "effect": "odds", "id": "unit"}),
        ("--seen-by limit --weights w", {"seen_by": "limit", "weights": "w"}),
        ("--seen-by 100", {"seen_by": 100}),
        ("--resolution 0.1 --rounding up", {"resolution": 0.1, "rounding": "up"}),
        ("--formula gappy --missing drop", {"formula": "gappy", "missing": "drop"}),
        ("--formula 'I(w - w.mean())'", {"formula": "w"}),
        ("--background 0.01", {"background": 0.01}),
        ("--background life.csv --age years", {"background": LIFE_TABLE, "age": "years"}),
        ("--external registry.csv", {"external": EXTERNAL}),
    ],
)
def test_flags_give_the_same_fit_as_arguments(run, data, flags, arguments):
    printed = run("fit", "d.csv", "--family", "weibull", *shlex.split(flags), *MLE, "--json")
    expected = bl.Model(data, "weibull", **arguments).mle()
    assert json.loads(printed.out)["weibull"]["loglik"] == pytest.approx(expected.loglik)


def test_families_that_are_calls(run, data):
    calls = [
        "royston_parmar(df=2, scale=odds)",
        "royston_parmar(knots=[1, 5, 30])",
        "royston_parmar(knots=[1, 9, 30])",
    ]
    records = json.loads(run("fit", "d.csv", *(f"--family={call}" for call in calls), *MLE, "--json").out)
    expected = [bl.Model(data, bl.family(call)).mle().loglik for call in calls]
    assert sorted(record["loglik"] for record in records.values()) == pytest.approx(sorted(expected))


def test_groups_are_fitted_apart(run, data):
    words = ["fit", "d.csv", "--by", "x", "--family", "exponential", *MLE]
    records = json.loads(run(*words, "--json").out)
    scales = {label: own["exponential"]["params"]["scale"] for label, own in records.items()}
    assert scales == pytest.approx(data.groupby(data.x.astype(str)).time.mean().to_dict())
    assert re.findall(r"== (.*) ==", run(*words).out) == ["x = 0", "x = 1"]


def test_the_report_takes_groups_and_use_conditions(run, data):
    run(
        "fit",
        "d.csv",
        "--by",
        "x",
        "--formula",
        "years",
        "--family",
        "exponential",
        *MLE,
        "--use",
        "years=33.5",
        "--report",
        "r.html",
    )
    page = Path("r.html").read_text("utf-8")
    assert all(text in page for text in ("x = 0", "x = 1", "33.5"))


def test_no_other_input_is_overwritten(run, data):
    assert (
        "overwrite the file of --external"
        in run("fit", "d.csv", "--external", "registry.csv", "--save", "registry.csv", status=2).err
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("shape=1.5..3", bl.Belief("shape", between=(1.5, 3))),
        ("B10 = 200..2e3 @0.9", bl.Belief("quantile", 0.1, between=(200, 2000), probability=0.9)),
        ("survival(10)=10%..20%", bl.Belief("survival", 10, between=(0.1, 0.2))),
        ("g[T.b]=-1..-0.5", bl.Belief("g[T.b]", between=(-1, -0.5))),
        (
            "median=5..inf at t=10,arm=a b",
            bl.Belief("quantile", 0.5, between=(5, np.inf), newdata={"t": 10, "arm": "a b"}),
        ),
    ],
)
def test_beliefs_as_typed(text, expected):
    assert repr(read_belief(text)) == repr(expected)


def test_a_belief_and_an_engine_reach_the_posterior(run):
    Path("d.csv").write_text("time\n3\n5\n9\n")
    words = "fit d.csv --family weibull --belief shape=2.9..3.1 --engine native --draws 200 --seed 1 --json"
    assert json.loads(run(*words.split()).out)["weibull"]["posterior"]["shape"]["median"] == pytest.approx(
        3, abs=0.05
    )


def test_a_warranty_chart(run):
    Path("d.csv").write_text("month,shipped,2024-02\n2024-01,100,10\n")
    record = json.loads(run("fit", "d.csv", "--nevada", "--family", "exponential", *MLE, "--json").out)
    assert record["exponential"]["params"]["scale"] == pytest.approx(-1 / np.log(0.9))


def test_predictions_keep_the_tables_own_cells(run, data):
    run("fit", "d.csv", "--family", "weibull", "--formula", "x", *MLE, "--save", "a.fit")
    intercept, slope, shape = bl.load("a.fit").params
    scale = np.exp(intercept + slope * np.array([1, 0]))
    Path("new.csv").write_text("serial,x,age,=cmd\n007,1,2.50,=1+1\n1e3,0,0,-3\n")

    header, *rows = csv.reader(
        io.StringIO(run("predict", "a.fit", "new.csv", "--at", "5", "8", "--given", "age").out)
    )
    assert header == ["serial", "x", "age", "'=cmd", "survival_5", "survival_8"]
    assert [row[:4] for row in rows] == [["007", "1", "2.50", "'=1+1"], ["1e3", "0", "0", "-3"]]
    assert_allclose(
        [float(row[5]) for row in rows], np.exp(([2.5, 0] / scale) ** shape - (8 / scale) ** shape)
    )

    assert run("predict", "a.fit", "new.csv", "--output", "out.csv").out == ""
    assert_allclose(pd.read_csv("out.csv")["median"], scale * np.log(2) ** (1 / shape))
    assert "overwrite the saved fit" in run("predict", "a.fit", "new.csv", "--output", "a.fit", status=2).err
    assert "no column 'x'" in run("predict", "a.fit", "aarset", status=2).err


def test_predict_runs_no_python_from_a_saved_fit(run, data):
    with pytest.warns(bl.FitWarning, match="trust_formulas"):
        bl.Model(data, "weibull", formula="I(w.apply(np.log))").mle().save("a.fit")
    assert "runs no such code" in run("predict", "a.fit", "d.csv", status=2).err


@settings(derandomize=True, max_examples=200)
@given(st.lists(st.text('=+-@ \t\r\n;,"a1', max_size=5), min_size=2, max_size=3))
def test_no_cell_is_a_formula_under_any_separator(cells):
    text = as_csv([cells])
    [read] = csv.reader(io.StringIO(text, newline=""))
    assert [cell.replace("'", "") for cell in read] == cells
    for separator in ",;\t":
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator):
            starts = [cell.strip() for cell in row if cell.strip()[:1] in ("=", "+", "-", "@")]
            assert all(re.match(r'[-+]1+(,1*)?("|,|$)', cell) for cell in starts)
