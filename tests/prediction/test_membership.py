"""Each unit's probability of belonging to each part."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayeslife as bl

UNITS = pd.DataFrame({"time": [3.0, 9, 6], "event": [1, 1, 0]}, index=["a", "b", "c"])


def part(params, label):
    return stats.weibull_min(params[f"{label}:shape"], scale=params[f"{label}:scale"])


def test_a_mixtures_members_follow_bayes_rule_averaged_over_draws():
    rng = np.random.default_rng(0)
    fit = bl.fit(np.r_[4 * rng.weibull(3, 60), 12 * rng.weibull(6, 90)], bl.mixture(["weibull"] * 2), seed=1)
    for result, params in ((fit, fit.draws()), (fit.mle, fit.mle.params)):
        frame = result.membership(UNITS)
        assert frame.index.tolist() == ["a", "b", "c"]
        for row, (time, event) in UNITS.iterrows():
            first, second = (getattr(part(params, k), "pdf" if event else "sf")(time) for k in "12")
            chance = np.mean(1 / (1 + (1 / params["1:share"] - 1) * second / first))
            assert_allclose(frame.loc[row], [chance, 1 - chance], atol=1e-12)
    assert fit.mle.membership()["1"].mean() == pytest.approx(fit.mle.params["1:share"], rel=1e-5)


def test_a_failures_cause_is_in_proportion_to_the_hazards():
    estimate = bl.Model(bl.datasets.load("aarset"), bl.competing(["weibull"] * 2)).mle()
    first, second = (part(estimate.params, k).pdf(82) / part(estimate.params, k).sf(82) for k in "12")
    assert estimate.membership({"time": 82})["1"][0] == pytest.approx(first / (first + second))


def test_a_model_of_one_part_refuses():
    with pytest.raises(bl.ModelError, match="one part only"):
        bl.Model(UNITS, "exponential").mle().membership()


@pytest.mark.parametrize("effect", ["time", "hazard"])
def test_a_survivors_chance_of_being_cured(effect):
    data = {"time": [1, 2, 3, 9], "event": [1, 0, 1, 0], "x": [0, 0, 1, 0]}
    level = {"Intercept": np.log(4)} if effect == "time" else {"scale": 4}
    model = bl.Model(
        data, "exponential", formula="x", effect=effect, cure=True, fixed=level | {"x": 1, "cure": 0.3}
    )
    cured = [0, 0.3 / (0.3 + 0.7 * np.exp(-2 / 4)), 0, 0.3 / (0.3 + 0.7 * np.exp(-9 / 4))]
    np.testing.assert_allclose(model.mle().membership()[["cured", "uncured"]].T, [cured, 1 - np.array(cured)])
