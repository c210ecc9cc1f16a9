"""Effects on the hazard and the odds, and offsets."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from studies import GBSG, NODES, mixed_observations, sample, weibull_regression

import bayeslife as bl

DATA = weibull_regression(150)


@pytest.mark.parametrize(
    ("family", "effect", "loglik", "params"),
    [
        ("weibull", "hazard", -827.6703, [8.93275, 1.36400, -0.43347, 0.57613]),
        ("loglogistic", "odds", -818.0737, [6.55169, 1.69465, -0.61332, 0.74461]),
        ("weibull", "odds", -822.9304, [8.24239, 1.54338, -0.58724, 0.78565]),
        ("lognormal", "hazard", -812.2730, [np.log(7.44942), 1.19986, -0.42880, 0.55090]),
        ("gamma", "hazard", -824.4993, [5.55488, 1.53731, -0.44257, 0.56957]),
        ("gompertz", "hazard", -840.5101, [np.exp(2.74170), 0.120626 * np.exp(2.74170), -0.41462, 0.55122]),
    ],
)
def test_reference_fits(family, effect, loglik, params):
    estimate = bl.Model(GBSG, family, formula=NODES, effect=effect).mle()
    assert estimate.loglik == pytest.approx(loglik, abs=1e-4)
    assert_allclose(estimate.params, params, rtol=5e-5)
    assert f"log {effect} ratio ~ {NODES}" in repr(estimate)


@pytest.mark.parametrize("effect", ["hazard", "odds"])
def test_every_kind_of_row_against_the_definition(effect):
    data, base = mixed_observations(), stats.gamma(1.7, scale=2.2)
    ratio = np.exp(0.6 * data["x"])

    def survival(t):
        return base.sf(t) ** ratio if effect == "hazard" else base.sf(t) / (base.sf(t) + ratio * base.cdf(t))

    t = data["lower"]
    density = (survival(t * (1 - 1e-5)) - survival(t * (1 + 1e-5))) / (2e-5 * t)
    between = survival(np.maximum(t, data["entry"])) - survival(data["upper"])
    expected = data["count"] @ np.log(
        np.where(t == data["upper"], density, between) / survival(data["entry"])
    )
    model = bl.Model(data, "gamma", formula="x", effect=effect)
    assert model.loglik({"scale": 2.2, "shape": 1.7, "x": 0.6}) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("effect", ["hazard", "odds"])
@pytest.mark.parametrize("family", bl.families())
def test_the_ratio_holds_at_every_age_in_every_family(family, effect):
    fitted = bl.Model(DATA, family, formula="x", effect=effect).family
    values = {p.name: 0.0 if p.role == "log_ratio" else 1.3 for p in fitted.parameters}
    [moved] = [name for name in ("log_ratio", "gamma0") if name in values][:1]
    base, other, p = (
        fitted(**values),
        fitted(**values | {moved: values[moved] + 0.7}),
        np.array([0.01, 0.3, 0.8]),
    )
    t = other.ppf(p)
    assert_allclose(other.cdf(t), p, rtol=1e-7)
    if effect == "hazard":
        assert_allclose(other.hazard(t) / base.hazard(t), np.exp(0.7), rtol=1e-7)
    else:
        assert_allclose(special.logit(other.cdf(t)) - special.logit(base.cdf(t)), 0.7, rtol=1e-7)
    assert_allclose(
        other.pdf(t), (other.cdf(t * (1 + 1e-6)) - other.cdf(t * (1 - 1e-6))) / (2e-6 * t), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("family", "effect"), [("weibull", "hazard"), ("gompertz", "hazard"), ("loglogistic", "odds")]
)
def test_a_covariates_origin_changes_nothing_where_the_baseline_can_take_it_up(family, effect):
    near, far = (
        sample(DATA.assign(x=DATA["x"] + shift), family, formula="x", effect=effect) for shift in (0, 200)
    )
    assert far.mle.loglik == pytest.approx(near.mle.loglik)
    assert far.map.params["x"] == pytest.approx(near.map.params["x"])
    assert_allclose(
        far.survival(5, {"x": 201})["estimate"], near.survival(5, {"x": 1})["estimate"], atol=0.005
    )


def test_a_prior_or_a_fixed_value_for_the_scale_is_about_covariates_zero():
    data, spec = DATA.assign(x=DATA["x"] + 2), {"formula": "x", "effect": "hazard"}
    held = bl.Model(data, "weibull", **spec, fixed={"scale": 5}).mle()
    tight = bl.Model(data, "weibull", **spec, priors={"scale": bl.Prior("Normal", mu=5, sigma=1e-3)}).map()
    for estimate in (held, tight):
        assert estimate.survival(5, {"x": 0})["estimate"][0] == pytest.approx(np.exp(-1), abs=1e-3)


def test_with_a_cure_fraction_the_ratio_is_that_of_the_uncured():
    data = DATA.assign(
        event=DATA["event"] & (DATA.index % 3 > 0), time=DATA["time"].where(DATA.index % 3 > 0, 80)
    )
    on_time, on_hazard = (
        bl.Model(data, "weibull", formula="x", cure=True, effect=e).mle() for e in ("time", "hazard")
    )
    assert on_hazard.loglik == pytest.approx(on_time.loglik)
    assert on_hazard.params["x"] == pytest.approx(-on_time.params["x"] * on_time.params["shape"], rel=1e-5)


def test_a_spline_on_time_with_one_slope_is_the_weibull():
    spline = bl.Model(DATA, bl.royston_parmar(1), formula="x + g", effect="time").mle()
    weibull = bl.Model(DATA, "weibull", formula="x + g").mle()
    assert spline.loglik == pytest.approx(weibull.loglik)
    assert spline.params["g[T.B]"] == pytest.approx(weibull.params["g[T.B]"], rel=1e-5)


def test_an_offset_matches_survreg():
    estimate = bl.Model(GBSG, "weibull", formula="hormon + offset(-0.4 * log(nodes))").mle()
    assert (estimate.loglik, estimate.params["hormon"]) == pytest.approx((-827.7809, 0.31610), abs=1e-4)


@pytest.mark.parametrize("effect", ["time", "hazard", "odds"])
def test_an_offset_is_a_coefficient_fixed_at_one(effect):
    data = DATA.assign(z=3 + DATA["x"] / 2)
    with pytest.warns(bl.FitWarning, match="changes with that origin") if effect == "odds" else nullcontext():
        offset = bl.Model(data, "weibull", formula="g + offset(z)", effect=effect).mle()
        fixed = bl.Model(data, "weibull", formula="g + z", fixed={"z": 1}, effect=effect).mle()
    assert offset.loglik == pytest.approx(fixed.loglik)
    new = {"g": "B", "z": [2.5, 4]}
    pd.testing.assert_frame_equal(
        offset.quantile(0.3, new), fixed.quantile(0.3, new), rtol=1e-5, check_like=True
    )


def test_an_unknown_effect_is_refused():
    with pytest.raises(bl.ModelError, match="'hazard'"):
        bl.Model(DATA, "weibull", formula="x", effect="hazards")
