"""Right truncation, weights and rounded times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from studies import BASE, GBSG, NODES, mixed_observations, weibull_regression, with_doubts

import bayeslife as bl

AIDS = bl.datasets.load("aids_transfusion")
LAW, PARAMS = stats.weibull_min(1.4, scale=3), {"scale": 3, "shape": 1.4}


def test_right_truncated_children_have_a_maximum_and_adults_none():
    children = bl.Model(AIDS[AIDS["adult"] == 0], "weibull", seen_by="seen_by").mle()
    assert (children.loglik, *children.params) == pytest.approx((-38.0773, 3.61109, 1.41824), abs=1e-4)
    adults = with_doubts(bl.Model(AIDS[AIDS["adult"] == 1], "weibull", seen_by="seen_by").mle)
    assert adults.status == "no_maximum"
    assert "scale grows without limit" in adults.warnings[0]
    assert adults.loglik == pytest.approx(-274.8857, abs=1e-3)


def test_right_truncation_with_every_kind_of_row():
    data = mixed_observations()
    data["limit"] = np.where(data.index % 7, 1.2 * data["lower"] + data["entry"] + 0.5, np.inf)
    between = LAW.cdf(np.minimum(data["upper"], data["limit"])) - LAW.cdf(
        np.maximum(data["lower"], data["entry"])
    )
    chance = np.where(data["lower"] == data["upper"], LAW.pdf(data["lower"]), between)
    expected = data["count"] @ np.log(chance / (LAW.cdf(data["limit"]) - LAW.cdf(data["entry"])))
    assert bl.Model(data, "weibull", seen_by="limit").loglik(PARAMS) == pytest.approx(expected)


def test_an_unused_seen_by_column_is_pointed_out():
    with pytest.warns(bl.FitWarning, match="right-truncated"):
        bl.Model(AIDS[["time", "seen_by"]], "weibull")


def test_weights_give_the_reference_estimate_with_the_jackknifes_errors():
    estimate = bl.Model(GBSG, "weibull", formula=NODES, weights=np.where(GBSG["meno"], 0.5, 1.75)).mle()
    assert estimate.loglik == pytest.approx(-832.9739, abs=1e-4)
    assert_allclose(estimate.params[["hormon", "log(nodes)"]], [0.37770, -0.45668], atol=1e-5)
    # From R's survival 3.5: crossprod(weights * resid(fit, "dfbeta")). Its 686 leave-one-out refits agree to 2%.
    assert_allclose(estimate.se[:3], [0.11271465, 0.11883533, 0.06049062], rtol=1e-5)


def test_the_weights_scale_changes_no_estimate_or_error_and_spells_count_once():
    data = weibull_regression(80).reset_index(names="unit").assign(w=np.arange(80) % 4)
    half = data["time"] / 2
    cut = pd.concat([data.assign(time=half, event=False, entry=0.0), data.assign(entry=half)])
    first = bl.Model(data, "weibull", formula="x", weights="w").mle()
    for other in (
        bl.Model(data, "weibull", formula="x", weights=250 * data["w"]),
        bl.Model(data[data["w"] > 0], "weibull", formula="x", weights="w"),
        bl.Model(cut, "weibull", formula="x", weights="w", id="unit"),
    ):
        assert_allclose(other.mle().summary(), first.summary(), rtol=1e-5)


@pytest.mark.parametrize(("rounding", "below"), [("nearest", 0.25), ("down", 0.0), ("up", 0.5)])
def test_rounded_failures_are_intervals(rounding, below):
    data = pd.DataFrame(
        {"time": [0.5 * (rounding == "up"), 1, 2.5, 4], "event": [1, 1, 1, 0], "entry": [0, 0.9, 0, 0]}
    )
    lower = np.maximum(data["time"] - below, data["entry"])
    chance = np.where(data["event"], LAW.sf(lower) - LAW.sf(data["time"] + 0.5 - below), LAW.sf(data["time"]))
    model = bl.Model(data, "weibull", resolution=0.5, rounding=rounding)
    assert model.loglik(PARAMS) == pytest.approx(np.log(chance / LAW.sf(data["entry"])).sum())


def test_ties_get_a_warning_where_they_bias_and_a_hint_otherwise():
    lives = np.random.default_rng(0).weibull(1.5, 300)
    with pytest.warns(bl.FitWarning, match="resolution=1"):
        bl.Model(np.ceil(2 * lives), "weibull")
    assert "resolution=1" in repr(bl.Model(np.ceil(12 * lives), "weibull").mle())
    assert "resolution" not in repr(bl.Model(12 * lives, "weibull").mle())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [0, *BASE["time"][1:]]}, "resolution="),
        ({"time": [0, *BASE["time"][1:]], "resolution": 1, "rounding": "up"}, "rounded up"),
        ({"resolution": 0}, "positive number"),
        ({"rounding": "up"}, "needs resolution"),
        ({"resolution": 1, "rounding": "floor"}, "cannot be 'floor'"),
        ({"seen_by": 8}, "had not yet failed in row 2"),
        ({"weights": [-1] + [1] * 11}, "negative or infinite weight in row 0"),
        ({"weights": [0] * 12}, "0 for every unit"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(bl.DataError, match=message):
        bl.Model(BASE, "weibull", **arguments)


DELAYS = {
    "time": np.array([0, 0, 1, 0, 1, 2, 0, 1, 2, 3]),
    "seen_by": np.array([0, 1, 1, 2, 2, 2, 3, 3, 3, 3]),
    "count": np.array([22, 21, 41, 23, 40, 26, 22, 42, 25, 9]),
}


@pytest.mark.parametrize("step", [1, 0.1, 7])
@pytest.mark.parametrize(("rounding", "shift"), [("down", 0), ("nearest", 0.5), ("up", 1)])
def test_the_last_step_before_a_limit_on_the_grid_is_whole(rounding, shift, step):
    data = DELAYS | {name: (DELAYS[name] + shift) * step for name in ("time", "seen_by")}
    arguments = {"seen_by": "seen_by", "resolution": step, "rounding": rounding}
    model = bl.Model(data, "weibull", **arguments)
    assert_allclose(model.mle().params, [1.995 * step, 1.991], rtol=1e-3)
    assert "taken as whole" in " ".join(repr(model).split())
    with pytest.warns(bl.FitWarning, match="only the units that fail by"):
        assert bl.kaplan_meier(data, **arguments)["at_risk"].tolist() == [88, 189, 178, 98]


@pytest.mark.parametrize(
    ("rounding", "limit", "lower", "upper"),
    [
        ("up", 2.7, [0, 1, 2], [1, 2, 2.7]),
        ("nearest", 2.7, [0.5, 1.5, 2.5], [1.5, 2.5, 2.7]),
        ("down", 4, [1, 2, 3], [2, 3, 4]),
    ],
)
def test_a_limit_off_the_grid_or_where_failures_stop_dead_is_exact(rounding, limit, lower, upper):
    model = bl.Model([1, 2, 3], "weibull", count=12, seen_by=limit, resolution=1, rounding=rounding)
    expected = 12 * np.log((LAW.cdf(upper) - LAW.cdf(lower)) / LAW.cdf(limit)).sum()
    assert model.loglik(PARAMS) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rounding", "write", "advice", "move"),
    [("up", np.ceil, "Subtract", -0.5), ("down", np.floor, "Add", 0.5)],
)
def test_rounded_censoring_ages_are_pointed_out_with_a_way_that_works(rounding, write, advice, move):
    rng = np.random.default_rng(0)
    life, stop = 5 * rng.weibull(1.5, 20_000), rng.uniform(0, 9, 20_000)
    time, event = write(np.minimum(life, stop)), life < stop
    arguments = {"event": event, "resolution": 1, "rounding": rounding}
    with pytest.warns(bl.FitWarning, match=f"{advice} 0.5"):
        assert abs(bl.Model(time, "weibull", **arguments).mle().params["scale"] - 5) > 0.25
    mended = bl.Model(time + move * ~event, "weibull", **arguments).mle()
    assert mended.params["scale"] == pytest.approx(5, abs=3 * mended.se["scale"])


def test_censoring_at_the_studys_end_or_of_a_few_is_no_warning():
    life = np.ceil(5 * np.random.default_rng(0).weibull(1.5, 500))
    ended = bl.Model(np.minimum(life, 4), "weibull", event=life <= 4, resolution=1, rounding="up")
    few = bl.Model(life, "weibull", event=np.arange(500) > 9, resolution=1, rounding="up")
    assert "censoring ages" not in " ".join(repr(ended).split())
    assert "censoring ages" in " ".join(repr(few).split())


def test_a_resolution_that_the_times_contradict_is_pointed_out():
    life = np.random.default_rng(0).weibull(1.5, 200)
    with pytest.warns(bl.FitWarning, match="their times are finer"):
        bl.Model(life, "weibull", resolution=1)
    with pytest.warns(bl.FitWarning, match="pass resolution=7"):
        bl.Model(7 * np.ceil(2 * life), "weibull", resolution=1)


ONSET, REPORTED = (
    pd.to_datetime([f"2024-03-{day:02}" for day in days])
    for days in ((1, 2, 5, 9, 14, 18, 21, 24), (17, 9, 16, 13, 23, 24, 24, 29))
)


@pytest.mark.parametrize("limit", ["2024-03-31", pd.Timestamp("2024-03-31"), 20240331, "20240331", 45382])
@pytest.mark.parametrize("is_column", [True, False])
def test_seen_by_may_be_a_date(limit, is_column):
    data = pd.DataFrame({"onset": ONSET, "reported": REPORTED, "limit": limit})
    model = bl.Model(data, "weibull", start="onset", end="reported", seen_by="limit" if is_column else limit)
    assert_allclose(model.mle().params, [9.910, 2.137], atol=1e-3)


def test_dated_limits_may_be_open_cover_their_day_and_be_saved(tmp_path):
    data = pd.DataFrame({"a": ONSET, "b": REPORTED + np.timedelta64(12, "h")})
    delays, dates = (data["b"] - data["a"]) / np.timedelta64(1, "D"), {"start": "a", "end": "b"}
    limits = [np.inf, np.inf, *(30 - ONSET.day[2:])]
    model = bl.Model(data, "weibull", **dates, seen_by=["inf", "9999-12-31", *["2024-03-29"] * 6])
    assert model.loglik(PARAMS) == pytest.approx(bl.Model(delays, "weibull", seen_by=limits).loglik(PARAMS))
    estimate = bl.Model(data, "weibull", **dates, seen_by="2024-03-31").mle()
    estimate.save(tmp_path / "fit")
    with pytest.warns(bl.FitWarning, match="units at risk are unknown"):
        assert_allclose(bl.load(tmp_path / "fit").score(data), estimate.score())


def test_hours_that_could_be_serial_dates_stay_ages():
    data = {"a": "2015-01-01", "b": ["2018-01-01", "2019-01-01"], "limit": [44_000, 45_000]}
    with pytest.warns(bl.FitWarning, match="read as ages in hours"):
        model = bl.Model(data, "exponential", start="a", end="b", unit="hours", seen_by="limit")
    same = bl.Model([26_304, 35_064], "exponential", seen_by=data["limit"])
    assert model.loglik({"scale": 3e4}) == pytest.approx(same.loglik({"scale": 3e4}))
