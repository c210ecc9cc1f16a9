"""Cross-validation."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from studies import BASE, weibull_regression

import bayeslife as bl
from bayeslife._workflow.cross_validation import _deal
from bayeslife._workflow.model import study_of

DATA = weibull_regression(90)


def test_folds_by_a_column_are_the_scores_of_fits_without_each_group():
    found = bl.cross_validate(bl.Model(DATA, "weibull", formula="x"), 3, by="g", method="mle", times=[3, 6])
    expected = pd.DataFrame(
        bl.Model(DATA[DATA["g"] != g], "weibull", formula="x").mle().score(DATA[DATA["g"] == g], [3, 6])
        for g in "ABC"
    )
    np.testing.assert_allclose(found.sort_values("brier"), expected.sort_values("brier"), rtol=1e-6)


def test_posterior_folds_repeat_on_any_executor_and_come_near_loo():
    model = bl.Model(DATA, "weibull", formula="x")
    found = bl.cross_validate(model, seed=1)
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(bl.cross_validate(model, seed=1, executor=executor), found)
    assert found["log_score"].mean() == pytest.approx(model.sample(seed=1).loo().elpd / len(DATA), abs=0.03)


def test_every_unit_is_held_out_once_with_all_its_spells():
    data, rng = bl.datasets.load("stanford_heart"), np.random.default_rng(0)
    held = _deal(study_of(bl.Model(data, "weibull", id="patient"))[0], 5, None, rng)
    assert (held.sum(axis=0) == 1).all()
    assert (pd.Series(held.argmax(axis=0)).groupby(data["patient"]).nunique() == 1).all()
    assert np.ptp(held @ data["event"]) <= 1
    cages = bl.datasets.load("bearing_cage")
    held = _deal(study_of(bl.Model(cages, "weibull"))[0], 5, None, rng)
    assert held.sum(axis=0).tolist() == cages["count"].tolist()
    assert np.ptp(held.sum(axis=1)) <= 1


def test_a_level_that_only_one_fold_has_is_left_out_and_said_so():
    model = bl.Model(DATA.assign(g=["D", *DATA["g"][1:]]), "weibull", formula="g")
    with pytest.warns(bl.FitWarning, match="1 of its units are not scored.*'g'"):
        assert bl.cross_validate(model, 3, method="map", seed=0).notna().all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "from 2"),
        ({"folds": 13}, "only 12 units"),
        ({"by": "event"}, "only 2 groups"),
        ({"by": "site"}, "no column 'site'"),
        ({"method": "ml"}, "Did you mean 'mle'"),
        ({"random_state": 1}, "Did you mean 'seed'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        bl.cross_validate(bl.Model(BASE, "weibull"), **arguments)


def test_folds_of_groups_say_what_they_hold_and_pool_by_units():
    data = DATA.assign(site=["tiny"] * 3 + ["small"] * 20 + ["large"] * 67)
    found = bl.cross_validate(bl.Model(data, "weibull", formula="x"), 3, by="site", method="mle", times=3)
    assert found.attrs["groups"] == [["large"], ["small"], ["tiny"]]
    assert found.attrs["units"] == [67, 20, 3]
    assert found.attrs["pooled"]["log_score"] == pytest.approx(found["log_score"] @ [67, 20, 3] / 90)
    assert "Fold 2 holds out 3 units: tiny." in repr(found)
