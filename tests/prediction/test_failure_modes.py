import numpy as np
import pandas as pd
import pytest
from decision_cases import BOUNDS, estimate, model, posterior, sample, summarised
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayeslife as bl
from bayeslife._families.combinators.competing import FailureModes
from bayeslife._prediction.incidence import incidences

SHOCKS = bl.datasets.load("shock_absorber")


def weibulls(params, modes):
    return [stats.weibull_min(params[f"{m}:shape"], scale=params[f"{m}:scale"]) for m in modes]


def incidence(own, other, start, end):
    return integrate.quad(lambda t: own.pdf(t) * other.sf(t), start, end, epsabs=1e-13)[0]


def two_modes(n=300):
    rng = np.random.default_rng(0)
    load = rng.integers(2, size=n)
    lives = np.array([np.exp(2 - load) * rng.weibull(3, n), np.exp(2 + load / 2) * rng.weibull(1, n)])
    return pd.DataFrame(
        {"time": lives.min(0), "mode": np.array(["wear", "jam"])[lives.argmin(0)], "load": load}
    )


def test_shock_absorber_matches_survreg():
    result = estimate("shock_absorber")
    expected = {"M1:scale": 31205.8, "M1:shape": 3.383946, "M2:scale": 40865.86, "M2:shape": 2.822211}
    assert result.params.to_dict() == pytest.approx(expected, rel=1e-5)
    assert result.loglik == pytest.approx(-81.49798 - 49.63614, abs=1e-4)
    first, second = weibulls(expected, ["M1", "M2"])
    assert result.survival(2e4)["estimate"][0] == pytest.approx(first.sf(2e4) * second.sf(2e4), rel=1e-5)


@pytest.mark.filterwarnings("ignore:Wald limits")
def test_each_mode_with_its_own_family_is_that_modes_own_fit():
    families = {"M1": "weibull", "M2": "lognormal"}
    both = model("shock_absorber", families).mle()
    for kept, removed in (("M1", "M2"), ("M2", "M1")):
        alone = bl.Model(SHOCKS["time"], families[kept], event=(SHOCKS["mode"] == kept).to_numpy()).mle()
        rest = both.without_mode(removed)
        for predict in (lambda r: r.survival([1e4, 3e4]), lambda r: r.quantile(0.1), lambda r: r.mean()):
            assert_allclose(predict(rest)[BOUNDS], predict(alone)[BOUNDS], rtol=1e-4)
        running = SHOCKS.query("event == 0")["time"]
        assert_allclose(
            rest.forecast(5000)["estimate"], alone.forecast(5000, age=running)["estimate"], rtol=1e-4
        )


def test_modes_have_their_own_regressions():
    result = bl.Model(two_modes(), "weibull", mode="mode", formula="load").mle()
    truth = pd.Series({"wear:load": -1, "wear:shape": 3, "jam:load": 0.5, "jam:shape": 1, "jam:Intercept": 2})
    assert ((result.params - truth) / result.se).dropna().abs().lt(3.5).sum() == len(truth)
    with pytest.raises(bl.ModelError, match="each failure mode"):
        result.acceleration_factor({"load": 1}, {"load": 0})
    factor = result.without_mode("jam").acceleration_factor({"load": 1}, {"load": 0})["estimate"][0]
    assert factor == pytest.approx(np.exp(-result.params["wear:load"]))
    total = result.cumulative_incidence([1, 5], {"load": [0, 1]}).groupby(["row", "time"])["estimate"].sum()
    assert_allclose(total, 1 - result.survival([1, 5], {"load": [0, 1]})["estimate"])


@pytest.mark.parametrize("shapes", [(3.0, 1.0), (0.7, 2.0), (0.4, 1.5)])
def test_likelihood_of_intervals_and_unknown_causes_against_quadrature(shapes):
    rows = {
        "lower": [0, 2, 1, 3, 4, 2, 6],
        "upper": [3, 5, 9, 3, 4, 6, np.inf],
        "mode": ["a", "b", "a", "b", None, None, None],
    }
    params = {"a:scale": 6, "a:shape": shapes[0], "b:scale": 8, "b:shape": shapes[1]}
    a, b = weibulls(params, "ab")
    terms = [incidence(a, b, 0, 3), incidence(b, a, 2, 5), incidence(a, b, 1, 9), b.pdf(3) * a.sf(3)]
    terms += [
        a.pdf(4) * b.sf(4) + b.pdf(4) * a.sf(4),
        a.sf(2) * b.sf(2) - a.sf(6) * b.sf(6),
        a.sf(6) * b.sf(6),
    ]
    with pytest.warns(bl.FitWarning, match="unknown"):
        analysis = bl.Model(rows, "weibull", mode="mode")
    assert analysis.loglik(params) == pytest.approx(np.log(terms).sum(), abs=1e-3)


def test_unknown_causes_are_shared_between_the_modes():
    data = two_modes().query("load == 0")
    known = bl.Model(data, "weibull", mode="mode").mle()
    masked = data.assign(event=1, mode=data["mode"].where(np.arange(len(data)) % 4 > 0))
    with pytest.warns(bl.FitWarning, match="unknown"):
        result = bl.Model(masked, "weibull", mode="mode").mle()
    assert ((result.params - known.params).abs() < 2 * result.se).all()


