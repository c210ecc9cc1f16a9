import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import bayeslife as bl

load = bl.datasets.load
DROP = stats.chi2.ppf(0.95, 1) / 2
BEARINGS = load("ball_bearings")["time"].to_numpy()


def doubtful(data, family, **arguments):
    with pytest.warns(bl.FitWarning):
        return bl.Model(data, family, **arguments).mle()


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 1000), st.integers(3, 60), st.floats(-12, 12), st.floats(0.5, 0.999))
def test_normal_mean_has_a_closed_form_profile_interval(seed, n, mu, level):
    y = np.random.default_rng(seed).normal(mu, 0.7, n)
    half = y.std() * np.sqrt(np.expm1(stats.chi2.ppf(level, 1) / n))
    limits = bl.Model(np.exp(y), "lognormal").mle().confint("profile", level, parameters="mu")
    np.testing.assert_allclose(limits.loc["mu"], [y.mean() - half, y.mean() + half], atol=1e-5)


def test_weibull_profile_matches_its_closed_form_in_the_order_given():
    shapes = np.array([4.0, 0.5, 2.0, 4.0])
    scales = (BEARINGS[:, None] ** shapes).mean(axis=0) ** (1 / shapes)
    profile = bl.Model(BEARINGS, "weibull").mle().profile("shape", shapes)
    assert list(profile) == ["shape", "loglik", "scale"]
    loglik = stats.weibull_min.logpdf(BEARINGS[:, None], shapes, scale=scales).sum(axis=0)
    np.testing.assert_allclose(profile, np.c_[shapes, loglik, scales], rtol=1e-7)


@pytest.mark.parametrize(
    ("data", "family", "arguments"),
    [
        ("ball_bearings", "arctangent", {}),
        ("insulation", "exponential", {}),
        ("bearing_cage", "weibull", {}),
        ("lfp1370", "weibull", {"cure": True}),
        ("device_a", "lognormal", {"formula": "arrhenius(celsius)"}),
        ("shock_absorber", "weibull", {"mode": "mode"}),
    ],
)
def test_refitting_at_each_profile_limit_loses_the_critical_amount(data, family, arguments):
    estimate = bl.Model(load(data), family, **arguments).mle()
    for name, limits in estimate.confint("profile").iterrows():
        assert limits["lower"] < estimate.params[name] < limits["upper"]
        for limit in limits:
            held = bl.Model(load(data), family, fixed={name: limit}, **arguments).mle()
            assert estimate.loglik - held.loglik == pytest.approx(DROP, abs=1e-4)


def test_threshold_interval_is_open_at_zero_and_stops_before_the_singularity():
    estimate = bl.Model(load("pike_rats"), "weibull", threshold=True).mle()
    limits = estimate.confint("profile")
    assert limits.loc["threshold", "lower"] == 0
    assert 142 < limits.loc["threshold", "upper"] < 143
    assert limits.loc["shape", "lower"] > 1
    grid = estimate.profile("threshold")
    assert grid["threshold"].iloc[0] == 0
    assert grid["loglik"].max() == pytest.approx(estimate.loglik)
    # A line through the default values meets the cut-off where the interval ends, though the edge is steep.
    edge = grid[grid["threshold"] > estimate.params["threshold"]].iloc[::-1]
    crossing = np.interp(estimate.loglik - 1.920729, edge["loglik"], edge["threshold"])
    assert crossing == pytest.approx(limits.loc["threshold", "upper"], abs=0.1)


def test_two_parameter_exponential_on_its_boundary():
    estimate = doubtful(BEARINGS, "exponential", threshold=True)
    first = BEARINGS.min()
    lower = first - (BEARINGS.mean() - first) * np.expm1(DROP / len(BEARINGS))
    np.testing.assert_allclose(estimate.confint("profile").loc["threshold"], [lower, first], rtol=1e-4)


