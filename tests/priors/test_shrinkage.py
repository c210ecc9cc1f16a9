"""Which coefficients the default prior shrinks, how it says so, and the ways to give priors to many at once."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import BASE, sample, weibull_regression, with_doubts

import bayeslife as bl

NORMAL, OTHER = bl.Prior("Normal", mu=0, sigma=3), bl.Prior("Normal", mu=1, sigma=2)
NOTE = "from the MLE by more than half a standard error"


def stopped(life, failures):
    end = np.sort(life)[failures - 1]
    return pd.DataFrame({"time": np.minimum(life, end), "event": life <= end})


def trial(indicators=0):
    """Sixty events, a hazard ratio of 0.6 for `arm`, and 15 idle covariates."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.standard_normal((120, 15))).add_prefix("x")
    x.iloc[:, :indicators] = np.sign(x.iloc[:, :indicators])
    x.insert(9, "arm", np.arange(120) % 2)
    life = (rng.standard_exponential(120) / 0.6 ** x["arm"].to_numpy()) ** (1 / 1.5)
    return stopped(life, 60).join(x), " + ".join(x)


def shift(model, name):
    """From the MLE to the MAP, in standard errors."""
    mle = model.mle()
    return abs(model.map().params[name] - mle.params[name]) / mle.se[name]


@pytest.mark.parametrize(("indicators", "effect"), [(0, "time"), (0, "hazard"), (15, "time")])
def test_a_treatment_among_idle_covariates_keeps_its_effect(indicators, effect):
    data, formula = trial(indicators)
    old, new = (
        bl.Model(data, "weibull", formula=formula, effect=effect, default_priors=edition)
        for edition in (2, 3)
    )
    old, mle, new = (np.log(e.hazard_ratios()["estimate"]["arm"]) for e in (old.map(), new.mle(), new.map()))
    assert old / mle < 0.7 < 0.8 < new / mle < 1.05


def test_one_bad_lot_is_not_pulled_towards_the_rest():
    lot = np.repeat(range(30), 10)
    # Each lot's lives are its own distribution's quantiles.
    life = (-np.log1p(-np.resize(np.arange(0.05, 1, 0.1), 300)) / np.where(lot == 7, 4, 1)) ** (1 / 1.5)
    fit = sample(stopped(life, 190).assign(lot=lot), "weibull", formula="C(lot)", chains=2)
    median = fit.quantile(0.5, {"lot": 7})["estimate"].item()
    # The median's standard error is a fifth of it.
    assert median == pytest.approx((np.log(2) / 4) ** (1 / 1.5), rel=0.1)
    assert "moves the MAP of shape" in " ".join(fit.summary().notes)


@pytest.mark.parametrize(("effect", "shape"), [("time", 2.8), ("hazard", 2.8), ("hazard", 10)])
def test_stresses_are_not_shrunk(effect, shape):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"celsius": np.repeat([170.0, 180], 32), "volts": np.resize([200.0, 250, 300, 350], 64)})
    x[list("abcdef")] = rng.standard_normal((64, 6))
    life = np.exp(0.5 * 11604.518 / (x["celsius"] + 273.15)) * x["volts"] ** -1.6 * rng.weibull(shape, 64)
    data, stresses = stopped(life.to_numpy(), 32).join(x), "arrhenius(celsius) + log(volts)"
    model = bl.Model(data, "weibull", formula=stresses, effect=effect)
    assert max(shift(model, name) for name in stresses.split(" + ")) < 0.2
    crowded = bl.Model(data, "weibull", formula=f"a + b + c + {stresses} + d + e + f", effect=effect).priors
    assert all("~ Normal" in crowded[name] for name in stresses.split(" + "))


