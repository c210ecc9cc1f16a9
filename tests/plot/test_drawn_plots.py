import io
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import bayeslife as bl
from bayeslife import plot
from bayeslife._results.failure import Failure
from bayeslife.plot._checks import _uniform_band

load = bl.datasets.load


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def rats():
    return bl.Model(load("pike_rats"), "weibull").mle()


@pytest.fixture(scope="module")
def device():
    return bl.Model(load("device_a"), "lognormal", formula="arrhenius(celsius)").mle()


@pytest.fixture(scope="module")
def fits():
    options = {"method": "laplace", "seed": 1, "progressbar": False}
    return {name: bl.fit(load("kevlar"), name, **options) for name in ("weibull", "exponential")}


def drawn(ax, label):
    [line] = (line for line in ax.lines if line.get_label().startswith(label))
    return line.get_xydata().T


def assert_band(collection, frame):
    heights = collection.get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(heights), np.unique(frame[["lower", "upper"]]))


@pytest.mark.parametrize("name", ["survival", "hazard", "cumulative_hazard", "density"])
def test_a_curve_and_its_band_are_the_results_own(rats, ax, name):
    assert getattr(plot, name)(rats, level=0.8, ax=ax) is ax
    x, y = drawn(ax, "weibull")
    frame = getattr(rats, name)(x, level=0.8)
    assert_allclose(y, frame["estimate"])
    assert_band(ax.collections[0], frame)
    numbers = plot.frame(ax).query("curve == 'fitted'")
    assert_allclose(numbers[["x", "y", "lower", "upper"]], frame[["time", "estimate", "lower", "upper"]])


def test_the_observed_cdf_is_scipys(rats, ax):
    data = load("pike_rats")
    curve = stats.ecdf(stats.CensoredData.right_censored(data["time"], data["event"] == 0)).cdf
    x, y = drawn(plot.cdf(rats, ax=ax), "Kaplan-Meier")
    assert_allclose(np.interp(curve.quantiles, x, y), curve.probabilities)
    x, y = drawn(ax, "weibull")
    assert_allclose(y, 1 - rats.survival(x)["estimate"])


def test_bars_hold_the_kaplan_meier_drops(ax):
    data = {"time": [1, 2, 3, 4, 5], "event": [1, 0, 1, 1, 0]}
    plot.density(bl.Model(data, "exponential").mle(), bins=[0, 2, 4, 9], ax=ax)
    assert_allclose([bar.get_height() * bar.get_width() for bar in ax.patches], [0.2, 0.8 * 2 / 3, 0])
    assert ax.patches[-1].get_x() + ax.patches[-1].get_width() == 5


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma", "half_cauchy"])
def test_a_family_is_straight_on_its_own_paper(ax, family):
    plot.probability(bl.Model(load("ball_bearings"), family).mle(), ax=ax)
    x, y = drawn(ax, family)
    assert np.ptp(ax.yaxis.get_transform().transform(y) - np.log(x)) < 1e-3
    assert_allclose(drawn(ax, "Data")[1], (np.arange(1, 24) - 0.3) / 23.4)


def test_the_threshold_is_subtracted(ax):
    data = load("pike_rats")
    plot.probability(bl.Model(data, "weibull", threshold=True, fixed={"threshold": 100}).mle(), ax=ax)
    assert_allclose(drawn(ax, "Data")[0], np.sort(data["time"][data["event"] == 1]) - 100)


def test_too_many_rows_of_newdata_are_refused(device, ax):
    with pytest.raises(bl.ModelError, match="at most 30"):
        plot.survival(device, newdata={"celsius": np.arange(40)}, ax=ax)


def test_each_distinct_row_of_newdata_is_a_curve(device, ax):
    plot.survival(device, newdata={"celsius": [80, 25, 80]}, ax=ax)
    for celsius in (80, 25):
        x, y = drawn(ax, f"celsius = {celsius}")
        assert_allclose(y, device.survival(x, {"celsius": celsius})["estimate"])
    assert plot.frame(ax).query("curve == 'Kaplan-Meier'")["y"].iloc[-1] == pytest.approx(1 / 15)


