"""Data that are worked through in pieces give the answers of the whole, without copies of it."""

import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from studies import mixed_observations, weibull_regression

import bayeslife as bl
from bayeslife._model import rows as rows_module
from bayeslife._model.study import Study

ROWS = 300_000


@pytest.fixture(scope="module")
def data():
    # Sorted, so that most pieces lack a level, and the pieces' means of x differ.
    return weibull_regression(ROWS).sort_values(["g", "x"], ignore_index=True)


@pytest.mark.parametrize("formula", ["x * g", "0 + g + x", "center(x) + g", "I(x - np.mean(x))"])
def test_the_design_is_that_of_all_rows_at_once(data, formula):
    block = Study.read(data, formula=formula).specify("weibull").layout.family_blocks[0]
    expected = formulaic.model_matrix(formula, data)
    assert block.design.columns == tuple(expected.columns)
    np.testing.assert_array_equal(block.design.matrix, expected)
    np.testing.assert_allclose(block.moments.covariance, np.cov(expected.T, ddof=0), atol=1e-12)


def test_the_estimate_solves_the_weibull_score_equations(data):
    estimate = bl.Model(data, "weibull", formula="x + g").mle()
    x, (*slopes, shape) = formulaic.model_matrix("x + g", data).to_numpy(), estimate.params
    t, failed = data["time"].to_numpy(), data["event"].to_numpy()
    law, w = stats.weibull_min(shape, scale=np.exp(x @ slopes)), np.log(t) - x @ slopes
    assert estimate.loglik == pytest.approx(np.where(failed, law.logpdf(t), law.logsf(t)).sum(), rel=1e-12)

    z = np.exp(shape * w)
    score = np.r_[shape * (z - failed) @ x, failed.sum() / shape + (failed - z) @ w]
    mixed = (failed - z - shape * w * z) @ x
    information = np.block(
        [[shape**2 * (x.T * z) @ x, mixed[:, None]], [mixed, failed.sum() / shape**2 + z @ w**2]]
    )
    np.testing.assert_allclose(np.linalg.solve(information, score), 0, atol=1e-9)
    np.testing.assert_allclose(estimate.se, np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-5)


def test_many_repeated_rows_of_every_kind_equal_their_counts():
    few = mixed_observations(100)
    many = pd.concat([few] * 1500, ignore_index=True)
    first, second = (
        bl.Model(d, "lognormal", formula="x").mle() for d in (many, few.assign(count=few["count"] * 1500))
    )
    assert first.loglik == pytest.approx(second.loglik, rel=1e-12)
    np.testing.assert_allclose(first.params, second.params, rtol=1e-8)


def test_a_fit_copies_neither_unused_columns_nor_its_design(data, monkeypatch):
    # A design of up to 128 MB is kept ready for speed. This one stands for a larger one.
    monkeypatch.setattr("bayeslife._posterior.likelihood_surface._KEPT_NUMBERS", 1_000_000)
    rng = np.random.default_rng(0)
    wide = data.assign(**{f"z{i}": rng.normal(size=ROWS) for i in range(40)})
    formula = " + ".join(f"z{i}" for i in range(12))
    bl.Model(wide.iloc[:500], "weibull", formula=formula).mle()
    tracemalloc.start()
    try:
        bl.Model(wide, "weibull", formula=formula).mle()
        columns = tracemalloc.get_traced_memory()[1] / (8 * ROWS)
    finally:
        tracemalloc.stop()
    # It needs 12 covariates, 13 columns of design and 5 of observations. A second design would make 43.
    assert 30 <= columns < 43


def test_changing_the_arrays_behind_a_frame_does_not_reach_the_model():
    arrays = {name: column.to_numpy(copy=True) for name, column in mixed_observations().items()}
    arrays["k"] = np.arange(60) % 4
    arrays["g"] = pd.Categorical(np.arange(60) % 3)
    data, formula = pd.DataFrame(arrays, copy=False), "x + k + g"
    expected = bl.Model(data.copy(), "weibull", formula=formula).mle()
    study = Study.read(data, formula=formula)
    for values in arrays.values():
        values[:] = values[0]
    assert (data.nunique() == 1).all()
    assert study.covariates.frame.nunique().tolist() == [60, 4, 3]
    for name in ("lower", "upper", "entry", "count"):
        np.testing.assert_array_equal(
            getattr(study.observations, name), getattr(expected._specification.observations, name)
        )


@pytest.mark.parametrize("do_hashes_collide", [False, True])
@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from([0.5, 2.0, np.inf])), min_size=1, max_size=30))
def test_distinct_rows_are_found_at_their_first_appearance(do_hashes_collide, pairs):
    with pytest.MonkeyPatch.context() as patch:
        if do_hashes_collide:
            patch.setattr(rows_module, "_hashes", lambda columns: columns[0].astype(np.uint64))
        first, index = rows_module.distinct(list(np.array(pairs).T))
    assert len(first) == len(set(pairs))
    assert first[index].tolist() == [pairs.index(pair) for pair in pairs]
