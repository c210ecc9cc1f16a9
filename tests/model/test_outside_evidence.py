"""Background hazards, and survivor counts from elsewhere."""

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
