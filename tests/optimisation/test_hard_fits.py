"""Data on which ordinary fitters go wrong."""

import warnings

import numpy as np
import pandas as pd
import pytest
from studies import BASE, sample, weibull_regression, with_doubts

import bayeslife as bl

ONE_FAILURE = {"time": [60, 75, 90, 120, 150], "event": [0, 0, 0, 0, 1]}
NO_FAILURES = {"time": [100, 200, 300, 400, 500], "event": [0] * 5}


def test_base():
    estimate = bl.Model(BASE, "weibull").mle()
    assert [*estimate.params, estimate.loglik] == pytest.approx([6.586102, 2.924524, -21.220530], abs=1e-6)


@pytest.mark.parametrize(
    "family", ["weibull", "lognormal", "loglogistic", "gamma", "idub", "uw_gl", "arctangent"]
)
def test_one_failure_at_the_end_has_no_maximum(family):
    estimate = with_doubts(bl.Model(ONE_FAILURE, family).mle)
    assert estimate.status == "no_maximum"
    assert estimate.se.isna().all()
    assert estimate.survival(100)[["lower", "upper"]].isna().all(axis=None)


def test_then_the_posterior_says_that_the_prior_decides_the_shape():
    fit = with_doubts(sample, ONE_FAILURE, "weibull")
    assert "shape grows without limit" in fit.mle.warnings[0]
    assert "the prior decides shape" in fit.warnings[0]
    assert "The prior decides shape" in fit.diagnose()
    assert np.isfinite(fit.draws()).all(axis=None)


@pytest.mark.parametrize("family", [name for name in bl.families() if name != "royston_parmar"])
def test_no_failures_has_no_maximum(family):
    estimate = with_doubts(bl.Model(NO_FAILURES, family).mle)
    assert estimate.status == "no_maximum"
    assert "There are no failures" in estimate.warnings[0]


def test_no_failures_gives_a_lower_bound_on_life():
    fit = with_doubts(sample, NO_FAILURES, "weibull", fixed={"shape": 2.0})
    # With no failures and a known shape, the classical 97.5% bound is (sum of t^2 / 3.69)^0.5 = 386.
    assert 386 < fit.summary().loc["scale", "lower"] < 3 * 386
    free = with_doubts(sample, NO_FAILURES, "weibull")
    assert "prior decides scale and shape" in free.warnings[0]
    assert 100 < free.quantile(0.5)["lower"][0] < 2000


def b30_and_doubts(estimate):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bl.FitWarning)
        life = estimate.quantile(0.3)[["estimate", "lower", "upper"]].to_numpy()
    return life, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("family", bl.families())
@pytest.mark.filterwarnings("ignore:Wald limits")
def test_the_unit_of_time_does_not_matter(family):
    data = bl.datasets.load("guinea_pigs_72").assign(event=np.arange(72) % 6 > 0)
    for method in ("mle", "map"):
        plain = with_doubts(getattr(bl.Model(data, family), method))
        for factor in (1e-6, 1e9):
            scaled = with_doubts(getattr(bl.Model(data.assign(time=data["time"] * factor), family), method))
            assert scaled.status == plain.status
            assert scaled.loglik + 60 * np.log(factor) == pytest.approx(plain.loglik, abs=1e-4)
            if plain.status == "converged":
                (life, messages), (scaled_life, scaled_doubts) = map(b30_and_doubts, (plain, scaled))
                assert scaled_life == pytest.approx(factor * life, rel=1e-3)
                assert scaled_doubts == messages


@pytest.mark.parametrize("factor", [1e-6, 1e3, 1e9])
def test_the_unit_of_time_does_not_move_the_posterior(factor):
    plain, scaled = (sample(BASE.assign(time=BASE["time"] * f), "weibull") for f in (1, factor))
    for name, unit in (("scale", factor), ("shape", 1)):
        assert scaled.draws()[name].median() / unit == pytest.approx(plain.draws()[name].median(), rel=0.03)
    assert scaled.log_marginal_likelihood + 9 * np.log(factor) == pytest.approx(
        plain.log_marginal_likelihood, abs=0.05
    )


@pytest.mark.parametrize("family", ["weibull", "arctangent", "gompertz", "ull_gl"])
@pytest.mark.parametrize(("shift", "factor"), [(20000, 1), (0, 1e6)])
def test_a_covariates_origin_and_scale_do_not_matter(family, shift, factor):
    data = weibull_regression(150)
    plain, moved = (
        bl.Model(d, family, formula="x * g") for d in (data, data.assign(x=data["x"] * factor + shift))
    )
    for method in ("mle", "map"):
        one, other = (with_doubts(getattr(model, method)) for model in (plain, moved))
        assert other.loglik == pytest.approx(one.loglik, abs=1e-5)
        assert other.params["x"] * factor == pytest.approx(one.params["x"], rel=1e-4)
        assert other.se["x"] * factor == pytest.approx(one.se["x"], rel=1e-3, nan_ok=True)


