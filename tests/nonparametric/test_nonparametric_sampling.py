"""Estimates without a family, for data with weights, spells, rounding or right truncation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayeslife as bl

HEART = bl.datasets.load("stanford_heart")
LIMITS = ["estimate", "lower", "upper"]


def test_weighted_spells_match_survfit():
    # From R's survival 3.5: survfit(Surv(entry, time, event) ~ 1, weights = w, id = patient, conf.type = "log-log").
    weights = 1 + HEART["patient"] % 3 * 0.7
    survival, hazard = (
        estimate(HEART, id="patient", weights=weights).set_index("time").loc[[16, 100, 1387]]
        for estimate in (bl.kaplan_meier, bl.nelson_aalen)
    )
    assert_allclose(survival["at_risk"], [153.1, 82.9, 10.9])
    expected = [
        [0.85066687, 0.76366714, 0.90754035],
        [0.48587188, 0.37956249, 0.58401731],
        [0.15333722, 0.06719075, 0.27194972],
    ]
    assert_allclose(survival[LIMITS], expected, atol=1e-7)
    expected = [[0.15987644, 0.26481295], [0.71374255, 0.95447764], [1.81124249, 2.51433918]]
    assert_allclose(hazard[["estimate", "upper"]], expected, atol=1e-7)


@pytest.mark.parametrize(
    "estimate", [bl.kaplan_meier, bl.nelson_aalen, bl.ttt, bl.plotting_positions, bl.smoothed_hazard]
)
def test_spells_give_what_whole_units_do(estimate):
    whole = HEART.groupby("patient")[["time", "event"]].last()
    assert_frame_equal(estimate(HEART.sample(frac=1, random_state=0), id="patient"), estimate(whole))


@pytest.mark.parametrize("estimate", [bl.kaplan_meier, bl.turnbull, bl.smoothed_hazard])
def test_the_scale_of_the_weights_does_not_matter(estimate):
    data = bl.datasets.load("head_neck")
    weights = np.random.default_rng(0).uniform(0.1, 3, len(data))
    a, b = (estimate(data, weights=factor * weights).filter(LIMITS) for factor in (1, 0.037))
    assert_allclose(a, b, rtol=1e-6)
    assert not np.allclose(a["estimate"], estimate(data)["estimate"])


@pytest.mark.parametrize("rounding", ["nearest", "down", "up"])
def test_rounded_times_are_taken_as_recorded(rounding):
    data = {"time": [0 + (rounding == "up"), 2, 2, 3, 5], "event": [1, 1, 0, 1, 0]}
    frame = bl.kaplan_meier(data, resolution=1, rounding=rounding)
    assert frame["time"].tolist() == [data["time"][0], 2, 3, 5]
    assert_allclose(frame["estimate"], [0.8, 0.6, 0.3, 0.3])
    assert_allclose(
        bl.nelson_aalen(data, resolution=1, rounding=rounding)["estimate"], [0.2, 0.45, 0.95, 0.95]
    )


def test_right_truncation_gives_the_survival_of_those_that_fail_in_time():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.exponential(4, 12_000), "limit": rng.uniform(0, 5, 12_000)}).query(
        "time <= limit"
    )
    ages = np.array([1.0, 2.0, 3.0])
    truth = 1 - np.expm1(-ages / 4) / np.expm1(-5 / 4)
    with pytest.warns(bl.FitWarning, match="only the units that fail by"):
        exact, rounded = (
            bl.kaplan_meier(data, seen_by="limit", level=0.999),
            bl.turnbull(
                data.assign(time=np.ceil(data["time"] * 4) / 4, limit=np.floor(data["limit"] * 4) / 4).query(
                    "time <= limit"
                ),
                seen_by="limit",
                resolution=0.25,
                rounding="up",
            ),
        )
    lower, upper = (np.interp(ages, exact["time"], exact[name]) for name in ("lower", "upper"))
    assert ((lower < truth) & (truth < upper) & (upper - lower < 0.2)).all()
    assert_allclose(
        np.interp(ages, rounded["time"], rounded["estimate"]),
        1 - np.expm1(-ages / 4) / np.expm1(-4.75 / 4),
        atol=0.04,
    )
    with pytest.raises(bl.DataError, match="number at risk is unknown"):
        bl.nelson_aalen(data, seen_by="limit")


def test_the_smoothed_hazard_recovers_a_known_one():
    rng, ages = np.random.default_rng(0), np.array([0.5, 0.8, 1.2])
    life, entry = rng.weibull(3, 8000), rng.uniform(0, 0.6, 8000)
    late = bl.smoothed_hazard({"time": life[life > entry], "entry": entry[life > entry]}, ages, level=0.999)
    assert (
        (late["lower"] < 3 * ages**2) & (3 * ages**2 < late["upper"]) & (late["upper"] < 1.4 * late["lower"])
    ).all()
    inspected = bl.smoothed_hazard(
        {"lower": np.floor(life * 8) / 8, "upper": np.floor(life * 8 + 1) / 8}, ages
    )
    assert_allclose(inspected["estimate"], 3 * ages**2, rtol=0.1)
    with pytest.raises(bl.DataError, match="10 or more failures"):
        bl.smoothed_hazard([1, 2, 3])


def test_incidences_add_up_and_incomplete_rows_can_be_dropped():
    data = bl.datasets.load("shock_absorber")
    total = bl.aalen_johansen(data, mode="mode").groupby("time")["estimate"].sum()
    assert_allclose(total, 1 - bl.kaplan_meier(data)["estimate"])
    with pytest.warns(bl.FitWarning, match="Left out 1 of 4"):
        frame = bl.kaplan_meier(
            {"time": [1, 2, 3, 4], "lot": ["a", None, "b", "a"]}, by="lot", missing="drop"
        )
    assert frame["time"].tolist() == [1, 4, 3]
