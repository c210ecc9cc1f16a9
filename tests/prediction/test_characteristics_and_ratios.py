from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslife as bl

load = bl.datasets.load
SMOKE = pd.DataFrame({"smoke": [0, 1]})


def weaning(family, **arguments):
    return bl.Model(load("weaning"), family, time="weeks", event="weaned", formula="smoke", **arguments)


@cache
def posterior():
    return weaning("weibull").sample(draws=200, chains=2, seed=1, progressbar=False, method="laplace")


def test_posterior_summaries_are_those_of_the_draws():
    draws = posterior().draws()
    life = stats.weibull_min(draws["shape"], scale=np.exp(draws["Intercept"] + draws["smoke"]))
    table = posterior().characteristics({"smoke": 1}, b_lives=0.5)
    assert list(table.index) == ["mean", "sd", "median", "q1", "q3", "iqr", "B0.5"]
    for name, values in {
        "sd": life.std(),
        "iqr": life.ppf(0.75) - life.ppf(0.25),
        "B0.5": life.ppf(0.005),
    }.items():
        expected = [np.median(values), values.std(), *np.quantile(values, [0.025, 0.975])]
        np.testing.assert_allclose(table.loc[name], expected)
    assert posterior().hazard_shape()["decreasing"] == pytest.approx((draws["shape"] < 1).mean())
    assert posterior().hazard_shape()["bathtub"] == 0
    assert posterior().time_ratios().loc["smoke", "estimate"] == pytest.approx(
        np.exp(draws["smoke"]).median()
    )


def test_an_average_answers_the_same_questions():
    mixed = bl.average({"a": posterior(), "b": posterior()}, weights={"a": 0.5, "b": 0.5})
    np.testing.assert_allclose(mixed.hazard_shape(SMOKE, "observed").sum(axis=1), [1, 1])
    np.testing.assert_allclose(
        mixed.time_ratios()["estimate"], posterior().time_ratios()["estimate"], rtol=0.02
    )
    assert list(mixed.characteristics(SMOKE).loc["B10", "smoke"]) == [0, 1]


def test_moments_that_do_not_exist_are_infinite():
    estimate = weaning("loglogistic").mle()
    with pytest.warns(bl.FitWarning, match="standard deviation is infinite"):
        table = estimate.characteristics({"smoke": 0})
    assert list(table.index[np.isinf(table["estimate"])]) == ["sd"]
    with pytest.warns(bl.FitWarning, match="infinite"):
        table = bl.Model(load("lfp1370"), "weibull", cure=True).mle().characteristics(b_lives=0.1)
    assert list(table.index[np.isfinite(table["estimate"])]) == ["B0.1"]
    assert not table.isna().any(axis=None)


@pytest.mark.parametrize("family", ["weibull", "arctangent", "lognormal"])
def test_time_ratio_is_the_ratio_of_quantiles(family):
    estimate = weaning(family).mle()
    without, with_smoke = estimate.distribution(SMOKE).ppf(0.3)
    ratios = estimate.time_ratios().loc["smoke"]
    assert ratios["estimate"] == pytest.approx(with_smoke / without)
    np.testing.assert_allclose(ratios[["lower", "upper"]], np.exp(estimate.confint().loc["smoke"]))


@pytest.mark.parametrize("family", ["exponential", "weibull", "royston_parmar"])
def test_hazard_ratio_is_the_ratio_of_hazards(family):
    estimate = weaning(family).mle()
    without, with_smoke = estimate.hazard(7, SMOKE)["estimate"]
    assert estimate.hazard_ratios().loc["smoke", "estimate"] == pytest.approx(with_smoke / without)


def test_ratios_that_are_not_constant_are_refused():
    with pytest.raises(bl.ModelError, match="hazard_ratios"):
        weaning("royston_parmar").mle().time_ratios()
    for model in (weaning("lognormal"), weaning("weibull", ancillary={"shape": "smoke"})):
        with pytest.raises(bl.ModelError, match="proportional only"):
            model.mle().hazard_ratios()


def test_hazard_shape_of_an_estimate():
    # Over these ages a lognormal hazard with a small sigma has not yet turned down.
    estimate = bl.Model([9.0, 10, 11, 12], "lognormal").mle()
    assert (estimate.hazard_shape(), estimate.hazard_shape(within="observed")) == ("unimodal", "increasing")
    rng = np.random.default_rng(0)
    data = {"time": np.r_[rng.weibull(0.5, 60), rng.weibull(3, 60)], "x": np.repeat([0, 1], 60)}
    shapes = bl.Model(data, "weibull", ancillary={"shape": "x"}).mle().hazard_shape({"x": [1, 0]})
    assert list(shapes) == ["increasing", "decreasing"]