def test_a_covariates_origin_does_not_move_the_posterior():
    data = weibull_regression(150)
    plain, moved = (sample(d, "weibull", formula="x") for d in (data, data.assign(x=data["x"] + 20000)))
    assert moved.survival(5, {"x": 20001})["estimate"][0] == pytest.approx(
        plain.survival(5, {"x": 1})["estimate"][0], abs=0.005
    )
    assert moved.log_marginal_likelihood == pytest.approx(plain.log_marginal_likelihood, abs=0.05)


def test_heavy_censoring_with_and_without_counts():
    counted = {"time": [1, 2, 3, 4, 5, 6], "event": [1, 1, 1, 1, 1, 0], "count": [1, 1, 1, 1, 1, 100]}
    repeated = {"time": [1, 2, 3, 4, 5] + [6] * 100, "event": [1] * 5 + [0] * 100}
    one, other = sample(counted, "weibull"), sample(repeated, "weibull")
    for fit in (one, other):
        assert [*fit.mle.params, fit.mle.loglik] == pytest.approx([71.832, 1.21554, -28.970338], rel=1e-5)
        for result in (fit, fit.mle, fit.map):
            [[lower, upper]] = result.survival(720)[["lower", "upper"]].to_numpy()
            assert 0 <= lower < upper <= 1
    assert one.mle.bic == pytest.approx(other.mle.bic)
    # Chains from one seed part ways after a difference in the last digit; importance draws do not.
    one, other = (with_doubts(sample, data, "weibull", method="laplace") for data in (counted, repeated))
    for criterion in ("loo", "waic"):
        a, b = (with_doubts(getattr(fit, criterion)) for fit in (one, other))
        assert (a.elpd, a.se, a.p) == pytest.approx((b.elpd, b.se, b.p))


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
@pytest.mark.parametrize("levels", [["A", "B"], ["B", "A"]])
def test_a_level_with_no_failures_is_named(family, levels):
    group = pd.Categorical(["A"] * 4 + ["B"] * 4, levels)
    data = pd.DataFrame({"time": [2, 3, 5, 7, 8, 8, 8, 8], "event": [1] * 4 + [0] * 4, "group": group})
    fit = with_doubts(sample, data, family, formula="group")
    assert fit.mle.status == "no_maximum"
    assert "Level B of group has no failures" in fit.mle.warnings[0]
    assert np.isfinite(fit.draws()).all(axis=None)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("shape", "names both"),
        ("time ~ x", "right-hand side"),
        ("x +* g", "cannot be read"),
        ("nothing(x)", "no function 'nothing'"),
    ],
)
def test_a_formula_that_cannot_work_says_why(formula, message):
    data = weibull_regression(30).assign(shape=lambda d: d["x"])
    with pytest.raises(bl.ModelError, match=message):
        bl.Model(data, "weibull", formula=formula)


def test_a_transform_that_is_not_finite_names_its_rows():
    with pytest.raises(bl.DataError, match=r"'log\(x\)' is not finite in the rows at positions 1"):
        bl.Model({"time": [1, 2, 3], "x": [1, 0, 2]}, "weibull", formula="log(x)")


def test_a_spike_on_tied_times_is_flagged_and_not_ranked_first():
    times = [1, 2, 3, *[4] * 12, 5, 6, 8, 11]
    fits = with_doubts(
        bl.fit_many, times, ["weibull", "lognormal", "uw_gl", "ull_gl"], method="mle", progressbar=False
    )
    table = bl.compare(fits)
    for name in ("uw_gl", "ull_gl"):
        assert fits[name].status == "no_maximum"
        assert "spike on the 12 failures tied at 4" in fits[name].warnings[0]
        assert "spike" in table.loc[name, "note"]
        assert table.loc[name, "aic"] < table["aic"].iloc[0]
    assert set(table.index[:2]) == {"weibull", "lognormal"}


def test_a_threshold_at_the_first_failure_is_a_boundary():
    model = bl.Model(bl.datasets.load("aarset"), "weibull", threshold=True)
    fit = with_doubts(model.sample, seed=1, progressbar=False)
    assert fit.mle.status == "boundary"
    assert fit.mle.params["threshold"] == pytest.approx(0.1)
    assert fit.mle.se.isna().all()
    assert fit.draws()["threshold"].between(0, 0.1).all()


def test_a_cure_fraction_of_nothing_is_a_boundary():
    estimate = with_doubts(bl.Model(BASE, "weibull", cure=True).mle)
    assert estimate.status == "boundary"
    assert estimate.loglik == pytest.approx(-21.220530, abs=1e-5)