def test_a_group_sd_on_the_hazard_agrees_with_that_on_time():
    rng, batch = np.random.default_rng(0), np.arange(96) % 8
    life = np.exp(0.4 * stats.norm.ppf((batch + 0.5) / 8)) * rng.weibull(10, 96)
    data = {"time": life, "batch": batch}
    time, hazard = (
        with_doubts(sample, data, "weibull", formula="(1 | batch)", effect=effect, chains=2).draws()
        for effect in ("time", "hazard")
    )
    assert hazard["sd(batch)"].median() == pytest.approx(
        (time["sd(batch)"] * time["shape"]).median(), rel=0.2
    )
    assert hazard["sd(batch)"].quantile(0.975) > 5


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_the_printed_priors_are_enough_to_rebuild_the_prior(family):
    data, formula = trial()
    model, rng, n = bl.Model(data, family, formula=formula), np.random.default_rng(0), 20_000
    text, draws = "\n".join(model.priors), model.prior_draws(n, seed=1)
    other = np.exp(rng.normal(0, 1.5, n))
    lognormal_gap = stats.norm.ppf(0.4) - stats.norm.ppf(0.05)
    spreads = {"1 / shape": 1 / other, "log(B40 life / B5 life) / 2.298": lognormal_gap * other / 2.298}
    for name in ("arm", "x3"):
        nu, unit, scale = re.search(r"nu=(\d+), mu=0, sigma=(\S+) \* (\w+)", model.priors[name]).groups()
        steps, spread, chances, rest = re.search(
            rf"where {scale},.* is (.*) times (.*) with probabilities (.*), and otherwise (\S+)", text
        ).groups()
        steps, chances = (np.array(re.findall(r"[\d.]+", part), float) for part in (steps, chances))
        k = rng.choice(5, n, p=[*chances, 1 - chances.sum()])
        rebuilt = float(unit) * np.where(k < 4, steps[k % 4] * spreads[spread], float(rest))
        assert stats.ks_2samp(rebuilt * rng.standard_t(int(nu), n), draws[name]).statistic < 0.02


@pytest.mark.parametrize("beliefs", [None, [bl.Belief("quantile", 0.1, between=(1, 3))]])
def test_a_baselines_prior_says_that_it_is_at_the_covariates_means(beliefs):
    priors = bl.Model(weibull_regression(40), "weibull", formula="x", effect="hazard", beliefs=beliefs).priors
    assert priors["scale"].startswith("log(scale) at the covariates' means ~ StudentT")


def test_the_second_edition_is_that_of_its_release():
    model = bl.Model(
        weibull_regression(40).assign(b=np.arange(40) % 4),
        "weibull",
        formula="x + g + (1 | b)",
        effect="hazard",
        default_priors=2,
    )
    assert model.priors["x"] == "x ~ StudentT(nu=2, mu=0, sigma=1.302 * the slopes' shared scale)"
    assert model.priors["sd(b)"] == "sd(b) ~ HalfNormal(sigma=1)"
    assert model.prior_draws(1, seed=1).iloc[0, 2:5].tolist() == pytest.approx(
        [-1.0186973, 0.83836979, 0.49477885]
    )