@pytest.mark.parametrize("age", [0, 15_000])
def test_cumulative_incidence_against_quadrature(age):
    result, times = estimate("shock_absorber"), [30_000, 0, 18_000, np.inf, 18_000]
    first, second = weibulls(result.params, ["M1", "M2"])
    expected = [
        incidence(*pair, age, np.clip(t, age, 2e5)) / (first.sf(age) * second.sf(age))
        for t in times
        for pair in ((first, second), (second, first))
    ]
    frame = result.cumulative_incidence(times, given=age)
    assert_allclose(frame["estimate"], expected, atol=1e-8)
    assert list(frame) == ["time", "mode", *BOUNDS]
    assert frame["mode"].tolist() == ["M1", "M2"] * 5


def test_posterior_incidence_of_exponential_modes_has_a_closed_form(monkeypatch):
    monkeypatch.setattr("bayeslife._prediction.sweep.BLOCK", 120_000)
    fit = posterior("shock_absorber", "exponential")
    rates = 1 / fit.draws().to_numpy()
    total = rates.sum(axis=1, keepdims=True)
    draws = np.hstack([rates / total * -np.expm1(-total * t) for t in (1e4, 9e4)])
    assert_allclose(fit.cumulative_incidence([1e4, 9e4])[BOUNDS], summarised(draws), rtol=1e-7)


HARD_MODES = [
    (bl.with_threshold("weibull"), [1.0, 0.3, 0.5]),
    (bl.with_threshold("gamma"), [2.0, 0.5, 0.2]),
    (bl.with_cure("weibull"), [0.1, 0.5, 0.99]),
    (bl.family("gompertz"), [3.0, -2.0]),
    (bl.family("weibull"), [1.0, 60.0]),
    (bl.family("weibull"), [5.0, 0.1]),
    (bl.family("half_cauchy"), [1.0]),
    (bl.family("lognormal"), [1.0, 0.02]),
    (bl.family("uw_gl"), [1.0, 2.0, 30.0, 0.5]),
]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.sampled_from(HARD_MODES), min_size=2, max_size=3), st.sampled_from([0.0, 0.3, 0.7]))
def test_incidence_of_awkward_modes_matches_a_fine_sum(modes, age):
    system = FailureModes({str(i): family for i, (family, _) in enumerate(modes)})
    params = [np.full((1, 1, 1), value) for _, values in modes for value in values]
    # Each step's failures go to the modes in proportion to the hazard that they gather in it.
    steps = np.r_[np.geomspace(1e-60, 1e-3, 3000), np.linspace(0, 4, 20_000)]
    t = np.unique(np.clip(np.r_[steps, 0.2 + steps, 0.5 + steps], age, 4))
    hazards = np.array([-f(**dict(zip(f._names, v, strict=True))).logsf(t) for f, v in modes])
    gathered = np.diff(hazards)
    failed = -np.diff(np.exp(hazards[:, 0].sum() - hazards.sum(axis=0)))
    expected = gathered / np.maximum(gathered.sum(axis=0), 1e-300) @ failed
    with np.errstate(all="ignore"):
        found = incidences(system, params, age, np.array([4.0]))
    assert_allclose(found.ravel(), expected, atol=1e-4)


def test_removing_a_mode_from_a_posterior_and_an_average():
    fit = posterior("shock_absorber")
    draws = fit.draws()
    life = draws["M2:scale"] * (-np.log(0.9)) ** (1 / draws["M2:shape"])
    mixed = bl.average({"a": fit, "b": posterior("shock_absorber", "exponential")}, {"a": 1, "b": 0})
    for result in (fit, mixed):
        rest = result.without_mode("M1")
        assert_allclose(rest.quantile(0.1)[BOUNDS].iloc[0], summarised(life), rtol=1e-7)
        assert rest.probability_met(15_000, 0.9)["probability"][0] == pytest.approx((life >= 15_000).mean())
        assert_allclose(
            rest.cumulative_incidence(2e4)["estimate"], 1 - rest.survival(2e4)["estimate"], rtol=1e-6
        )


def test_removing_a_mode_keeps_the_others_thresholds_and_fixed_values():
    data = two_modes().assign(time=lambda d: d["time"] + np.where(d["mode"] == "wear", 1, 0))
    fixed = {"wear:threshold": 1.0, "jam:threshold": 0.0, "jam:shape": 1.0}
    result = bl.Model(data, "weibull", mode="mode", threshold=True, fixed=fixed).mle()
    [wear] = weibulls(result.params, ["wear"])
    assert_allclose(result.without_mode("jam").survival([0.5, 4])["estimate"], wear.sf([-0.5, 3]))


@pytest.mark.filterwarnings("ignore:The likelihood is highest on the boundary")
def test_modes_with_group_effects():
    data = two_modes(120).assign(site=np.arange(120) % 4)
    fit = sample(bl.Model(data, "weibull", mode="mode", formula="load + (1 | site)"))
    draws, unit = fit.draws(), {"load": 0, "site": 2}
    scale = np.exp(draws["wear:Intercept"] + draws["wear:site[2]"])
    frame = fit.without_mode("jam").cumulative_hazard(5, unit)
    assert_allclose(frame[BOUNDS].iloc[0], summarised((5 / scale) ** draws["wear:shape"]))


def test_questions_about_modes_that_are_not_there():
    for ask in (lambda r: r.cumulative_incidence(1), lambda r: r.without_mode("M1")):
        with pytest.raises(bl.ModelError, match="mode="):
            ask(estimate("bearing_cage"))
    for modes, message in [((), "Name"), (("M3",), "M3"), (("M1", "M2"), "at least one")]:
        with pytest.raises(bl.ModelError, match=message):
            estimate("shock_absorber").without_mode(*modes)
    with pytest.raises(bl.ModelError, match="M2"):
        model("shock_absorber", {"M1": "weibull"})