def test_residuals_are_the_fitted_cumulative_hazards(device, ax):
    data, frame = load("device_a"), device.residuals()
    mu = device.params["Intercept"] + device.params.iloc[1] * 11604.518 / (data["celsius"] + 273.15)
    expected = -stats.norm.logsf(np.log(data["time"]), mu, device.params["sigma"])
    assert_allclose(frame["lower"], expected)
    assert_allclose(frame["martingale"], data["event"] - expected, atol=1e-12)
    assert np.isin(frame["lower"], drawn(plot.residuals(device, ax=ax), "lognormal")[0]).all()
    x, _ = drawn(plot.probability(device, by=False, ax=Figure().subplots()), "lognormal")
    assert_allclose(np.unique(x), np.unique((data["time"] / np.exp(mu))[data["event"] == 1]), rtol=1e-3)
    _, means = drawn(plot.residuals(device, "celsius", ax=Figure().subplots()), "lognormal")
    totals = (frame["martingale"] * data["count"]).groupby(data["celsius"]).sum()
    assert_allclose(means, totals / data.groupby("celsius")["count"].sum())


def test_martingale_residuals_of_interval_data_solve_the_score_equation():
    frame = bl.Model(load("turbine_wheel"), "weibull").mle().residuals()
    assert frame["martingale"] @ frame["count"] == pytest.approx(0, abs=1e-3)


def test_life_stress_lines_reach_the_use_condition_and_are_straight(device, ax):
    x, y = drawn(plot.life_stress(device, "celsius", use=-5, ax=ax), "10% failed")
    assert (x[0], x[-1]) == (-5, 80)
    assert_allclose(y, device.quantile(0.1, {"celsius": x})["estimate"])
    assert np.corrcoef(ax.xaxis.get_transform().transform(x), np.log(y))[0, 1] == pytest.approx(-1)


def test_forest_and_profile(device, ax):
    plot.forest(device, ax=ax)
    row = device.summary().loc["arrhenius(celsius)"]
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], row[["lower", "upper"]])
    other = plot.profile(device, "sigma", [1.2, 0.8], ax=Figure().subplots())
    assert_allclose(drawn(other, "lognormal")[1], device.profile("sigma", [0.8, 1.2])["loglik"])
    assert_allclose(drawn(other, "95% cut-off")[1], device.loglik - stats.chi2.ppf(0.95, 1) / 2)


def test_ttt_of_data_and_of_a_constant_hazard(ax):
    assert_allclose(drawn(plot.ttt([1, 2, 5], ax=ax), "Data"), [[1 / 3, 2 / 3, 1], [3 / 8, 5 / 8, 1]])
    other = plot.ttt(bl.Model(load("pike_rats"), "exponential").mle(), ax=Figure().subplots())
    assert_allclose(*drawn(other, "exponential"), atol=1e-5)


def test_incidences_are_the_results_and_their_steps_add_up(ax):
    estimate = bl.Model(load("shock_absorber"), "weibull", mode="mode").mle()
    x, y = drawn(plot.cumulative_incidence(estimate, ax=ax), "M2")
    assert_allclose(y, estimate.cumulative_incidence(x).query("mode == 'M2'")["estimate"])
    steps = [line.get_ydata() for line in ax.lines if line.get_drawstyle() == "steps-post"]
    _, survival = drawn(plot.survival(estimate, ax=Figure().subplots()), "Kaplan-Meier")
    assert sum(step[-1] for step in steps if len(step)) == pytest.approx(1 - survival[-1])


def test_predictive_checks_draw_their_frames(fits, ax):
    fit = fits["weibull"]
    frame = fit.predictive_check(draws=50)
    plot.ppc(fit, draws=50, ax=ax)
    assert_allclose(drawn(ax, "weibull")[1], frame["estimate"])
    assert_allclose(np.interp(frame["time"], *drawn(ax, "Observed")), frame["observed"])
    assert_band(ax.collections[0], frame)
    other = plot.prior_predictive(
        bl.Model(load("kevlar"), "weibull"), draws=50, seed=2, ax=Figure().subplots()
    )
    assert_band(other.collections[0], fit.predictive_check(prior=True, level=0.8, draws=50, seed=2))
    x, y = drawn(plot.calibration(fit, ax=Figure().subplots()), "weibull")
    assert_allclose(y, stats.ecdf(fit.loo_pit()).cdf.evaluate(x) - x, atol=1e-12)


