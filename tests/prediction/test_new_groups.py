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
