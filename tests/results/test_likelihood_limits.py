"""Likelihood-ratio limits of predictions, the bound when nothing fails, and the warnings on Wald limits."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayeslife as bl

load = bl.datasets.load
DROP = stats.chi2.ppf(0.95, 1) / 2
AGES = [61, 68, 72, 75, 77, 79, 81, 82, 84, 85, 87, 88, 90, 92, 95]


def profiled(loglik, start):
    """The maximum of a log-likelihood over the parameters that are left."""
    options = {"xatol": 1e-7, "fatol": 1e-9}
    return -optimize.minimize(lambda x: -loglik(*x), start, method="Nelder-Mead", options=options).fun


def test_weibull_limits_are_where_the_profile_falls_by_the_chi_square_cut():
    model = bl.Model(load("shock_absorber"), "weibull")
    estimate = model.mle()

    def through(t, survival):
        return profiled(
            lambda k: model.loglik({"scale": t / (-np.log(survival)) ** (1 / k), "shape": k}), [3]
        )

    for t in estimate.quantile(0.1, method="profile").loc[0, ["lower", "upper"]]:
        assert estimate.loglik - through(t, 0.9) == pytest.approx(DROP, abs=1e-3)
    frame = estimate.survival([0, 10_000], method="profile")
    assert list(frame.loc[0, ["lower", "upper"]]) == [1, 1]
    for survival in frame.loc[1, ["lower", "upper"]]:
        assert estimate.loglik - through(10_000, survival) == pytest.approx(DROP, abs=1e-3)


@pytest.mark.parametrize("weights", [None, np.resize([0.5, 3.0, 1.0], 37)])
def test_a_regressions_median_has_the_limits_of_an_intercept_that_is_moved_there(weights):
    data = load("device_a").assign(x=lambda d: (d["celsius"] - 10) / 10)
    estimate = bl.Model(data, "lognormal", formula="x", weights=weights).mle()
    frame = estimate.quantile(0.5, pd.DataFrame({"x": [3, 0, 0]}), level=0.9, method="profile")
    expected = np.exp(estimate.confint("profile", 0.9, parameters="Intercept"))
    np.testing.assert_allclose(frame.loc[1:, ["lower", "upper"]], [expected.iloc[0]] * 2, rtol=1e-4)


def test_weighted_limits_and_tests_do_not_depend_on_the_unit_of_the_weights():
    data = load("gbsg")
    found = []
    for unit in (1, 40):
        given = {"time": "days", "weights": unit * np.where(data["meno"] == 1, 0.5, 1.75)}
        null, full = (bl.Model(data, "weibull", formula=f, **given).mle() for f in (None, "hormon"))
        with pytest.warns(bl.FitWarning, match="design effect"):
            statistic = bl.lr_test(null, full).statistic
        found.append([statistic, *full.confint("profile").loc["hormon"]])
    np.testing.assert_allclose(*found, rtol=1e-4)
    np.testing.assert_allclose(found[0][1:], full.confint().loc["hormon"], atol=0.015)
    assert statistic == pytest.approx(full.coefficients().loc["hormon", "z"] ** 2, rel=0.25)


def test_survival_and_quantile_limits_invert_each_other_given_an_age():
    estimate = bl.Model(load("pike_rats"), "weibull", threshold=True).mle()
    ages = estimate.quantile(0.3, given=150, method="profile").loc[0, ["lower", "upper"]].to_numpy(float)
    frame = estimate.survival(ages, given=150, method="profile")
    np.testing.assert_allclose([frame["lower"][0], frame["upper"][1]], 0.7, rtol=1e-4)
    # Before the estimated threshold, the data still allow failures.
    early = estimate.survival(100, method="profile").iloc[0]
    assert early["lower"] < 0.99 < early["estimate"] == early["upper"] == 1


def test_a_limit_that_the_data_do_not_set_is_open():
    cured = bl.Model(load("leukemia_6mp"), "weibull", cure=True).mle().quantile(0.5, method="profile")
    assert 10 < cured["lower"][0] < cured["estimate"][0] < cured["upper"][0] == np.inf
    data = {"time": [2, 3, 5, 7, 8, 8, 8], "event": [1, 1, 1, 1, 0, 0, 0], "g": list("AAAABBB")}
    with pytest.warns(bl.FitWarning, match="no maximum"):
        estimate = bl.Model(data, "weibull", formula="g").mle()
    frame = estimate.quantile(0.5, {"g": ["A", "B"]}, method="profile")
    assert list(np.isfinite(frame[["lower", "upper"]]).to_numpy().ravel()) == [True, True, True, False]


@pytest.mark.parametrize("method", ["wald", "profile"])
@pytest.mark.parametrize(("family", "fixed"), [("weibull", {"shape": 2.5}), ("exponential", None)])
def test_the_one_sided_bound_when_nothing_has_failed(family, fixed, method):
    ages, count, k = np.array([500.0, 700, 900]), np.array([3, 1, 2]), fixed["shape"] if fixed else 1
    scale = (count @ ages**k / -np.log(0.1)) ** (1 / k)
    with pytest.warns(bl.FitWarning, match="no maximum"):
        estimate = bl.Model(ages, family, event=[0, 0, 0], count=count, fixed=fixed).mle()
    with pytest.warns(bl.FitWarning, match="one-sided"):
        frames = [
            estimate.confint(level=0.9),
            estimate.quantile(0.1, level=0.9, method=method),
            estimate.survival(400, level=0.9, method=method),
            estimate.mean(level=0.9),
            estimate.summary(0.9),
        ]
    bound = stats.weibull_min(k, scale=scale)
    expected = [
        [scale, np.inf],
        [bound.ppf(0.1), np.inf],
        [bound.sf(400), 1],
        [bound.mean(), np.inf],
        [scale, np.inf],
    ]
    np.testing.assert_allclose(
        [frame[["lower", "upper"]].iloc[0].astype(float) for frame in frames], expected
    )


def test_bad_methods_are_refused():
    model = bl.Model(load("ball_bearings"), "weibull")
    with pytest.raises(bl.ModelError, match="Did you mean 'profile'"):
        model.mle().quantile(0.1, method="profil")
    with pytest.raises(bl.ModelError, match="not the MAP"):
        model.map().survival(50, method="profile")


@pytest.mark.parametrize(
    ("name", "family"), [("turbine_wheel", "exponentiated_weibull"), ("turbine_wheel", "idub")]
)
def test_wald_limits_warn_where_the_profile_is_open(name, family):
    estimate = bl.Model(load(name), family).mle()
    assert estimate.status == "converged"
    with pytest.warns(bl.FitWarning, match="Wald limits mislead"):
        assert np.isfinite(estimate.confint()).all().all()
    assert "Wald limits mislead" in repr(estimate)
    plain = bl.Model(load(name), "weibull").mle()
    plain.confint()
    assert "Wald" not in repr(plain)


def test_lives_from_few_failures_warn_and_from_many_do_not():
    few, many = (bl.Model(load(name), "weibull").mle() for name in ("bearing_cage", "guinea_pigs_72"))
    for ask in (lambda e: e.quantile(0.1), lambda e: e.characteristics()):
        with pytest.warns(bl.FitWarning, match="only 6 failures.*profile.*posterior"):
            ask(few)
        ask(many)
    few.quantile(0.1, method="profile")


def test_the_gompertz_is_summarised_and_tested_by_its_rate():
    estimate = bl.Model(AGES, "gompertz").mle()
    rate = estimate.summary().loc["rate"]
    assert rate["estimate"] == pytest.approx(0.134, abs=5e-4)
    test = estimate.coefficients({"shape": 0}).loc["shape"]
    assert test["z"] == pytest.approx(rate["estimate"] / rate["se"])
    assert test["z"] == pytest.approx(4.9, abs=0.1)
    assert 0 < test["lower"] < test["estimate"] < test["upper"]


@pytest.mark.parametrize(("effect", "words"), [("time", "log time ratios"), ("hazard", "log hazard ratios")])
def test_a_summary_names_the_scale_of_its_coefficients(effect, words):
    model = bl.Model(load("gbsg"), "weibull", time="days", formula="hormon", effect=effect)
    assert words in repr(model.mle())
