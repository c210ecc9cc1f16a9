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
