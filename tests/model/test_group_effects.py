from functools import cache

import numpy as np
import pandas as pd
import pytest
from decision_cases import BOUNDS, sample, summarised
from numpy.testing import assert_allclose
from scipy import stats

import bayeslife as bl


@cache
def study(spread, size, site_spread=0.0):
    """Twelve batches with lognormal lives, crossed with six sites; the data, batch effects and posterior."""
    rng = np.random.default_rng(0)
    batch, site, x = (
        np.repeat(np.arange(12), size),
        rng.integers(6, size=12 * size),
        rng.normal(size=12 * size),
    )
    effects = spread * rng.normal(size=12)
    lives = np.exp(
        3 + x / 2 + effects[batch] + site_spread * rng.normal(size=6)[site] + rng.normal(0, 0.4, len(x))
    )
    data = pd.DataFrame(
        {"time": np.minimum(lives, 60), "event": lives < 60, "x": x, "batch": batch, "site": site}
    )
    formula = "x + (1 | batch)" + " + (1 | site)" * bool(site_spread)
    return data, effects, sample(bl.Model(data, "lognormal", formula=formula))


@pytest.mark.parametrize(
    "design", [(0.05, 4), (1.0, 25), (0.5, 12, 0.6)], ids=["weak", "strong", "two terms"]
)
def test_recovery_without_divergences(design):
    fit = study(*design)[2]
    truth = {"Intercept": 3, "x": 0.5, "sigma": 0.4, "sd(batch)": design[0]}
    truth |= {"sd(site)": design[2]} if len(design) > 2 else {}
    summary = fit.summary(level=0.999)
    for name, value in truth.items():
        assert summary.loc[name, "lower"] < value < summary.loc[name, "upper"], name
    assert fit._draws.divergences == 0
    assert summary["r_hat"].max() < 1.02


def test_strong_groups_are_told_apart_and_weak_ones_pooled():
    names = [f"batch[{i}]" for i in range(12)]
    _, effects, strong = study(1.0, 25)
    assert np.corrcoef(strong.draws()[names].mean(), effects)[0, 1] > 0.97
    data, _, weak = study(0.05, 4)
    unpooled = (np.log(data["time"]) - data["x"] / 2).groupby(data["batch"]).mean()
    assert weak.draws()[names].mean().std() < 0.6 * unpooled.std()


def test_predictions_for_a_known_and_a_new_group():
    fit = study(1.0, 25)[2]
    draws, frame = fit.draws(), fit.quantile(0.5, {"x": 0, "batch": [3, 99]})
    assert frame["new_group"].tolist() == [False, True]
    assert_allclose(frame[BOUNDS].iloc[0], summarised(np.exp(draws["Intercept"] + draws["batch[3]"])))
    for new in (frame[BOUNDS].iloc[1], fit.quantile(0.5, {"x": 0})[BOUNDS].iloc[0]):
        for bound, p in zip(new, [0.5, 0.025, 0.975], strict=True):
            below = stats.norm.cdf(np.log(bound), draws["Intercept"], draws["sd(batch)"]).mean()
            assert below == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / len(draws)))


def test_a_new_groups_effect_cancels_in_a_ratio_and_is_shared_in_a_forecast():
    fit = study(1.0, 25)[2]
    factor = fit.acceleration_factor({"x": 0}, {"x": 1})
    assert_allclose(factor[BOUNDS].iloc[0], summarised(np.exp(fit.draws()["x"])))
    one, many = (
        fit.forecast(20, {"x": 0, "batch": batches}, age=0, count=5).iloc[0]
        for batches in (["new"] * 40, [f"new {i}" for i in range(40)])
    )
    assert one["upper"] - one["lower"] > 1.5 * (many["upper"] - many["lower"])


def test_groups_are_compared_averaged_and_saved(tmp_path):
    data, _, fit = study(1.0, 25)
    fits = {"pooled": sample(bl.Model(data, "lognormal")), "batches": fit}
    table = bl.compare(fits)
    assert table.index[0] == "batches"
    assert table.loc["batches", "aic"] < table.loc["pooled", "aic"]
    mixed = bl.average(fits, {"pooled": 1, "batches": 1}).forecast(30)["estimate"][0]
    running = data[~data["event"].astype(bool)]
    now, later = (
        sum(np.diag(f.predict("survival", running["time"] + ahead, running)) for f in fits.values())
        for ahead in (0, 30)
    )
    assert mixed == pytest.approx((1 - later / now).sum(), rel=0.02)
    fit.save(tmp_path / "fit")
    for ask in (lambda f: f.survival(20, {"x": 0, "batch": [3, 99]}), lambda f: f.population_survival(20)):
        pd.testing.assert_frame_equal(ask(bl.load(tmp_path / "fit")), ask(fit))
