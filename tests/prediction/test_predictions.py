"""Predictions of estimates and posteriors."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from studies import BASE, sample, weibull_regression

import bayeslife as bl
from bayeslife._prediction import sweep

BOUNDS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def fit():
    return sample(weibull_regression(120), "weibull", formula="x + g")


@pytest.mark.filterwarnings("ignore:Wald limits")
@pytest.mark.parametrize("given", [0, 3])
def test_an_estimates_predictions_agree_with_scipy(given):
    estimate, t = bl.Model(BASE, "weibull").mle(), np.array([4.0, 9, 6])
    law = stats.weibull_min(estimate.params["shape"], scale=estimate.params["scale"])
    alive = law.sf(given)
    expected = {
        "survival": law.sf(t) / alive,
        "cumulative_hazard": -np.log(law.sf(t) / alive),
        "hazard": law.pdf(t) / law.sf(t),
        "density": law.pdf(t) / alive,
        "rmst": [given + integrate.quad(law.sf, given, end)[0] / alive for end in t],
    }
    for name, values in expected.items():
        frame = getattr(estimate, name)(t, given=given)
        assert frame["estimate"].tolist() == pytest.approx(values)
        assert ((frame["lower"] < frame["estimate"]) & (frame["estimate"] < frame["upper"])).all()
    assert estimate.quantile(0.1, given=given)["estimate"][0] == pytest.approx(law.isf(0.9 * alive))
    assert estimate.mean(given=given)["estimate"][0] == pytest.approx(law.expect(lb=given, conditional=True))
    assert estimate.survival([0, given], given=given)[BOUNDS].eq(1).all(axis=None)


def test_the_delta_method_on_the_exponential():
    frame = bl.Model(BASE, "exponential").mle().survival(5, level=0.9)
    hazard, factor = 5 * 9 / BASE["time"].sum(), np.exp(stats.norm.ppf(0.95) / 3)
    assert frame[BOUNDS].iloc[0].tolist() == pytest.approx(
        np.exp(-hazard * np.array([1, factor, 1 / factor]))
    )


def test_a_posteriors_predictions_are_quantiles_over_its_draws(fit):
    draws, newdata = fit.draws(), pd.DataFrame({"x": [1.0, -1], "g": ["C", "A"]}, index=["p", "q"])
    frame = fit.survival([8, 2], newdata, level=0.8)
    assert list(zip(frame["row"], frame["time"], strict=True)) == [("p", 8), ("p", 2), ("q", 8), ("q", 2)]
    law = stats.weibull_min(draws["shape"], scale=np.exp(draws["Intercept"] + draws["x"] + draws["g[T.C]"]))
    assert frame[BOUNDS].iloc[0].tolist() == pytest.approx(np.quantile(law.sf(8), [0.5, 0.1, 0.9]), rel=1e-5)
    assert fit.mean(newdata)["estimate"][0] == pytest.approx(np.median(law.mean()))


def test_one_level_alone_and_an_unknown_one(fit):
    data = weibull_regression(120)
    for result in (fit, fit.mle, fit.map):
        everyone, some = result.quantile(0.5), result.quantile(0.5, data[data["g"] == "C"])
        assert some[BOUNDS].to_numpy() == pytest.approx(everyone[data["g"] == "C"][BOUNDS].to_numpy())
        with pytest.raises(bl.DataError, match="'D'"):
            result.survival(1, {"x": 0, "g": "D"})
        with pytest.raises(bl.DataError, match="no column 'x'"):
            result.survival(1, {"g": "A"})


def test_transforms_keep_their_training_state():
    data = weibull_regression(60).assign(dose=np.tile([1, 2, 4], 20))

    def halved(x):
        return x / 2

    estimate = bl.Model(data, "weibull", formula="scale(halved(x)) + C(dose)").mle()
    assert estimate.mean(data.tail(2))["estimate"].tolist() == pytest.approx(
        estimate.mean()["estimate"].tail(2).tolist()
    )
    with pytest.raises(bl.DataError, match="level 3"):
        estimate.mean({"x": 0, "dose": 3})


@pytest.mark.parametrize("family", [name for name in bl.families() if name != "royston_parmar"])
def test_covariates_only_change_the_pace_of_ageing(family):
    model = bl.Model(weibull_regression(80), family, formula="x")
    estimate = model.map()
    lives = estimate.quantile([0.1, 0.6], {"x": [0, 1]})["estimate"].to_numpy()
    assert lives[2:] / lives[:2] == pytest.approx(np.exp(estimate.params["x"]))


def test_blocks_do_not_change_the_answer(fit, monkeypatch):
    rows = weibull_regression(7)
    whole = fit.hazard([1, 2, 3], rows)
    monkeypatch.setattr(sweep, "BLOCK", 9000)
    pd.testing.assert_frame_equal(fit.hazard([1, 2, 3], rows), whole)


def test_four_times_the_data_halves_the_restricted_means_interval():
    small, large = (sample(data, "weibull") for data in (BASE, pd.concat([BASE] * 4)))
    for one, other in ((small, large), (small.mle, large.mle)):
        widths = [np.ptp(result.rmst(8)[["lower", "upper"]].to_numpy()) for result in (one, other)]
        assert widths[1] / widths[0] == pytest.approx(0.5, abs=0.06)


def test_a_mean_that_does_not_exist_is_infinite_and_said_so():
    with pytest.warns(bl.FitWarning, match="mean life is infinite:"):
        assert bl.Model(BASE, "arctangent").mle().mean()["estimate"][0] == np.inf
    fit = sample([1, 2, 3, 5, 8, 13, 30, 70], "loglogistic")
    assert 0 < (fit.draws()["shape"] <= 1).mean() < 0.5
    with pytest.warns(bl.FitWarning, match="% of the plausible"):
        frame = fit.mean()
    assert frame["estimate"][0] == frame["upper"][0] == np.inf
    assert np.isfinite(frame["lower"][0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.survival(-1), "times must be 0 or more"),
        (lambda r: r.survival([np.nan]), "times"),
        (lambda r: r.quantile(10), "between 0 and 1"),
        (lambda r: r.survival(1, level=95), "level"),
        (lambda r: r.survival(1, given=[1, 2]), "given has 2 values"),
    ],
)
def test_bad_questions_are_refused(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


def test_reprs_keep_users_text_as_text():
    data = weibull_regression(60).replace({"B": "B<script>"})
    model = bl.Model(data, "weibull", formula="g")
    fit = model.sample(seed=1, progressbar=False)
    for shown in (model, fit, fit.mle, fit.summary(), bl.compare({"<script>": fit.mle})):
        assert "<script>" in repr(shown)
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
    assert f"{data['event'].sum()} failures" in repr(fit)
    assert fit.summary().loc["sigma", "mle"] == pytest.approx(1 / fit.mle.params["shape"])


@pytest.mark.parametrize("formula", [None, "x"])
def test_the_survival_band_stays_sensible_around_a_threshold(formula):
    data = bl.datasets.load("pike_rats").assign(x=np.arange(19) % 2)
    estimate = bl.Model(data, "weibull", threshold=True, formula=formula).mle()
    threshold, se = estimate.params["threshold"], estimate.se["threshold"]
    times = np.r_[np.linspace(0, 300, 301), np.inf]
    band = estimate.survival(times, {"x": [0, 1]})
    assert band["time"].tolist() == [*times, *times]
    for _, row in band.groupby("row"):
        assert (np.diff(row["lower"]) <= 0).all()
        assert ((row["lower"] <= row["estimate"]) & (row["estimate"] <= row["upper"])).all()
        assert (row["lower"] < 1).tolist() == (times > max(threshold - 1.959964 * se, 0)).tolist()
    # No rat of 19 had failed by then, for which the exact binomial limit is 0.82.
    assert band.loc[band["time"] == 135, "lower"].min() > 0.7
    with pytest.warns(bl.FitWarning, match="below given"):
        assert (estimate.survival([100], {"x": 0}, given=110)[BOUNDS] == 1).all(axis=None)


def test_far_from_a_threshold_the_band_is_the_delta_methods():
    estimate = bl.Model(bl.datasets.load("pike_rats"), "weibull", threshold=True).mle()
    scale, shape, threshold = estimate.params
    log_age = np.log((220 - threshold) / scale)
    slopes = np.array([-shape / scale, log_age, -shape / (220 - threshold)])
    half = 1.959964 * np.sqrt(slopes @ estimate.cov @ slopes)
    expected = np.exp(shape * log_age + np.array([0, -half, half]))
    np.testing.assert_allclose(estimate.cumulative_hazard(220)[BOUNDS].iloc[0], expected, rtol=1e-6)


def test_a_prediction_shows_progress_only_once_it_is_slow(fit, monkeypatch, capsys):
    monkeypatch.setattr(sweep, "BLOCK", 40_000)
    monkeypatch.setenv("BAYESLIFE_PROGRESS", "1")
    monkeypatch.setattr("bayeslife._support.progress.time", SimpleNamespace(monotonic=lambda: 0))
    quick = fit.survival([1, 5], weibull_regression(40))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(
        "bayeslife._support.progress.time", SimpleNamespace(monotonic=itertools.count().__next__)
    )
    pd.testing.assert_frame_equal(fit.survival([1, 5], weibull_regression(40)), quick)
    assert "predicting" in capsys.readouterr().err