def test_cure_fraction_on_its_boundary():
    estimate = doubtful(BEARINGS, "weibull", cure=True)
    upper = -np.expm1(-DROP / len(BEARINGS))
    np.testing.assert_allclose(estimate.confint("profile").loc["cure"], [0, upper], rtol=1e-4)
    assert estimate.confint().isna().all(axis=None)
    assert estimate.information.isna().all(axis=None)


def test_no_failures_give_a_one_sided_interval():
    estimate = doubtful([10.0, 20.0, 30.0], "exponential", event=[0, 0, 0])
    np.testing.assert_allclose(estimate.confint("profile").loc["scale"], [60 / DROP, np.inf], rtol=1e-4)
    with pytest.warns(bl.FitWarning, match="type II"):
        np.testing.assert_allclose(estimate.confint("exact").loc["scale"], [60 / -np.log(0.025), np.inf])


def test_a_level_without_failures_is_bounded_on_one_side():
    data = {"time": [3.0, 5, 9, 12, 20, 20], "event": [1, 1, 1, 1, 0, 0], "x": [0, 0, 0, 0, 1, 1]}
    lower, upper = doubtful(data, "exponential", formula="x").confint("profile").loc["x"]
    # With the rate profiled out, the log-likelihood lies 4 log(1 + 40 exp(-b) / 29) below its limit.
    assert lower == pytest.approx(
        optimize.brentq(lambda b: 4 * np.log1p(40 * np.exp(-b) / 29) - DROP, -9, 9), abs=1e-4
    )
    assert upper == np.inf


def test_a_ridge_gives_open_ends_and_a_default_grid_that_shows_the_fall():
    estimate = doubtful(load("aarset"), "exponentiated_weibull")
    limits = estimate.confint("profile", parameters=["shape", "power"])
    assert (limits.loc["shape", "upper"], limits.loc["power", "lower"]) == (np.inf, 0)
    fall = estimate.loglik - estimate.profile("shape")["loglik"]
    assert fall.iloc[0] > DROP
    assert fall.iloc[-1] < 0.05


def test_an_unbounded_likelihood_has_no_profile_interval():
    estimate = doubtful(5 + np.random.default_rng(0).weibull(0.5, 30), "weibull", threshold=True)
    with pytest.warns(bl.FitWarning, match="without limit"):
        assert estimate.confint("profile").isna().all(axis=None)


def test_fixed_parameters_have_no_width_and_no_information():
    estimate = bl.Model(BEARINGS, "weibull", fixed={"shape": 2}).mle()
    for method in ("wald", "profile"):
        np.testing.assert_allclose(estimate.confint(method).loc["shape"], [2, 2])
    np.testing.assert_allclose(estimate.information, [[4 * 23 / estimate.params["scale"] ** 2]], rtol=1e-6)


def test_wald_tests_agree_with_their_intervals():
    estimate = bl.Model(load("device_a"), "weibull", formula="celsius").mle()
    table = estimate.coefficients({"shape": estimate.confint().loc["shape", "upper"]})
    assert table.loc["shape", "pvalue"] == pytest.approx(0.05)
    assert table.loc["celsius", "z"] == pytest.approx(estimate.params["celsius"] / estimate.se["celsius"])


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda m: m.mle().confint("profil"), "Did you mean"),
        (lambda m: m.mle().confint("exact"), "plain exponential"),
        (lambda m: m.mle().confint(level=95), "level"),
        (lambda m: m.mle().profile("shap"), "Did you mean"),
        (lambda m: m.mle().profile("shape", [-1]), "positive"),
        (lambda m: m.mle().profile("shape", [np.nan]), "finite"),
        (lambda m: m.mle().coefficients(), "no formula"),
        (lambda m: m.mle().coefficients({"shape": 0}), "strictly between"),
        (lambda m: m.mle().gof(bootstrap=-1), "whole number"),
    ],
)
def test_refusals(ask, reason):
    with pytest.raises(bl.ModelError, match=reason):
        ask(bl.Model(BEARINGS, "weibull"))
