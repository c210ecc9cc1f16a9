"""Demonstration tests, replacement ages, warranties and shipments."""

import decision_cases
import numpy as np
import pytest
from decision_cases import estimate, posterior
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from studies import BASE

import bayeslife as bl


@pytest.mark.parametrize(
    ("reliability", "confidence", "shape", "ratio"),
    [(0.9, 0.9, 2, 1.5), (0.999, 0.6, 0.7, 0.2), (0.9, 0.19, 1, 1)],
)
def test_a_plan_without_failures_has_the_closed_form(reliability, confidence, shape, ratio):
    plan = bl.plan_test(reliability, 100, confidence=confidence, shape=shape, duration=100 * ratio)
    assert plan["units"] == np.ceil(np.log1p(-confidence) / (ratio**shape * np.log(reliability)) - 1e-9)


@pytest.mark.parametrize("failures", [0, 3])
def test_a_product_that_only_just_meets_the_requirement_passes_as_rarely_as_asked(failures):
    def passing(units, duration):
        return stats.binom.cdf(failures, units, 1 - 0.95 ** ((duration / 100) ** 1.7))

    plan = bl.plan_test(0.95, 100, shape=1.7, units=12, failures=failures)
    assert passing(12, plan["duration"]) == pytest.approx(0.1)
    assert bl.plan_test(0.95, 100, shape=1.7, duration=plan["duration"], failures=failures)["units"] == 12
    units = bl.plan_test(0.95, 100, shape=1.7, duration=80, failures=failures)["units"]
    assert passing(units, 80) <= 0.1 < passing(units - 1, 80)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "one of units= and duration="),
        ({"units": 3, "duration": 5}, "one of units= and duration="),
        ({"units": 3, "failures": 3}, "cannot be failed"),
        ({"units": 2.5}, "whole number"),
        ({"units": 3, "confidence": 90}, "between 0 and 1"),
        ({"duration": 1e-12}, "too short"),
    ],
)
def test_bad_plans_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        bl.plan_test(0.9, 100, shape=2, **arguments)


def test_assurance_averages_the_chance_of_passing_over_the_draws():
    fit, plan = posterior("bearing_cage"), bl.plan_test(0.99, 1000, shape=2, duration=2000, failures=1)
    draws = fit.draws()
    p = stats.weibull_min.cdf(2000, draws["shape"], scale=draws["scale"])
    assert fit.assurance(**plan, failures=1) == pytest.approx(stats.binom.cdf(1, plan["units"], p).mean())
    chances = estimate("device_a").assurance(10, 3000, newdata={"celsius": [10, 40]})
    assert_allclose(chances, estimate("device_a").survival(3000, {"celsius": [10, 40]})["estimate"] ** 10)


def weibull_rate(age, scale, shape, planned=1.0, unplanned=10.0):
    hazard = (age / scale) ** shape
    service = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard)
    return (planned - (unplanned - planned) * np.expm1(-hazard)) / service


def cheapest(rate, low=0.1, high=30):
    return optimize.minimize_scalar(rate, bounds=(low, high), options={"xatol": 1e-10})


def test_an_estimates_replacement_age_and_its_limits():
    result = bl.Model(BASE, "weibull").mle()
    row, best = result.replacement(1, 10).iloc[0], cheapest(lambda age: weibull_rate(age, *result.params))
    assert [row["age"], row["cost_rate"]] == pytest.approx([best.x, best.fun], rel=1e-6)
    assert row["run_to_failure"] == pytest.approx(10 / result.mean()["estimate"][0])

    def log_age(params):
        return np.log(cheapest(lambda age: weibull_rate(age, *params)).x)

    slopes = (
        np.array([log_age(result.params + d) - log_age(result.params - d) for d in 0.01 * np.eye(2)]) / 0.02
    )
    half = 1.959964 * np.sqrt(slopes @ result.cov @ slopes)
    assert_allclose(row[["age_lower", "age_upper"]], best.x * np.exp([-half, half]), rtol=1e-3)


