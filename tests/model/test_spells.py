"""Covariates that change during a unit's life."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from studies import sample, weibull_regression

import bayeslife as bl

HEART = bl.datasets.load("stanford_heart")
SPELLS = {"id": "patient", "formula": "age + surgery + transplant"}


@pytest.mark.parametrize(
    ("family", "effect", "loglik", "slopes"),
    [
        ("weibull", "hazard", -490.9521, [0.03478, -0.85764, -0.09134]),
        ("weibull", "time", -490.9928, [-0.06096, 1.5551, -0.02803]),
        ("lognormal", "time", -488.0048, [-0.04893, 1.38404, -0.07362]),
    ],
)
def test_reference_fits_in_any_order_of_rows(family, effect, loglik, slopes):
    estimate = bl.Model(HEART.sample(frac=1, random_state=0), family, **SPELLS, effect=effect).mle()
    assert estimate.loglik == pytest.approx(loglik, abs=1e-4)
    assert_allclose(estimate.params[["age", "surgery", "transplant"]], slopes, atol=2e-5)
    assert estimate.bic == pytest.approx(-2 * loglik + 5 * np.log(103), abs=1e-3)
    assert "103 units in 172 spells: 75 failures, 28 right-censored" in repr(estimate)


def test_a_step_stress_test_against_the_definition():
    rows = [
        (1, 2, 4, 0, 0),
        (1, 4, 7, 0, 1),
        (1, 7, 8, 1, 2.5),
        (2, 0, 3, 0, 1),
        (2, 3, 9, 0, 0),
        (3, 0, 5, 1, 2),
    ]
    data = pd.DataFrame(rows, columns=["unit", "entry", "time", "event", "stress"])
    base, pace = stats.lognorm(0.8), lambda stress: np.exp(-(3 - 0.9 * stress))
    first = base.logpdf(4 * pace(0) + 3 * pace(1) + pace(2.5)) + np.log(pace(2.5)) - base.logsf(2 * pace(0))
    expected = first + base.logsf(3 * pace(1) + 6 * pace(0)) + base.logpdf(5 * pace(2)) + np.log(pace(2))
    model = bl.Model(data, "lognormal", id="unit", formula="stress")
    assert model.loglik({"Intercept": 3, "stress": -0.9, "sigma": 0.8}) == pytest.approx(expected)


@pytest.mark.parametrize("effect", ["time", "hazard", "odds"])
def test_cutting_lives_into_spells_changes_nothing(effect):
    whole = weibull_regression(60).reset_index(names="unit")
    half = whole["time"] / 2
    cut = pd.concat([whole.assign(time=half, event=False, entry=0.0), whole.assign(entry=half)])
    one, two = (
        sample(whole, "weibull", formula="x", effect=effect),
        sample(cut, "weibull", formula="x", effect=effect, id="unit"),
    )
    assert (two.mle.loglik, two.mle.bic) == pytest.approx((one.mle.loglik, one.mle.bic))
    assert len(two.loo().pointwise) == 60
    assert two.loo().elpd == pytest.approx(one.loo().elpd, abs=0.4)


def test_the_posterior_under_cumulative_exposure_sits_on_the_estimate():
    table = sample(HEART, "weibull", **SPELLS).summary().loc[["age", "surgery", "transplant"]]
    assert (abs(table["median"] - table["mle"]) < table["mle_se"]).all()
    assert_allclose(table["sd"], table["mle_se"], rtol=0.25)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"entry": [0, 3, 0]}, {}, "Unit 'a' has spells that overlap"),
        ({"event": [1, 1, 1]}, {}, "Unit 'a' has a spell after its failure"),
        ({"entry": [0, 0, 0]}, {}, "Unit 'a' has several rows that all start at age 0"),
        ({"entry": [0, 5, 0]}, {}, "Unit 'a' has a gap"),
        ({"count": [1, 2, 1]}, {}, "Unit 'a' has a count that changes"),
        ({}, {"cure": "x"}, "Unit 'a' has covariates of cure that change"),
        ({}, {"ancillary": {"shape": "x"}}, "ancillary covariate that changes"),
        ({}, {"threshold": True}, "cumulative exposure"),
        ({"limit": 20}, {"seen_by": "limit"}, "several spells"),
    ],
)
def test_refusals(change, arguments, message):
    data = {"unit": list("aab"), "entry": [0, 4, 0], "time": [4, 9, 6], "event": [0, 1, 1], "x": [0, 1, 0.5]}
    with pytest.raises((bl.DataError, bl.ModelError), match=message):
        bl.Model(pd.DataFrame(data | change), "weibull", id="unit", formula="x", **arguments)


def test_a_part_on_the_time_scale_gathers_exposure_beside_one_on_the_hazard():
    data = {"unit": list("aab"), "entry": [0, 4, 0], "time": [4, 9, 6], "event": [0, 1, 1], "x": [0, 1, 0.5]}
    family = bl.competing(["weibull", bl.m_spline(knots=[0, 20], degree=0)])
    model = bl.Model(pd.DataFrame(data), family, id="unit", formula="x")
    params = {"1:Intercept": 2.0, "1:x": 0.7, "1:shape": 1.8, "2:Intercept": -50.0, "2:x": 0.0}
    paces, life = np.exp(-2 - 0.7 * np.array(data["x"])), stats.weibull_min(1.8)
    ages = [4 * paces[0] + 5 * paces[1], 6 * paces[2]]
    assert model.loglik(params) == pytest.approx(np.log(life.pdf(ages) * paces[1:]).sum())
    with pytest.raises(bl.DataError, match="ancillary covariate that changes"):
        bl.Model(pd.DataFrame(data), family, id="unit", formula="x", ancillary={"1:shape": "x"})
