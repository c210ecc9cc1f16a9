"""Criteria that do not depend on the weights' scale, and assumptions that the data show to be false."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from studies import BASE, sample, weibull_regression, with_doubts

import bayeslife as bl

CRITERIA = ["aic", "bic", "hqic"]


def test_information_criteria_do_not_depend_on_the_weights_scale():
    rng = np.random.default_rng(0)
    data = {"time": rng.weibull(1.5, 200), "noise": rng.normal(size=200)}
    weights = rng.uniform(50, 150, 200)

    def table(weights):
        models = {str(f): bl.Model(data, "weibull", weights=weights, formula=f) for f in (None, "noise")}
        return bl.compare({name: model.mle() for name, model in models.items()})

    assert_allclose(table(weights)[CRITERIA], table(weights / 1e4)[CRITERIA], rtol=1e-8)
    assert_allclose(table(np.full(200, 7.0))[CRITERIA], table(None)[CRITERIA], rtol=1e-8)
    assert np.ptp(table(weights)["aic"]) < 2


def test_a_forecast_and_arviz_say_how_they_treat_weights():
    fit = with_doubts(sample, BASE.assign(w=np.arange(1, 13) / 6), "weibull", weights="w", method="laplace")
    with pytest.warns(bl.FitWarning, match="does not multiply them by their weights"):
        unweighted = fit.mle.forecast(2)
    pd.testing.assert_frame_equal(fit.mle.forecast(2, age=[4, 3, 7]), unweighted)
    with pytest.warns(bl.FitWarning, match=r"differ from fit.loo\(\)"):
        assert "lifetime" in fit.idata.log_likelihood


def test_a_fleet_of_failed_units_is_said():
    with pytest.warns(bl.FitWarning, match="all of newdata's units have failed"):
        bl.Model(BASE, "weibull").mle().forecast(2, BASE[BASE["event"] == 1])


def test_fits_to_imputed_data_are_not_stacked():
    data = weibull_regression(60)
    versions = {"a": data, "b": data.assign(x=data["x"].where(data.index > 3, 0.0))}
    fits = {name: sample(own, "weibull", formula="x", method="laplace") for name, own in versions.items()}
    with pytest.raises(bl.ModelError, match=r"different values of 'x'.*weights=\{'a': 1, 'b': 1\}"):
        bl.average(fits)
    assert bl.average(fits, {"a": 1, "b": 1}).weights.tolist() == [0.5, 0.5]


def test_few_draws_lower_the_limit_of_pareto_k():
    data = weibull_regression(40)
    fit = with_doubts(sample, data, "weibull", formula="x + g", method="laplace", draws=50, chains=2)
    with pytest.warns(bl.FitWarning, match="Pareto k is above 0.5 in") as caught:
        k = fit.loo().pareto_k
    assert f" in {(k > 0.5).sum()} row" in str(caught[0].message)


def test_a_population_past_its_spells_is_said():
    heart = bl.datasets.load("stanford_heart")
    estimate = bl.Model(heart, "weibull", id="patient", formula="transplant", effect="hazard").mle()
    share = (heart.groupby("patient")["time"].max() < 365).mean()
    with pytest.warns(
        bl.FitWarning, match=f"spells of {100 * share:.3g}% of the units end before the age 365"
    ):
        estimate.population_survival(365)
    fixed = estimate.population_survival(365, at={"transplant": 0})
    assert fixed["estimate"][0] == pytest.approx(estimate.survival(365, {"transplant": 0})["estimate"][0])


def test_spells_whose_exposure_would_be_lost_are_said():
    heart = bl.datasets.load("stanford_heart")
    estimate = bl.Model(heart, "weibull", id="patient", formula="transplant").mle()
    with pytest.warns(bl.FitWarning, match=r"several rows.*along\(\)"):
        estimate.predict("median", given="time")


@pytest.mark.parametrize("by", ["censoring", "entry"])
def test_a_brier_score_says_when_watching_depends_on_risk(by):
    rng = np.random.default_rng(0)
    x = rng.random(1500) < 0.5
    life, limit = rng.weibull(2, 1500) * np.where(x, 1, 3), rng.exponential(np.where(x, 0.5, 50))
    data = pd.DataFrame({"time": np.minimum(life, limit), "event": life <= limit, "x": x})
    if by == "entry":
        data = data.assign(time=life, event=True, entry=np.where(x, 0, rng.uniform(1.5, 3, 1500)))
        data = data[data["time"] > data["entry"]]
    with pytest.warns(bl.FitWarning, match="depend on the predicted risk"):
        bl.Model(data, "weibull", formula="x").mle().score(times=[1, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.mle().forecast(1, seed=-1), "seed must be"),
        (lambda model: model.mle().gof(9, seed="abc"), "seed must be"),
        (lambda model: model.prior_predictive(seed=-1), "seed must be"),
        (lambda model: model.prior_predictive(9_000_000), "would simulate 108,000,000 lifetimes"),
    ],
)
def test_bad_seeds_and_too_many_replicates_are_refused(call, message):
    with pytest.raises(bl.ModelError, match=message):
        call(bl.Model(BASE, "weibull"))
