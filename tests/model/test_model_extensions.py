import warnings

import numpy as np
import pandas as pd
import pytest
from decision_cases import BOUNDS, estimate, model, posterior, sample
from numpy.testing import assert_allclose
from scipy import special

import bayeslife as bl

MONTHS = bl.datasets.load("head_neck").assign(time=lambda d: d["time"] / 30)


def assert_recovers(result, truth):
    assert result.status == "converged"
    for name, value in truth.items():
        assert abs(result.params[name] - value) < 3.5 * result.se[name], name


def censored(lives, end, **columns):
    return pd.DataFrame({"time": np.minimum(lives, end), "event": lives < end, **columns})


def test_limited_failure_population():
    result = model("lfp1370", cure=True).mle()
    assert_allclose([1 - result.params["cure"], *result.params[:2]], [0.006744, 28.367, 0.49598], rtol=2e-4)
    assert result.loglik == pytest.approx(-293.0329, abs=1e-4)
    assert result.survival(np.inf)["estimate"][0] == pytest.approx(result.params["cure"])


def test_quantiles_past_the_cure_and_the_mean_are_infinite_and_said_so():
    fit = sample(model("lfp1370", cure=True))
    assert 1 - fit.draws()["cure"].median() == pytest.approx(0.006744, rel=0.2)
    for result in (fit, fit.mle):
        with pytest.warns(bl.FitWarning, match="never fail"):
            assert np.isinf(result.quantile([0.001, 0.5])["estimate"]).tolist() == [False, True]
        with pytest.warns(bl.FitWarning, match="mean life is infinite"):
            assert result.mean()["estimate"][0] == np.inf


def test_cure_formula_with_a_regression_an_ancillary_formula_and_inspections():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=3000)
    lives = np.exp(2 + x / 2) * rng.weibull(np.exp(0.3 + 0.4 * x))
    lives[rng.random(3000) < special.expit(x - 1)] = np.inf
    lower = np.minimum(np.floor(lives), 40)
    data = {"lower": lower, "upper": np.where(lower < 40, lower + 1, np.inf), "x": x}
    result = bl.Model(data, "weibull", formula="x", cure="x", ancillary={"shape": "x"}).mle()
    truth = {
        "Intercept": 2,
        "x": 0.5,
        "shape:Intercept": 0.3,
        "shape:x": 0.4,
        "cure:Intercept": -1,
        "cure:x": 1,
    }
    assert_recovers(result, truth)


def test_ancillary_shape_matches_survreg_with_strata():
    result = model(
        "weaning", time="weeks", event="weaned", formula="smoke", ancillary={"shape": "smoke"}
    ).mle()
    assert_allclose(result.params[["Intercept", "smoke"]], [2.878067, -0.246549], atol=1e-5)
    shapes = np.exp(result.params[["shape:Intercept", "shape:smoke"]].cumsum())
    assert_allclose(shapes, [0.974374, 0.980331], atol=1e-5)
    assert result.loglik == pytest.approx(-3403.289, abs=1e-3)


def test_arrhenius_matches_survreg():
    result = estimate("device_a", "lognormal")
    assert_allclose(result.params, [-13.468649, 0.627879, 0.977823], rtol=1e-5)
    assert_allclose(result.se[:2], [2.887195, 0.0828422], rtol=1e-4)
    assert result.loglik == pytest.approx(-321.70278, abs=1e-4)


def test_inverse_power_matches_survreg():
    result = model("device_a", formula="inverse_power(celsius + 273.15)").mle()
    assert_allclose(result.params, [137.143934, 22.097714, 1.420603], rtol=1e-5)
    factor = result.acceleration_factor({"celsius": 80}, {"celsius": 10})["estimate"][0]
    assert factor == pytest.approx((353.15 / 283.15) ** 22.097714, rel=1e-4)


# The peer values in the next three tests are from lifelines 0.30.3.
def test_gompertz_with_a_negative_shape_matches_lifelines():
    result = bl.Model(MONTHS, "gompertz").mle()
    scale, shape = result.params
    assert_allclose([1 / scale, shape / scale], [0.095284, -0.029304], rtol=1e-3)
    assert result.loglik == pytest.approx(-152.228832, abs=1e-5)
    assert result.survival(np.inf)["estimate"][0] == pytest.approx(np.exp(1 / shape))
    with pytest.warns(bl.FitWarning, match="infinite"):
        assert result.mean()["estimate"][0] == np.inf


def test_generalized_gamma_matches_lifelines():
    result = bl.Model(MONTHS, "generalized_gamma").mle()
    assert_allclose(result.params, [2.092891, 1.182137, -0.051086], atol=1e-3)
    assert result.loglik == pytest.approx(-150.375530, abs=1e-5)


