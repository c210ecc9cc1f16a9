import numpy as np
import pandas as pd
import pytest
from decision_cases import device_location, estimate, model, posterior
from numpy.testing import assert_allclose
from scipy import stats

import bayeslife as bl

RUNNING = bl.datasets.load("bearing_cage").query("event == 0")
AGES, COUNTS = RUNNING["time"].to_numpy(), RUNNING["count"].to_numpy()


def chances(scale, shape, ages, start, end):
    def survival(extra):
        return np.exp((ages / scale) ** shape - ((ages + extra) / scale) ** shape)

    return survival(start) - survival(end)


def exact_cdf(probabilities, counts, size=2048):
    """The CDF of a sum of binomials, mixed over the first axis, from its generating function."""
    z = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    transform = sum(np.prod((1 + p[:, None] * (z - 1)) ** counts[:, None], axis=0) for p in probabilities)
    return np.cumsum(np.fft.irfft(transform / len(probabilities)))


def assert_quantiles(bounds, cdf, level=0.95):
    """Simulated quantiles are right to within five standard errors of 40,000 futures."""
    for bound, p in zip(map(int, bounds), [(1 - level) / 2, (1 + level) / 2], strict=True):
        slack = 5 * np.sqrt(p * (1 - p) / 40_000)
        assert np.r_[0, cdf][bound] - slack <= p <= cdf[bound] + slack


def test_expected_failures_at_the_mle():
    forecast = estimate("bearing_cage").forecast([300, 1000])
    expected = [COUNTS @ chances(11792.18, 2.035319, AGES, *period) for period in [(0, 300), (300, 1000)]]
    assert_allclose(forecast["estimate"], expected, rtol=1e-5)
    assert_allclose(forecast["cumulative"], np.cumsum(expected), rtol=1e-5)
    assert forecast[["start", "end"]].to_numpy().tolist() == [[0, 300], [300, 1000]]


def test_posterior_intervals_are_those_of_the_mixed_sum_of_binomials():
    fit = bl.fit(bl.datasets.load("bearing_cage"), "weibull", seed=1, draws=500, progressbar=False)
    scale, shape = fit.draws()[["scale", "shape"]].to_numpy().T[..., None]
    row = fit.forecast([100, 300]).iloc[1]
    for start, names in [(100, "estimate lower upper"), (0, "cumulative cumulative_lower cumulative_upper")]:
        mean, *bounds = row[names.split()]
        p = chances(scale, shape, AGES, start, 300)
        assert mean == pytest.approx((p @ COUNTS).mean())
        assert_quantiles(bounds, exact_cdf(p, COUNTS, 256))


def test_known_parameters_leave_only_chance_and_estimated_ones_widen_it():
    params = estimate("bearing_cage").params
    known = model("bearing_cage", fixed=params.to_dict()).mle().forecast(2000).iloc[0]
    assert_quantiles(known[["lower", "upper"]], exact_cdf([chances(*params, AGES, 0, 2000)], COUNTS))
    warned = estimate("bearing_cage").forecast(2000).iloc[0]
    assert warned["lower"] < known["lower"] < known["upper"] < warned["upper"]


def test_an_estimates_intervals_cover_the_failures_that_follow():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        lives, ages = 100 * rng.weibull(2, 400), rng.choice([20, 30, 40], 400)
        result = bl.Model({"time": np.minimum(lives, ages), "event": lives < ages}, "weibull").mle()
        row = result.forecast(30, level=0.8).iloc[0]
        covered.append(row["lower"] <= ((lives > ages) & (lives <= ages + 30)).sum() <= row["upper"])
    assert stats.binomtest(int(sum(covered)), 100, 0.8).pvalue > 0.001


@pytest.mark.parametrize("result", [estimate, posterior])
def test_ways_to_give_a_fleet_agree(result):
    result = result("bearing_cage")
    default = result.forecast([300, 600])
    renamed = RUNNING.rename(columns={"time": "hours", "count": "engines"})
    for fleet in (
        {"newdata": RUNNING},
        {"age": AGES, "count": COUNTS},
        {"age": np.repeat(AGES, COUNTS)},
        {"newdata": renamed, "age": "hours", "count": "engines"},
    ):
        pd.testing.assert_frame_equal(result.forecast([300, 600], **fleet), default)


def test_each_unit_has_its_own_covariates_in_any_size_of_block(monkeypatch):
    monkeypatch.setattr("bayeslife._prediction.sweep.BLOCK", 1)
    result = estimate("device_a")
    fleet = {"celsius": [10, 40, 40], "time": [0, 100, 9000], "count": [1000, 7, 50]}
    scale = np.exp(device_location(result.params, fleet["celsius"]))
    p = chances(scale, result.params["shape"], np.array(fleet["time"]), 0, 5000)
    assert result.forecast(5000, fleet)["estimate"][0] == pytest.approx(p @ fleet["count"])


def test_in_the_end_all_fail_but_the_cured():
    for result in (estimate("bearing_cage"), posterior("bearing_cage")):
        last = result.forecast([300, np.inf]).iloc[1]
        assert_allclose(last[["cumulative", "cumulative_lower", "cumulative_upper"]], COUNTS.sum())
    cured = model("lfp1370", cure=True).mle()
    assert cured.forecast(np.inf, age=0, count=1e6)["estimate"][0] == pytest.approx(6744, abs=1)


def test_inspection_data_forecasts_the_units_found_sound():
    wheels, result = bl.datasets.load("turbine_wheel"), estimate("turbine_wheel")
    sound = wheels[wheels["upper"].isna()]
    expected = sound["count"] @ chances(*result.params, sound["lower"], 0, 5)
    assert result.forecast(5)["estimate"][0] == pytest.approx(expected)


def test_an_estimate_without_a_maximum_has_no_interval():
    with pytest.warns(bl.FitWarning):
        result = model("aarset", "exponentiated_weibull").mle()
    row = result.forecast(10, age=5, count=20).iloc[0]
    assert 0 < row["estimate"] < 20
    assert row[["lower", "upper"]].isna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"periods": [300, 300]}, "increasing"),
        ({"periods": 0}, "above 0"),
        ({"age": -1}, "0 or more"),
        ({"age": 1, "count": 0.5}, "whole numbers"),
        ({"age": [1, 2], "count": [1, 2, 3]}, "2 ages"),
        ({"count": 5}, "age="),
        ({"newdata": {"hours": [1, 2]}}, "age="),
        ({"newdata": bl.datasets.load("bearing_cage")}, "failed units"),
    ],
)
def test_bad_fleets_are_refused(arguments, message):
    with pytest.raises(bl.DataError, match=message):
        estimate("bearing_cage").forecast(**({"periods": 300} | arguments))


def test_complete_data_leave_nothing_to_forecast():
    with pytest.raises(bl.ModelError, match="still running"):
        estimate("ball_bearings").forecast(10)
