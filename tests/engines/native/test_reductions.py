"""The compiled reductions over draws give what sorting and the polynomials' definition give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayeslife._engines.native import ranks, series
from bayeslife._maths import accelerator, reductions
from bayeslife._prediction.intervals import ranked_limits


def awkward_rows(rng, n):
    normal = rng.normal(size=n)
    rows = [normal, np.sort(normal), -np.sort(normal), normal.round(1), np.exp(8 * normal), np.zeros(n)]
    rows += [rng.standard_cauchy(n), np.repeat(normal, 3)[:n], 1 + 1e-15 * normal, 5e-324 * (normal > 0)]
    rows += [1e-310 * normal, 1e308 * np.tanh(normal), normal + 30 * (rng.random(n) < 0.3)]
    for odd in (np.inf, -np.inf, np.nan, 1e300):
        rows += [np.where(np.arange(n) == place, odd, normal) for place in (0, n - 1, rng.integers(n))]
    return np.array(rows)


@pytest.mark.parametrize("n", [1, 7, 8, 9, 15, 16, 17, 100, 1001, 4000, 70_001])
def test_order_statistics_are_those_of_a_sort(n):
    rng = np.random.default_rng(n)
    values = awkward_rows(rng, n)
    wanted = np.sort([0, n - 1, n // 2, n // 2, *rng.integers(n, size=6)])
    given = values.copy()
    assert_array_equal(ranks.order_statistics(given, wanted), np.sort(values)[:, wanted])
    assert_array_equal(given, values)


def test_ordinary_draws_are_not_left_to_numpy(monkeypatch):
    values = np.random.default_rng(0).gamma(3, size=(50, 4000))
    monkeypatch.delattr(reductions, "order_statistics")
    assert_array_equal(ranks.order_statistics(values, [99, 2000]), np.sort(values)[:, [99, 2000]])


@pytest.mark.parametrize("wanted", [[-1], [20], [5, 4]])
def test_ranks_outside_the_row_or_out_of_order_are_refused(wanted):
    with pytest.raises(ValueError, match="ascend"):
        ranks.order_statistics(np.arange(20.0)[None], wanted)


@pytest.mark.parametrize("shape", [(1,), (2,), (3, 21), (4, 5, 4000)])
@pytest.mark.parametrize("level", [0.01, 0.5, 0.95, 0.99999])
def test_limits_are_numpys_quantiles(shape, level):
    values = np.random.default_rng(0).normal(size=shape)
    expected = np.quantile(np.exp(values), [0.5, (1 - level) / 2, (1 + level) / 2], axis=-1)
    assert_allclose(ranked_limits(values, level, np.exp)[:3], expected, rtol=1e-13)


@pytest.mark.parametrize("function", [series.chebyshev_sums, reductions.chebyshev_sums])
@pytest.mark.parametrize(("n", "n_sets", "n_draws"), [(2, 1, 1), (3, 2, 127), (4, 5, 128), (29, 18, 1001)])
def test_sums_of_polynomials_are_sums_of_cosines(function, n, n_sets, n_draws):
    rng = np.random.default_rng(n)
    places, weights = rng.uniform(-1, 1, (n_draws, 5)).T, rng.normal(size=(n_sets, n_draws))
    cosines = np.cos(np.arange(n)[:, None] * np.arccos(places)[:, None])
    assert_allclose(function(places, n, weights), cosines @ weights.T, atol=1e-11)


def test_the_compiled_versions_are_used_and_numpy_stands_in_for_a_wrong_one(monkeypatch):
    find = accelerator.fastest.__wrapped__
    assert find(reductions.order_statistics) is ranks.order_statistics
    assert find(reductions.chebyshev_sums) is series.chebyshev_sums
    monkeypatch.setattr(ranks, "order_statistics", lambda values, wanted: values[:, wanted])
    monkeypatch.setattr(series, "chebyshev_sums", lambda *given: 1.001 * reductions.chebyshev_sums(*given))
    for plain in (reductions.order_statistics, reductions.chebyshev_sums):
        assert find(plain) is plain