def test_spline_matches_lifelines():
    result = bl.Model(MONTHS, bl.royston_parmar(knots=[0.25, 4, 9, 47])).mle()
    assert result.loglik == pytest.approx(-148.129654, abs=1e-4)
    assert_allclose(result.survival([3, 12, 36])["estimate"], [0.834096, 0.324117, 0.123019], atol=1e-4)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("gompertz", {"scale": 5, "shape": -0.7}),
        ("generalized_gamma", {"mu": 2, "sigma": 0.6, "Q": 0}),
        ("generalized_gamma", {"mu": 2, "sigma": 0.6, "Q": -1}),
        (bl.royston_parmar(knots=[1, 4, 9, 30]), {"gamma0": -1, "slope1": 2, "slope2": 0.6, "slope3": 1.5}),
    ],
)
def test_recovery_from_simulated_lives(family, truth):
    lives = bl.family(family)(**truth).rvs(1500, random_state=0)
    assert_recovers(bl.Model(censored(lives, 30), family).mle(), truth)


def test_a_splines_coefficient_is_a_log_hazard_ratio():
    result = model("weaning", "royston_parmar", time="weeks", event="weaned", formula="smoke").mle()
    ratios = result.contrast("hazard", [2, 50], {"smoke": 1}, {"smoke": 0})["estimate"]
    assert_allclose(ratios, np.exp(result.params["smoke"]))


def test_an_average_mixes_its_members_by_their_stacking_weights():
    fits = {name: posterior("device_a", name) for name in ("weibull", "lognormal")}
    # One row's Pareto k lies near the limit, so the draws decide whether there is a warning.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bl.FitWarning)
        assert_allclose(bl.average(fits).weights, bl.compare(fits)["weight"][list(fits)])
        messages = [str(warning.message) for warning in caught if warning.category is bl.FitWarning]
        worst = max(fit.loo().pareto_k.max() for fit in fits.values())
    assert bool(messages) == (worst > 0.7)
    assert all("Pareto k" in text for text in messages)
    mixed, use = bl.average(fits, {"weibull": 1, "lognormal": 3}), {"celsius": 10}
    shares = [r.probability_met(30_000, 0.97, use)["probability"][0] for r in (*fits.values(), mixed)]
    assert shares[2] == pytest.approx((shares[0] + 3 * shares[1]) / 4, abs=0.02)
    for ask in (
        lambda r: r.quantile(0.5, use),
        lambda r: r.acceleration_factor({"celsius": 80}, use),
        lambda r: r.contrast("hazard", 5000, {"celsius": 80}, use),
        lambda r: r.population_survival(50_000),
        lambda r: r.forecast(50_000),
    ):
        *own, between = (ask(r)["estimate"][0] for r in (*fits.values(), mixed))
        assert min(own) < between < max(own)
    with pytest.raises(bl.ModelError, match="posteriors"):
        bl.average([estimate("device_a")])


def test_compare_prefers_the_part_that_the_data_need():
    table = bl.compare({"plain": estimate("lfp1370"), "cure": model("lfp1370", cure=True).mle()})
    assert table["n_params"].to_dict() == {"cure": 3, "plain": 2}
    assert table.index[0] == "cure"
    assert (
        bl.compare([posterior("shock_absorber", "exponential"), posterior("shock_absorber")]).index[0]
        == "weibull"
    )
    with pytest.raises(bl.ModelError, match="failure modes"):
        bl.compare([estimate("shock_absorber"), model("shock_absorber", mode=None).mle()])


@pytest.mark.parametrize(
    "build",
    [
        lambda: posterior("shock_absorber"),
        lambda: posterior("device_a"),
        lambda: model("shock_absorber", {"M1": bl.royston_parmar(1), "M2": "lognormal"}).mle(),
        lambda: model("lfp1370", "lognormal", cure=True).mle(),
        lambda: model("device_a", bl.royston_parmar(2)).mle(),
        lambda: model(
            "device_a", ancillary={"shape": "celsius"}, threshold=True, fixed={"threshold": 9}
        ).mle(),
    ],
)
def test_saved_results_decide_alike(build, tmp_path):
    result = build()
    result.save(tmp_path / "result")
    loaded = bl.load(tmp_path / "result")
    for ask in (lambda r: r.forecast([100, 900]), lambda r: r.population_survival(1000)):
        assert np.isfinite(ask(result)[BOUNDS].to_numpy()).all()
        pd.testing.assert_frame_equal(ask(loaded), ask(result))