def test_a_shrunk_effect_is_named_wherever_it_is_shown(tmp_path):
    data, formula = trial()
    fit = sample(data, "weibull", formula=formula, chains=2)
    table = fit.summary()
    gaps = ((table["median"] - table["mle"]).abs() / table["mle_se"])[formula.split(" + ")]
    [note] = [text for text in table.notes if NOTE in text]
    assert set(re.findall(r"(\w+) \(by", note)) == set(gaps.index[gaps > 0.5]) != set()
    assert "priors={'*': 'wide'}" in note
    fit.save(tmp_path / "fit")
    assert note in fit.time_ratios().notes
    assert note in bl.load(tmp_path / "fit").hazard_ratios().notes
    assert not fit.warnings
    bl.report(fit, tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text(encoding="utf-8").count(NOTE) == 2


def test_the_note_is_only_for_what_the_prior_moves():
    data = weibull_regression(150)
    assert "prior moves" not in " ".join(sample(data, "weibull", formula="x + g", chains=2).summary().notes)
    tight = {"g": bl.Prior("Normal", mu=0, sigma=0.02)}
    [note] = sample(data, "weibull", formula="x + g", priors=tight, chains=2).time_ratios().notes
    assert "g[T.B] (by" in note
    assert "shrinkage" not in note


def test_a_group_sd_that_the_prior_holds_down_is_named():
    batch = np.arange(96) % 8
    life = np.exp(5 * stats.norm.ppf((batch + 0.5) / 8)) * np.random.default_rng(0).weibull(2, 96)
    fit = with_doubts(sample, {"time": life, "batch": batch}, "weibull", formula="(1 | batch)", chains=2)
    assert f"{NOTE}: sd(batch) (by" in " ".join(fit.summary().notes)


def priors_with(priors, formula="x * g", data=None, **arguments):
    data = weibull_regression(40) if data is None else data
    texts = bl.Model(data, "weibull", formula=formula, priors=priors, **arguments).priors
    return {name: text.partition(" ~ ")[2] for name, text in texts.items()}


def having(priors, prior):
    return {name for name, text in priors.items() if text == repr(prior)}


def test_a_coefficients_own_prior_comes_before_its_terms_and_that_before_the_rest():
    own = bl.Prior("Normal", mu=0, sigma=1)
    priors = priors_with({"x:g[T.C]": own, "g : x": OTHER, "*": NORMAL}, fixed={"g[T.C]": 0.1})
    assert [having(priors, p) for p in (own, OTHER, NORMAL)] == [{"x:g[T.C]"}, {"x:g[T.B]"}, {"x", "g[T.B]"}]


def test_a_star_leaves_beliefs_and_other_formulas_alone():
    arguments = {"ancillary": {"shape": "x + g"}, "beliefs": [bl.Belief("x", between=(0, 1))]}
    priors = priors_with({"*": NORMAL, "shape:g": OTHER}, "x + C(g)", **arguments)
    assert having(priors, NORMAL) == {"C(g)[T.B]", "C(g)[T.C]"}
    assert having(priors, OTHER) == {"shape:g[T.B]", "shape:g[T.C]"}


def test_a_term_stands_for_every_failure_mode_unless_one_is_named():
    data = weibull_regression(60).assign(m=lambda d: np.where(d["event"], np.resize(["p", "q"], 60), None))
    priors = priors_with({"q:g": OTHER, "g": NORMAL}, "g", data, mode="m")
    assert (having(priors, NORMAL), having(priors, OTHER)) == (
        {"p:g[T.B]", "p:g[T.C]"},
        {"q:g[T.B]", "q:g[T.C]"},
    )


def test_wide_switches_shrinkage_off_in_any_unit_and_is_saved(tmp_path):
    data, formula = trial()
    data["x0"] *= 1e-6
    model = bl.Model(data, "weibull", formula=formula, priors={"*": "wide"})
    assert max(shift(model, name) for name in ("x0", "x1", "arm")) < 0.05
    model.map().save(tmp_path / "fit")
    assert bl.load(tmp_path / "fit").params.equals(model.map().params)
    one = priors_with({"x0": "wide"}, formula, data)
    assert (one["x0"][:6], one["x1"][:8]) == ("Normal", "StudentT")


def test_several_families_share_a_terms_prior():
    results = bl.fit_many(
        weibull_regression(40), ["weibull", "lognormal"], formula="g", priors={"g": NORMAL}, method="mle"
    )
    assert all(result.status == "converged" for result in results.values())


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"*": NORMAL}, "there are none"),
        ({"C(lot)": NORMAL}, "not a parameter"),
        ({"shape": "wide"}, "which alone are shrunk"),
        ({"*": "flat"}, "or 'wide'"),
        ({1: NORMAL}, "maps parameters' names"),
    ],
)
def test_a_key_or_word_that_means_nothing_is_refused(priors, message):
    with pytest.raises(bl.ModelError, match=message):
        bl.Model(BASE, "weibull", priors=priors)
