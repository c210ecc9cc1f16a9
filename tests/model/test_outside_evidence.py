"""Background hazards, and survivor counts from elsewhere."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from studies import BASE, GBSG, NODES, mixed_observations, sample

import bayeslife as bl

WOMEN, TABLE = GBSG.assign(sex="Female", rate=0.02), bl.datasets.load("us_life_table_2010")
COUNTS = pd.DataFrame({"start": [9, 12], "stop": [12, 16], "at_risk": [200, 120], "survivors": [120, 50]})


@pytest.mark.parametrize(
    ("arguments", "loglik", "params"),
    [
        ({"background": 0.02}, -829.2773, [np.log(10.5948), 0.33986, -0.47574, 1.38832]),
        ({"background": "rate"}, -787.0377, [np.log(10.5948), 0.33986, -0.47574, 1.38832]),
        ({"background": TABLE, "age": "age"}, -828.5668, [np.log(9.37915), 0.33521, -0.43816, 1.36333]),
    ],
    ids=["number", "column", "table"],
)
def test_reference_fits(arguments, loglik, params):
    estimate = bl.Model(WOMEN, "weibull", formula=NODES, **arguments).mle()
    assert estimate.loglik == pytest.approx(loglik, abs=1e-4)
    assert_allclose(estimate.params, params, atol=1e-5)
    assert ("net of it" in repr(estimate)) == isinstance(arguments["background"], str)


def test_a_life_table_with_cure_and_every_kind_of_row_against_the_definition():
    data = mixed_observations(30).assign(years=lambda d: 61 + d["x"], kind=np.arange(30) % 2)
    table = pd.DataFrame(
        {"age": [0, 60, 63.5, 0, 62], "kind": [0, 0, 0, 1, 1], "hazard": [0.01, 0.05, 0.2, 0.03, 0.1]}
    )
    law, expected = stats.weibull_min(1.4, scale=3), 0.0
    for row in data.itertuples():
        own = table[table["kind"] == row.kind]

        def known(t, own=own, row=row):
            return own["hazard"][own["age"] <= row.years + t].iloc[-1]

        def survival(t, own=own, row=row):
            if np.isinf(t):
                return 0.0
            total = integrate.quad(known, 0, t, points=np.clip(own["age"] - row.years, 0, t))[0] if t else 0
            return np.exp(-total) * (0.3 + 0.7 * law.sf(t))

        t = row.lower
        if t == row.upper:
            chance = survival(t) * (known(t) + 0.7 * law.pdf(t) / (0.3 + 0.7 * law.sf(t)))
        else:
            chance = survival(max(t, row.entry)) - survival(row.upper)
        expected += row.count * np.log(chance / survival(row.entry))
    model = bl.Model(data, "weibull", cure=True, background=table, age="years")
    assert model.loglik({"scale": 3, "shape": 1.4, "cure": 0.3}) == pytest.approx(expected)


def test_predictions_are_for_all_causes_and_net_without_the_background(tmp_path):
    fit = sample(WOMEN, "weibull", formula="hormon", background=TABLE, age="age")
    fit.save(tmp_path / "fit")
    woman = {"hormon": 1, "age": 70, "sex": "female"}
    spared = np.exp(-TABLE.query("sex == 'female' and 70 <= age < 80")["hazard"].sum())
    for result in (fit, fit.mle, bl.load(tmp_path / "fit")):
        net, overall = (
            r.survival(10, woman)["estimate"][0] for r in (result.without_mode("background"), result)
        )
        assert overall == pytest.approx(net * spared)
    median = fit.mle.quantile(0.5, woman)["estimate"][0]
    assert fit.mle.survival(median, woman)["estimate"][0] == pytest.approx(0.5)


def test_a_background_in_another_unit_is_doubted():
    with pytest.warns(bl.FitWarning, match="unit of the times"):
        bl.Model(WOMEN, "weibull", time=WOMEN["days"], background=TABLE, age="age")


def test_external_counts_are_binomial_and_stay_out_of_loo():
    law, params = stats.weibull_min(1.4, scale=8), {"scale": 8, "shape": 1.4}
    chance = law.sf(COUNTS["stop"]) / law.sf(COUNTS["start"])
    added = COUNTS["survivors"] @ np.log(chance) + (COUNTS["at_risk"] - COUNTS["survivors"]) @ np.log1p(
        -chance
    )
    alone, both = bl.Model(BASE, "weibull"), bl.Model(BASE, "weibull", external=COUNTS)
    assert both.loglik(params) - alone.loglik(params) == pytest.approx(added)
    fit = both.sample(seed=1, progressbar=False)
    assert fit.survival(16, given=12)["estimate"][0] == pytest.approx(50 / 120, abs=0.08)
    assert len(fit.waic().pointwise) == len(BASE)
    assert fit.waic().elpd > -40


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"background": TABLE}, "needs age="),
        ({"background": -0.1}, "from 0 up"),
        ({"age": "age"}, "goes with a life table"),
        ({"background": TABLE.rename(columns={"sex": "gender"}), "age": "age"}, "differs by 'gender'"),
        ({"background": TABLE.query("sex == 'male'"), "age": "age"}, "no rows for sex = 'female'"),
        ({"background": TABLE.query("age > 40"), "age": "age"}, "starts at 41"),
        ({"background": pd.concat([TABLE, TABLE]), "age": "age"}, "an age twice"),
        ({"background": "rate", "external": COUNTS}, "at all ages"),
        ({"external": COUNTS.drop(columns="stop")}, "lacks stop"),
        ({"external": COUNTS.assign(survivors=500)}, "more survivors"),
        ({"external": COUNTS, "formula": "hormon"}, "needs the model's covariates"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((bl.DataError, bl.ModelError), match=message):
        bl.Model(WOMEN, "weibull", **arguments)


def test_one_age_for_all_is_not_asked_for_again(tmp_path):
    men, data = TABLE.query("sex == 'male'"), BASE.drop(columns="age", errors="ignore")
    once = bl.Model(data, "weibull", background=men, age=62, external=COUNTS)
    each = bl.Model(data.assign(age=62), "weibull", background=men, age="age", external=COUNTS.assign(age=62))
    assert_allclose(once.mle().params, each.mle().params)

    data = data.assign(x=np.arange(len(data)) % 2)
    once, each = (
        bl.Model(data.assign(years=62), "weibull", formula="x", background=men, age=age)
        for age in (62, "years")
    )
    (fit := once.sample(seed=1, progressbar=False)).save(tmp_path / "fit")
    new, reference = {"x": 1, "years": 62}, each.mle()
    for result in (once.mle(), bl.load(tmp_path / "fit").mle):
        assert_allclose(result.predict("survival", 5, {"x": 1}), reference.predict("survival", 5, new), 1e-6)
        older = reference.predict("survival", 5, new | {"years": 80})
        assert_allclose(result.predict("survival", 5, {"x": 1, "age": 80}), older, 1e-6)
    gain = reference.contrast("rmst", 5, new, new | {"x": 0})["estimate"]
    assert_allclose(fit.mle.contrast("rmst", 5, {"x": 1}, {"x": 0})["estimate"], gain, 1e-5)
    assert_allclose(fit.mle.score(data), reference.score(data.assign(years=62)), 1e-5)


TRIAL = pd.DataFrame({"time": [0.8, 1.5, 2.2, 2.9, 3.4, 4, 4, 4, 4, 4], "event": [1] * 5 + [0] * 5})
UNTREATED = pd.DataFrame({"start": [0, 2], "stop": [2, 4], "at_risk": [200, 90], "survivors": [90, 40]})
# Five failures in 30.8 years, against 130 survivors of 290 periods of two years.
LOG_RATIO = np.log(5 / 30.8 / (np.log(290 / 130) / 2))


@pytest.mark.parametrize(
    ("formula", "treated", "untreated", "name", "sign"),
    [
        ("arm", 1, 0, "arm", 1),
        ("center(arm)", 1, 0, "center(arm)", 1),
        ("C(arm)", 1, 0, "C(arm)[T.1]", 1),
        ("arm", "drug", "control", "arm[T.drug]", 1),
        ("arm", "stage II", "stage III", "arm[T.stage III]", -1),
        ("arm", True, False, "arm", 1),
    ],
)
def test_a_covariate_that_differs_only_between_the_study_and_the_counts(
    formula, treated, untreated, name, sign
):
    data, arguments = TRIAL.assign(arm=treated), {"external": UNTREATED.assign(arm=untreated)}
    full = bl.Model(data, "exponential", formula=formula, effect="hazard", **arguments).mle()
    assert full.params[name] == pytest.approx(sign * LOG_RATIO, abs=1e-6)
    gain = full.contrast("survival", 4, {"arm": treated}, {"arm": untreated})["estimate"][0]
    assert gain == pytest.approx(0.3214, abs=1e-4)
    assert bl.lr_test(bl.Model(data, "exponential", **arguments).mle(), full).df == 1


def test_such_a_posterior_agrees_with_its_estimate_and_is_saved(tmp_path):
    data = pd.concat([TRIAL] * 20).assign(arm="drug")
    fit = sample(data, "exponential", formula="arm", external=UNTREATED.assign(arm="control"))
    assert fit.draws()["arm[T.drug]"].mean() == pytest.approx(-LOG_RATIO, abs=0.05)
    fit.save(tmp_path / "fit")
    new = {"arm": ["drug", "control"]}
    pd.testing.assert_frame_equal(bl.load(tmp_path / "fit").survival(4, new), fit.survival(4, new))


@pytest.mark.parametrize("arguments", [{"cure": True}, {"mode": "cause"}, {"background": 0.01}])
def test_such_a_covariate_with_other_features(arguments):
    """The counts are the same data as two rows each of a table."""
    data = TRIAL.assign(arm="drug", cause=["a", "b", "a", "b", "a"] + [None] * 5)
    rows = pd.DataFrame({"lower": [2, 4, 0, 2], "upper": [None, None, 2, 4], "entry": [0, 2, 0, 2]})
    own = data.assign(lower=data["time"], upper=data["time"].where(data["event"] == 1), entry=0, count=1)
    table = pd.concat(
        [own.drop(columns=["time", "event"]), rows.assign(count=[90, 40, 110, 50], arm="control")]
    )
    with warnings.catch_warnings(action="ignore", category=bl.FitWarning):
        counted = bl.Model(
            data, "weibull", formula="arm", external=UNTREATED.assign(arm="control"), **arguments
        )
        found, expected = counted.mle(), bl.Model(table, "weibull", formula="arm", **arguments).mle()
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-4)


def test_a_covariate_that_the_counts_share_is_still_left_out():
    with pytest.warns(bl.FitWarning, match="'arm' is constant"):
        bl.Model(TRIAL.assign(arm=1), "exponential", formula="arm", external=UNTREATED.assign(arm=1))


@pytest.mark.parametrize("level", ["plcebo", "P"])
def test_a_misspelt_level_is_no_new_arm(level):
    data = TRIAL.assign(arm=["placebo", "drug"] * 5)
    with pytest.raises(bl.DataError, match="where the data have 'placebo'"):
        bl.Model(data, "exponential", formula="arm", external=UNTREATED.assign(arm=level))


def test_weights_that_outweigh_the_counts_are_named():
    weights = np.linspace(50, 150, len(TRIAL))
    with pytest.warns(bl.FitWarning, match="weights average 100"):
        bl.Model(TRIAL, "exponential", weights=weights, external=UNTREATED)
    assert not bl.Model(TRIAL, "exponential", weights=weights / 100, external=UNTREATED).mle().warnings