def test_a_posterior_minimises_the_expected_cost_rate():
    fit = bl.Model(BASE, "weibull").sample(seed=1)
    scale, shape = fit.draws().to_numpy().T
    row, best = fit.replacement(1, 10).iloc[0], cheapest(lambda age: weibull_rate(age, scale, shape).mean())
    assert [row["age"], row["cost_rate"]] == pytest.approx([best.x, best.fun], rel=1e-6)
    assert_allclose(
        row[["lower", "upper"]], np.quantile(weibull_rate(best.x, scale, shape), [0.025, 0.975]), rtol=1e-5
    )
    assert row["probability_pays"] == pytest.approx((shape > 1.05).mean(), abs=0.01)


@pytest.mark.parametrize(
    ("name", "family", "arguments"),
    [
        ("ball_bearings", "lognormal", {}),
        ("pike_rats", "weibull", {"threshold": True}),
        ("shock_absorber", "gamma", {}),
    ],
)
def test_no_age_is_cheaper_for_any_family(name, family, arguments):
    result = decision_cases.model(name, family, **arguments).mle()
    law, row = result.distribution(), result.replacement(1, 20).iloc[0]
    ages = np.linspace(0, law.ppf(0.999), 20_001)
    rates = (1 + 19 * law.cdf(ages[1:])) / integrate.cumulative_trapezoid(law.sf(ages), ages)
    assert row["cost_rate"] == pytest.approx(rates.min(), rel=1e-5)
    assert row["age"] == pytest.approx(ages[1:][rates.argmin()], rel=2e-3)


@pytest.mark.parametrize(
    ("model", "costs"),
    [
        (lambda: bl.Model(BASE, "exponential"), (1, 100)),
        (lambda: bl.Model(BASE, "weibull"), (5, 5)),
        (lambda: bl.Model(BASE, "weibull", fixed={"shape": 0.5}), (1, 100)),
        (lambda: bl.Model(bl.datasets.load("lfp1370"), "weibull", cure=True), (1, 100)),
    ],
)
def test_it_says_when_no_replacement_pays(model, costs):
    result = model().mle()
    with pytest.warns(bl.FitWarning, match="No preventive replacement pays"):
        row = result.replacement(*costs).iloc[0]
    assert row["age"] == np.inf
    assert row["cost_rate"] == pytest.approx(costs[1] / result.distribution().mean())


def test_a_warranty_and_shipments_match_a_simulated_fleet():
    result = bl.Model(BASE, "weibull", fixed={"shape": 2}).mle()
    law, rng = stats.weibull_min(2, scale=result.params["scale"]), np.random.default_rng(0)
    ages, starts, counts = np.array([[1, 4, 7, 0, 0], [0, 0, 0, 0, 5], [30, 20, 10, 50, 40]])
    ages, starts = (np.repeat(values, counts) for values in (ages, starts))
    lives = law.isf(law.sf(ages) * rng.random((20_000, len(ages))))
    dates = np.where(lives <= 6, starts + lives - ages, np.inf)
    expected = [(dates <= end).sum(axis=1).mean() for end in (2, 5, 20)]
    for shipments in ([50, 0, 40], {"start": [0, 5], "count": [50, 40]}):
        frame = result.forecast(
            [2, 5, 20], age=[1, 4, 7], count=[30, 20, 10], warranty=6, shipments=shipments
        )
        assert_allclose(frame["cumulative"], expected, rtol=0.005)


def test_a_posterior_forecasts_shipments_with_covariates_when_nothing_is_running():
    fit = bl.Model(BASE.assign(event=1, x=np.arange(12) % 2), "weibull", formula="x").sample(seed=1)
    frame = fit.forecast([3, 10], warranty=5, shipments={"start": [0, 6], "count": [10, 20], "x": [0, 1]})
    failed = fit.predict("cdf", [3, 4, 5], {"x": [0, 1]})
    assert_allclose(
        frame["cumulative"], [10 * failed.loc[0, 3], 10 * failed.loc[0, 5] + 20 * failed.loc[1, 4]]
    )
    with pytest.raises(bl.DataError, match="need their covariates"):
        fit.forecast([3, 10], shipments=[5, 5])
    with pytest.raises(bl.DataError, match="2 periods, but 3 shipments"):
        fit.forecast([3, 10], shipments=[5, 5, 5])
