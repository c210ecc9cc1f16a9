from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslife as bl

load = bl.datasets.load


def test_ks_of_a_regression_is_that_of_its_residuals():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    y = x + rng.normal(size=40)
    gof = bl.Model({"time": np.exp(y), "x": x}, "lognormal", formula="x").mle().gof()
    residuals = y - np.polyval(np.polyfit(x, y, 1), x)
    expected = stats.kstest(residuals / residuals.std(), "norm")
    assert list(gof.index) == ["ks", "ks_pvalue", "w_star", "a_star", "ad_adjusted"]
    np.testing.assert_allclose(gof[:2], [expected.statistic, expected.pvalue], rtol=1e-6)
    w = stats.cramervonmises(residuals / residuals.std(ddof=1), "norm").statistic
    assert gof["w_star"] == pytest.approx(w * (1 + 0.5 / 40))


def test_counts_and_late_entry_follow_from_the_memoryless_exponential():
    time, count, entry = np.array([1.0, 2, 4, 7, 15]), [3, 1, 4, 2, 1], np.array([0.0, 5, 1, 0, 2])
    late = bl.Model(time + entry, "exponential", count=count, entry=entry).mle()
    np.testing.assert_allclose(late.gof(), bl.Model(np.repeat(time, count), "exponential").mle().gof())


@pytest.mark.parametrize(("data", "valid"), [("leukemia_6mp", ["ad_adjusted"]), ("heat_exchanger", [])])
def test_statistics_are_missing_where_censoring_rules_them_out(data, valid):
    assert list(bl.Model(load(data), "weibull").mle().gof().dropna().index) == valid


def test_bootstrap_matches_scipys_test_with_estimated_parameters():
    time = load("kevlar")["time"].to_numpy()
    gof = bl.Model(time, "exponential").mle().gof(300, seed=1, progressbar=False)
    expected = stats.goodness_of_fit(
        stats.expon, time, known_params={"loc": 0}, statistic="ks", n_mc_samples=3000, rng=1
    ).pvalue
    assert abs(gof["ks_bootstrap_pvalue"] - expected) < 3.5 * np.sqrt(expected * (1 - expected) / 270)
    assert gof["ks_bootstrap_pvalue"] < gof["ks_pvalue"]


def test_results_for_a_seed_do_not_depend_on_the_executor():
    estimate = bl.Model(load("device_a"), "lognormal", formula="arrhenius(celsius)").mle()

    def run(executor):
        options = {"seed": 3, "executor": executor, "progressbar": False}
        study = bl.simulation_study("weibull", {"scale": 2, "shape": 3}, [10, 20], replicates=4, **options)
        return [*estimate.gof(12, **options), *study["bias"]]

    with ThreadPoolExecutor(2) as executor:
        np.testing.assert_array_equal(run(None), run(executor))


def test_simulation_recovers_the_lognormals_sampling_distribution():
    n, replicates = 6, 400
    study = bl.simulation_study(
        "lognormal", {"mu": 1, "sigma": 2}, n, replicates=replicates, seed=1, progressbar=False
    ).set_index("parameter")
    sigma = stats.chi(n - 1, scale=2 / np.sqrt(n))
    coverage = 2 * stats.t.cdf(1.96 * np.sqrt((n - 1) / n), n - 1) - 1
    error = 3.5 / np.sqrt(replicates)
    assert study.loc["sigma", "bias"] == pytest.approx(sigma.mean() - 2, abs=error * sigma.std())
    assert study.loc["mu", "sd"] == pytest.approx(2 / np.sqrt(n), rel=error / np.sqrt(2))
    assert study.loc["mu", "coverage"] == pytest.approx(
        coverage, abs=error * np.sqrt(coverage * (1 - coverage))
    )


def test_samples_without_failures_count_as_having_no_maximum():
    [row] = bl.simulation_study(
        "exponential", {"scale": 1}, 3, censoring=0.8, replicates=150, seed=1, progressbar=False
    ).itertuples()
    assert row.no_maximum == pytest.approx(0.8**3, abs=3.5 * 0.5 / np.sqrt(150))
    assert row.converged == round(150 * (1 - row.no_maximum))


@pytest.mark.parametrize(
    ("family", "params"),
    [
        ("uw_gl", {"scale": 1, "shape": 3, "lambda3": 5, "lambda4": 0.5}),
        (bl.with_cure("weibull"), {"scale": 1, "shape": 2, "cure": 0.3}),
        (bl.with_threshold("weibull"), {"scale": 1, "shape": 3, "threshold": 2}),
    ],
)
def test_every_sample_is_accounted_for(family, params):
    study = bl.simulation_study(family, params, [50, 100], replicates=2, seed=1, progressbar=False)
    assert list(study["true"]) == [*params.values()] * 2
    np.testing.assert_allclose(study["converged"] / 2 + study["boundary"] + study["no_maximum"], 1)


@pytest.mark.parametrize(
    "bad",
    [
        {"sizes": []},
        {"sizes": 2.5},
        {"censoring": 20},
        {"replicates": 0},
        {"params": {"scale": -1}},
        {"seed": -1},
    ],
)
def test_bad_designs_are_refused(bad):
    with pytest.raises(bl.ModelError):
        bl.simulation_study(**{"family": "exponential", "params": {"scale": 1}, "sizes": 5} | bad)


def test_nonparametric_estimates_by_group():
    data = load("weaning")
    curves = bl.kaplan_meier(data, time="weeks", event="weaned", by="race")
    for race, own in data.groupby("race"):
        expected = stats.ecdf(stats.CensoredData.right_censored(own["weeks"], own["weaned"] == 0)).sf
        np.testing.assert_allclose(curves.loc[curves["race"] == race, "estimate"], expected.probabilities)


def test_nonparametric_estimates_of_a_few_times():
    np.testing.assert_allclose(bl.nelson_aalen([1, 2, 5])["estimate"], np.cumsum([1 / 3, 1 / 2, 1]))
    np.testing.assert_allclose(bl.ttt([1, 2, 5])["estimate"], [3 / 8, 5 / 8, 1])
    np.testing.assert_allclose(
        bl.turnbull(pd.DataFrame({"lower": [0, 2], "upper": [1, 3]}))["estimate"], [0.5, 0], atol=1e-8
    )
    with pytest.raises(bl.ModelError, match="Did you mean 'event'"):
        bl.kaplan_meier([1, 2], events=[1, 0])
    with pytest.raises(bl.DataError, match="at least one failure"):
        bl.ttt([1, 2], event=[0, 0])


def test_a_mixtures_true_parts_are_numbered_as_its_estimates_are():
    truth = {"1:scale": 10, "1:shape": 4, "2:scale": 2, "2:shape": 5, "1:share": 0.3}
    study = bl.simulation_study(
        bl.mixture(["weibull"] * 2), truth, 200, replicates=2, seed=1, progressbar=False
    )
    np.testing.assert_allclose(study["true"], [2, 5, 10, 4, 0.7])
    assert (study["bias"].abs() < 0.3 * study["true"]).all()
