"""`predict`, each unit's own `given` age, and draws."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from studies import BASE, sample, weibull_regression

import bayeslife as bl
from bayeslife._prediction import interpolation

BOUNDS = ["estimate", "lower", "upper"]
DATA = weibull_regression(120)
ROWS = pd.DataFrame({"x": [1.0, -1, 0.3], "age": [0.0, 2, 5]}, index=["q", "p", "z"])


@cache
def posterior(family="weibull", **arguments):
    return sample(DATA, family, formula="x", **arguments)


def weibulls(fit, x):
    draws = fit.draws()
    return stats.weibull_min(draws["shape"], scale=np.exp(draws["Intercept"] + draws["x"] * x))


def test_a_shuffled_frame_gets_its_own_rows_back():
    estimate, shuffled = posterior().mle, DATA.sample(frac=1, random_state=0)
    shuffled["median"] = estimate.predict("quantile", 0.5, shuffled)
    params = estimate.params
    expected = np.exp(params["Intercept"] + params["x"] * shuffled["x"]) * np.log(2) ** (1 / params["shape"])
    assert_allclose(shuffled["median"], expected)
    frame = estimate.predict("survival", [5, 1], shuffled.set_index(["g", "time"]))
    assert frame.index.names == ["g", "time"]
    assert frame.columns.tolist() == [5, 1]


def test_the_fitted_rows_keep_their_labels_when_some_are_dropped():
    data = DATA.sample(frac=1, random_state=0).assign(x=lambda d: d["x"].where(d.index != 7))
    with pytest.warns(bl.FitWarning, match="Left out 1"):
        estimate = bl.Model(data, "weibull", formula="x", missing="drop").mle()
    pd.testing.assert_frame_equal(
        estimate.predict("median"), estimate.predict("median", newdata=data.dropna())
    )


def test_a_files_rows_line_up_with_a_frame_read_from_it(tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    expected = posterior().predict("mean", newdata=pd.read_csv(tmp_path / "rows.csv"))
    pd.testing.assert_frame_equal(posterior().predict("mean", newdata=tmp_path / "rows.csv"), expected)


@pytest.mark.parametrize("row", ROWS.index)
def test_a_posterior_gives_its_predictive_distribution(row):
    fit, (x, age) = posterior(), ROWS.loc[row]
    law = weibulls(fit, x)
    alive, density = (law.sf(7) / law.sf(age)).mean(), (law.pdf(7) / law.sf(age)).mean()
    shape, scale = law.args[0], law.kwds["scale"]

    def restricted(end):
        start, stop = (special.gammainc(1 / shape, (t / scale) ** shape) for t in (age, end))
        return age + (law.mean() * (stop - start) / law.sf(age)).mean()

    def quantile(p):
        return optimize.brentq(lambda t: (law.sf(t) / law.sf(age)).mean() - (1 - p), age, 1e3, xtol=1e-13)

    expected = {
        ("survival", 7): alive,
        ("cdf", 7): 1 - alive,
        ("cumulative_hazard", 7): -np.log(alive),
        ("density", 7): density,
        ("hazard", 7): density / alive,
        ("rmst", 7): restricted(7),
        ("mean", None): restricted(np.inf),
        ("quantile", 0.1): quantile(0.1),
        ("median", None): quantile(0.5),
    }
    for (name, at), value in expected.items():
        assert fit.predict(name, at, ROWS, given="age").loc[row].item() == pytest.approx(value, rel=1e-9), (
            name
        )


def test_the_predictive_distribution_keeps_its_digits_in_both_tails():
    fit, times = posterior(), np.array([1e-12, 1e5])
    law, row = weibulls(fit, 0), {"x": 0}
    hazards = (times[:, None] / np.asarray(law.kwds["scale"])) ** np.asarray(law.args[0])
    expected = [hazards[0].mean(), np.log(hazards.shape[1]) - special.logsumexp(-hazards[1])]
    assert_allclose(fit.predict("cumulative_hazard", times, row).iloc[0], expected, rtol=1e-9)
    rates = special.softmax(-hazards[1]) @ (hazards[1] * law.args[0]) / 1e5
    assert fit.predict("hazard", 1e5, row).iloc[0, 0] == pytest.approx(rates)
    p = np.array([1e-15, 1 - 1e-12])
    ages = fit.predict("quantile", p, row).iloc[0]
    assert_allclose(fit.predict("cumulative_hazard", ages, row).iloc[0], -np.log1p(-p), rtol=1e-9)
    assert fit.predict("quantile", [0, 1], row, given=2).iloc[0].tolist() == [2, np.inf]


@pytest.mark.parametrize(
    "ask",
    [
        lambda r, rows, given: r.survival([1, 7], rows, given),
        lambda r, rows, given: r.hazard([1, 7], rows, given),
        lambda r, rows, given: r.density([1, 7], rows, given),
        lambda r, rows, given: r.quantile([0.1, 0.5], rows, given),
        lambda r, rows, given: r.rmst([1, 7], rows, given),
        lambda r, rows, given: r.mean(rows, given),
        lambda r, rows, given: r.contrast("survival", [1, 7], rows, {"x": 0}, given),
    ],
)
def test_each_row_may_have_its_own_age(ask):
    for result in (posterior(), posterior().mle):
        alone = pd.concat([ask(result, ROWS.loc[[row]], age) for row, age in ROWS["age"].items()])
        for given in ("age", ROWS["age"], ROWS["age"].tolist()):
            assert_allclose(ask(result, ROWS, given)[BOUNDS], alone[BOUNDS], rtol=1e-9)


def test_own_ages_with_failure_modes_and_without_covariates():
    estimate = bl.Model(bl.datasets.load("shock_absorber"), "weibull", mode="mode").mle()
    ages = pd.Series([0.0, 12_000], index=["new", "old"])
    alone = pd.concat([estimate.cumulative_incidence([9000, 20_000], given=age) for age in ages])
    assert_allclose(
        estimate.cumulative_incidence([9000, 20_000], given=ages)[BOUNDS], alone[BOUNDS], rtol=1e-6
    )
    assert estimate.predict("median", given=ages).index.tolist() == ["new", "old"]
    fitted = bl.Model(BASE, "exponential").mle()
    assert_allclose(fitted.predict("mean", given="time")["mean"], BASE["time"] + fitted.params["scale"])


def test_draws_are_those_of_the_posterior_in_order():
    values = posterior().predict("survival", [7, 2], ROWS, draws=True)
    assert values.dims == ("draw", "row", "time")
    assert_allclose(values.sel(row="p", time=2), weibulls(posterior(), -1).sf(2))
    assert posterior().predict("mean", newdata=ROWS, draws=10).shape == (10, 3)


def test_an_estimate_simulates_paired_draws_that_are_independent_of_another_fits():
    one, other = (bl.Model(DATA[k::2], "weibull").mle() for k in (0, 1))
    medians = [r.predict("median", draws=True).squeeze() for r in (one, other)]
    assert_allclose(
        np.quantile(medians[0], [0.5, 0.025, 0.975]), one.quantile(0.5)[BOUNDS].iloc[0], rtol=0.03
    )
    assert abs(np.corrcoef(*medians)[0, 1]) < 0.06
    assert ((one.predict("survival", 6, draws=True).squeeze() > 0.5) == (medians[0] > 6)).all()


def test_an_average_mixes_its_members_predictive_distributions():
    fits = {name: posterior(name) for name in ("weibull", "lognormal")}
    mixed = bl.average(fits, {"weibull": 0.3, "lognormal": 0.7})
    parts = [fit.predict("survival", 30, ROWS) for fit in fits.values()]
    assert_allclose(mixed.predict("survival", 30, ROWS), 0.3 * parts[0] + 0.7 * parts[1], rtol=0.05)
    age = mixed.predict("quantile", 0.9, {"x": 0}).iloc[0, 0]
    assert mixed.predict("survival", age, {"x": 0}, draws=True).mean() == pytest.approx(0.1)


@pytest.mark.parametrize(
    "result",
    [
        posterior,
        lambda: posterior("lognormal"),
        lambda: posterior("loglogistic", effect="hazard"),
        lambda: posterior("exponential"),
        lambda: bl.average(
            {name: posterior(name) for name in ("weibull", "lognormal")}, {"weibull": 1, "lognormal": 1}
        ),
    ],
)
def test_interpolating_among_many_rows_changes_no_answer(result, monkeypatch):
    result, rows = result(), {"x": np.random.default_rng(0).standard_t(3, 130)}
    times = [0, 1e-3, 1, 3, 10, 40, 400, np.inf]

    def answers():
        tidy = [result.survival(times, rows, 2), result.hazard(times[1:-1], rows), result.quantile(0.1, rows)]
        plain = [result.predict(name, times, rows) for name in ("survival", "cdf", "density")]
        return [*(frame[BOUNDS] for frame in tidy), *plain, result.population_survival(times, rows)[BOUNDS]]

    batches = []
    split = interpolation.Batch.split
    monkeypatch.setattr(interpolation.Batch, "split", lambda *a: batches.extend(own := split(*a)) or own)
    quick = answers()
    assert len(batches) >= 3
    monkeypatch.setattr(interpolation, "FEWEST_ROWS", 1000)
    for found, direct in zip(quick, answers(), strict=True):
        assert_allclose(found, direct, rtol=1e-9, atol=1e-300)


def test_a_series_that_proves_too_short_gives_way_to_direct_values(monkeypatch):
    fit, x, times = posterior(), np.linspace(-2, 2, 200), [3, 10]
    monkeypatch.setattr(interpolation.Batch, "_terms_needed", lambda *_: np.array([4]))
    each = np.array([[weibulls(fit, value).sf(t) for t in times] for value in x])
    found = np.log(fit.survival(times, {"x": x})["estimate"])
    assert_allclose(found, np.median(np.log(each), axis=2).ravel(), rtol=1e-9)
    found = np.log(fit.population_survival(times, {"x": x})["estimate"])
    assert_allclose(found, np.median(np.log(each.mean(axis=0)), axis=1), rtol=1e-9)


def test_means_for_many_rows_are_scipys():
    fit, x, times = posterior(), np.linspace(-2, 2, 200), np.array([0.01, 1, 3])
    lives = [weibulls(fit, value) for value in x[::20]]
    for name, function in {"survival": "sf", "cdf": "cdf", "density": "pdf"}.items():
        expected = [getattr(life, function)(times[:, None]).mean(axis=1) for life in lives]
        assert_allclose(fit.predict(name, times, {"x": x})[::20], expected, rtol=1e-9)


@pytest.mark.parametrize("family", ["gompertz", "gamma", "birnbaum_saunders"])
@pytest.mark.parametrize("name", ["survival", "rmst"])
def test_means_for_many_rows_are_the_means_of_the_draws(family, name):
    question = name, [0.5, 4, 12], {"x": np.linspace(-3, 3, 70)}
    fit = posterior(family, chains=2)
    assert_allclose(
        fit.predict(*question, given=0.2), fit.predict(*question, given=0.2, draws=True).mean("draw"), 1e-9
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.predict("survivl", 1), "Did you mean 'survival'"),
        (lambda r: r.predict("survival"), "needs `at`"),
        (lambda r: r.predict("mean", ROWS), "takes no `at`"),
        (lambda r: r.predict("quantile", 50), "between 0 and 1"),
        (lambda r: r.predict("survival", 1, ROWS, given="years"), "no column 'years'"),
        (lambda r: r.predict("survival", 1, ROWS, given=[1, 2]), "has 2 values"),
        (lambda r: r.predict("survival", 1, ROWS, given=ROWS["age"][::-1]), "not in the order"),
        (
            lambda r: r.predict("survival", 1, ROWS.assign(age=[1, None, 2]), given="age"),
            "missing value in row 'p'",
        ),
        (lambda r: r.predict("survival", 1, draws=5000), "more than the posterior's 4000"),
    ],
)
def test_bad_questions_are_refused(call, message):
    with pytest.raises((bl.DataError, bl.ModelError), match=message):
        call(posterior())


def test_infinite_answers_are_said():
    cured = bl.Model(bl.datasets.load("lfp1370"), "weibull", cure=True).mle()
    for name in ("mean", "median"):
        with pytest.warns(bl.FitWarning, match="is infinite"):
            assert cured.predict(name).iloc[0, 0] == np.inf


@pytest.mark.parametrize("level", [0.01, 0.95, 0.99999])
def test_a_posteriors_limits_are_numpys_quantiles_of_its_draws(level):
    draws = posterior().predict("hazard", 3, {"x": 1}, draws=True)
    expected = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2])
    assert_allclose(posterior().hazard(3, {"x": 1}, level=level)[BOUNDS].iloc[0], expected, rtol=1e-12)