def test_the_calibration_band_is_simultaneous():
    grid, lower, upper = _uniform_band(150, 0.9)
    curves = (np.random.default_rng(5).random((3000, 150, 1)) <= grid).mean(axis=1)
    # Three standard errors of the two simulations together.
    assert ((curves >= lower) & (curves <= upper)).all(axis=1).mean() == pytest.approx(0.9, abs=0.026)


def test_compare_draws_the_table(fits, ax):
    table = bl.compare(fits)
    plot.compare(table, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    assert_allclose([-ends.mean(axis=1), np.ptp(ends, axis=1) / 2], table[["d_loo", "dse_loo"]].T)
    other = plot.compare([fit.mle for fit in fits.values()], ax=Figure().subplots())
    assert_allclose(other.lines[0].get_xdata(), np.sort(table["aic"]) - table["aic"].min())


def test_averages_and_loaded_fits(fits, ax, tmp_path):
    fits["weibull"].save(tmp_path / "fit")
    average = bl.average(fits, {"weibull": 1, "exponential": 1})
    plot.survival([bl.load(tmp_path / "fit"), average], ax=ax)
    for label, result in (("weibull", fits["weibull"]), ("average", average)):
        x, y = drawn(ax, label)
        assert_allclose(y, result.survival(x)["estimate"])


def test_users_text_stays_text_and_failures_are_named(ax):
    before = dict(matplotlib.rcParams.copy())
    estimate = bl.Model({r"$\nope$": [1, 2, 4]}, "weibull", time=r"$\nope$").mle()
    with pytest.warns(bl.FitWarning, match="lost is not drawn"):
        plot.hazard({"_a": estimate, "$b^$": estimate, "lost": Failure("lost", "No.")}, ax=ax)
    assert dict(matplotlib.rcParams.copy()) == before
    assert len({line.get_linestyle() for line in ax.lines}) == 2
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(page := io.StringIO(), format="svg")
    assert all(f"{text}</text>" in page.getvalue() for text in ("_a", "$b^$", r"$\nope$"))


AWKWARD = {
    "no maximum": (load("aarset"), "idub", {}),
    "no failures": ({"time": [5, 6, 9], "event": [0, 0, 0]}, "weibull", {}),
    "one failure": ([3.0], "exponential", {}),
    "inspections": (load("turbine_wheel"), "weibull", {}),
    "cure": (load("lfp1370"), "weibull", {"cure": True}),
    "threshold": (load("kevlar"), "weibull", {"threshold": True}),
    "late entry": (pd.DataFrame({"time": [3, 4, 6, 7, 9], "entry": [2, 2, 3, 5, 4]}), "weibull", {}),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_give_a_curve_in_every_panel(case):
    data, family, options = AWKWARD[case]
    with warnings.catch_warnings(action="ignore", category=bl.FitWarning):
        model = bl.Model(data, family, **options)
        estimate = model.map() if case == "no failures" else model.mle()
    figure = Figure()
    panels = figure.subplots(2, 4).ravel()
    assert plot.overview({"fit": estimate}, ax=panels[:4]) is figure
    for draw, panel in zip(
        (plot.cdf, plot.cumulative_hazard, plot.ttt, plot.residuals), panels[4:], strict=True
    ):
        draw({"fit": estimate}, ax=panel)
    figure.draw_without_rendering()
    for panel in panels:
        assert np.isfinite(drawn(panel, "fit")[1]).any()
        assert bool(panel.collections) <= (estimate.status == "converged")
    x, y = drawn(panels[2], "fit")
    assert_allclose(y, estimate.survival(x, given=2 * (case == "late entry"))["estimate"])


def test_questions_that_make_no_sense_are_refused(rats, device, ax):
    for ask, message in (
        (lambda: plot.ppc(rats, ax=ax), "needs a posterior"),
        (lambda: plot.forest(rats, ax=ax), "no coefficients"),
        (lambda: plot.life_stress(device, "celcius", ax=ax), "Did you mean 'celsius'"),
        (lambda: plot.cumulative_incidence(rats, ax=ax), "no failure modes"),
        (lambda: plot.survival(load("aarset"), ax=ax), "not a DataFrame"),
    ):
        with pytest.raises(bl.ModelError, match=message):
            ask()