def test_fixed_values_are_held():
    estimate = bl.Model(BASE, "weibull", fixed={"shape": 2.0}).mle()
    assert estimate.params.tolist() == pytest.approx([np.sqrt((BASE["time"] ** 2).sum() / 9), 2])
    assert (estimate.n_params, estimate.se["shape"]) == (1, 0)
    data = weibull_regression(80)
    held = bl.Model(data, "weibull", formula="x + g", fixed={"x": 0.5}).mle()
    rescaled = bl.Model(
        data.assign(time=data["time"] / np.exp(0.5 * data["x"])), "weibull", formula="g"
    ).mle()
    assert held.params.drop("x").to_numpy() == pytest.approx(rescaled.params.to_numpy(), abs=1e-6)
    everything = bl.Model(BASE, "weibull", fixed={"scale": 6.586102, "shape": 2.924524}).mle()
    assert everything.loglik == pytest.approx(-21.220530, abs=1e-6)


@pytest.mark.parametrize("family", ["weibull", "uw_gl"])
def test_large_data_are_explored_on_a_sample_and_end_at_a_true_peak(family):
    model = bl.Model(weibull_regression(6000), family, formula="x + g")
    estimate = model.mle()
    for name in estimate.params.index:
        step = pd.Series({name: 0.01 * estimate.se[name]}).reindex(estimate.params.index, fill_value=0)
        assert (
            max(model.loglik(estimate.params + step), model.loglik(estimate.params - step)) < estimate.loglik
        )
    assert estimate.params["x"] == pytest.approx(0.5, abs=4 * estimate.se["x"])


def test_a_model_is_immutable_and_keeps_its_own_copy_of_the_data():
    data = BASE.copy()
    model = bl.Model(data, "weibull")
    data.loc[0, "time"] = 500.0
    assert model.mle().loglik == pytest.approx(-21.220530, abs=1e-6)
    with pytest.raises(AttributeError, match="cannot be changed"):
        model.formula = "x"


def test_a_threshold_under_tied_first_failures_says_what_to_do():
    times = [1] * 12 + [2, 2, 3, 4, 6, 9, 14, 25]
    fit = with_doubts(sample, times, "weibull", threshold=True, draws=200, chains=2)
    assert any("piles threshold up against the first failure" in text for text in fit.warnings)


@pytest.mark.parametrize("background", [0.02, "other", {"age": [0, 200], "hazard": [0.02, 0.02]}])
def test_a_threshold_may_lie_past_failures_that_the_background_explains(background):
    rng = np.random.default_rng(0)
    data = {"time": np.minimum(5 + 3 * rng.weibull(2, 500), rng.exponential(50, 500)), "other": [0.02] * 500}
    age = {"age": 50} if isinstance(background, dict) else {}
    model = bl.Model(data, "weibull", threshold=True, background=background, **age)
    assert model.mle().params["threshold"] == pytest.approx(4.8946, abs=1e-3)


def test_a_row_of_weight_zero_does_not_bound_a_threshold():
    times = 5 + 3 * np.random.default_rng(0).weibull(2.5, 200)
    weighted = bl.Model(np.r_[0.1, times], "weibull", threshold=True, weights=np.r_[0, np.ones(200)]).mle()
    np.testing.assert_allclose(weighted.params, bl.Model(times, "weibull", threshold=True).mle().params)


@pytest.mark.parametrize("family", ["weibull", "generalized_gamma"])
def test_huge_counts_make_no_rival_maximum(family):
    rows = {"lower": [1, 2, 3, 4, 7], "upper": [2, 3, 4, 7, np.inf]}
    one, many = (bl.Model(rows, family, count=count).mle() for count in (10, 1e10))
    np.testing.assert_allclose(many.params, one.params, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::bayeslife.FitWarning")
def test_a_frailty_for_each_row_has_a_posterior():
    times = 10 * np.random.default_rng(0).weibull(2, 30)
    fit = bl.fit({"time": times, "g": range(30)}, "weibull", formula="(1 | g)", draws=200, chains=2, seed=1)
    median = fit.quantile(0.5, {"g": "new"})["estimate"][0]
    assert median == pytest.approx(np.median(times), rel=0.25)


def test_external_counts_do_not_hide_weights_from_the_refusal_of_an_estimate_with_groups():
    rng = np.random.default_rng(0)
    data = {"time": rng.weibull(2, 40), "g": np.arange(40) % 4, "w": np.resize([0.5, 0.7, 1.8, 1, 1], 40)}
    counts = {"start": [0.5], "stop": [1], "at_risk": [50], "survivors": [25], "g": [1]}
    with pytest.raises(bl.ModelError, match="weights and group effects"):
        bl.Model(data, "weibull", formula="(1 | g)", weights="w", external=counts).mle()
