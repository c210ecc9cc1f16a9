"""Predictions for groups that the model has not seen."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from studies import sample

import bayeslife as bl

BOUNDS = ["estimate", "lower", "upper"]
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


@cache
def posterior():
    return sample(bl.datasets.load("kidney_catheter"), "weibull", formula="female + (1 | patient)")


def over_patients(params, female, time):
    """Survival averaged over the patients' effects, for an estimate's parameters or a frame of draws."""
    centre, sd, shape = (
        np.asarray(value)[..., None]
        for value in (params["Intercept"] + female * params["female"], params["sd(patient)"], params["shape"])
    )
    return np.exp(-((time / np.exp(centre + sd * NODES)) ** shape)) @ WEIGHTS / WEIGHTS.sum()


def test_a_population_without_the_group_column_is_averaged_over_groups():
    fit = posterior()
    curves = sum(share * over_patients(fit.draws(), female, 200) for female, share in ((0, 0.25), (1, 0.75)))
    found = fit.population_survival(200, {"female": [0, 1, 1, 1]})
    assert_allclose(found[BOUNDS].iloc[0], np.quantile(curves, [0.5, 0.025, 0.975]), rtol=1e-4)
    one_new = fit.population_survival(200, {"female": [0, 1, 1, 1], "patient": "new"})
    assert np.ptp(one_new[BOUNDS].to_numpy()) > 2 * np.ptp(found[BOUNDS].to_numpy())


def test_an_estimate_integrates_over_a_new_groups_effect():
    estimate, row = posterior().mle, {"female": 1}
    expected = over_patients(estimate.params, 1, 200)
    assert estimate.predict("survival", 200, row).iloc[0, 0] == pytest.approx(expected, abs=1e-4)
    assert estimate.population_survival(200, row)["estimate"][0] == pytest.approx(expected, abs=1e-5)


def test_an_estimates_interval_for_a_new_group_holds_the_groups_spread():
    estimate, names = posterior().mle, ["Intercept", "female"]
    frame = estimate.quantile(1 - np.exp(-1), {"female": 1})
    half = 1.959964 * np.sqrt(
        estimate.cov.loc[names, names].sum().sum() + estimate.params["sd(patient)"] ** 2
    )
    assert_allclose(
        frame[BOUNDS].iloc[0], np.exp(estimate.params[names].sum() + np.array([0, -half, half])), rtol=1e-5
    )


def test_a_row_never_depends_on_the_other_rows():
    rows = pd.DataFrame({"female": [1, 0, 1, 1], "patient": ["3", "new", "other", "new"]})
    for result in (posterior(), posterior().mle):
        for ask in (lambda r, x: r.predict("median", newdata=x), lambda r, x: r.survival(90, x)[BOUNDS]):
            alone = pd.concat([ask(result, rows.iloc[[i]]) for i in range(len(rows))])
            assert_allclose(ask(result, rows), alone, rtol=1e-10)


@pytest.mark.parametrize("given", [0, 10])
def test_an_estimates_limits_for_a_new_group_are_those_of_the_groups(given):
    """With every parameter known, they are quantiles over the groups whose units reach the given age."""
    fixed = {"Intercept": np.log(10), "shape": 2.5, "sd(g)": 0.8}
    data = {"time": [4, 9, 12, 30], "g": list("aabb")}
    table = (
        bl.Model(data, "loglogistic", formula="(1 | g)", fixed=fixed)
        .mle()
        .survival(15, {"g": "c"}, given=given)
    )
    normal = np.linspace(-6, 6, 20_001)
    alive, later = (1 / (1 + (t / (10 * np.exp(0.8 * normal))) ** 2.5) for t in (given, 15))
    shares = np.cumsum(alive * np.exp(-(normal**2) / 2))
    expected = np.interp([0.5, 0.025, 0.975], shares / shares[-1], later / alive)
    assert_allclose(table[BOUNDS].iloc[0], expected, atol=0.003)


def test_an_estimates_difference_in_a_new_group_keeps_its_sign():
    fixed = {"Intercept": 0, "x": 0.5, "shape": 2, "sd(g)": 1}
    data = {"time": [0.4, 0.9, 1.2, 3], "g": list("aabb"), "x": [0, 1, 0, 1]}
    estimate = bl.Model(data, "weibull", formula="x + (1 | g)", fixed=fixed).mle()
    table = estimate.contrast("survival", [1, 4], {"x": 1}, reference={"x": 0})
    hazards = (np.array([[1], [4]]) / np.exp(np.random.default_rng(0).normal(size=200_000))) ** 2
    expected = np.quantile(np.exp(-hazards / np.e) - np.exp(-hazards), [0.025, 0.975], axis=1)
    assert_allclose(table[["lower", "upper"]].T, expected, atol=0.01)
