"""Like parts keep one numbering, by whatever tells them apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayeslife as bl
from bayeslife._maths import relabelling

AGES, LEVELS = np.geomspace(1e-3, 3000, 20_000), (np.arange(60) + 0.5) / 60
# Infant mortality and wear-out, whose median lives are nearly the same.
BATHTUB = np.interp(-np.log1p(-LEVELS), (AGES / 1800) ** 0.6 + (AGES / 1050) ** 6, AGES)


def test_causes_with_like_medians_are_told_apart_by_their_shapes():
    fit = bl.fit(BATHTUB, bl.competing(["weibull", "weibull"]), seed=1, progressbar=False)
    limits = fit.draws()[["1:shape", "2:shape"]].quantile([0.025, 0.975])
    assert_allclose(limits.T, [[0.37, 0.85], [3.63, 8.53]], rtol=0.06)
    assert fit.membership({"time": [5]})["1"][0] > 0.999
    assert fit.mle.params["1:shape"] < 1 < fit.mle.params["2:shape"]
    assert fit.map.params["1:shape"] < 1 < fit.map.params["2:shape"]
    lower, upper = fit.mle.confint(method="profile").loc["1:shape", ["lower", "upper"]]
    assert 0.3 < lower < 0.6 < upper < 1


def test_one_population_fitted_as_two_is_said_to_be_so():
    with pytest.warns(bl.FitWarning) as caught:
        bl.fit(np.sqrt(-np.log1p(-LEVELS)), bl.mixture(["weibull"] * 2), chains=2, seed=1, progressbar=False)
    assert any("cannot be told apart by their lives" in str(warning.message) for warning in caught)


def test_three_parts_that_no_one_trait_orders_are_unscrambled():
    rng = np.random.default_rng(0)
    traits = np.array([[0, 0], [0, 5], [300, 5]]) + rng.normal(size=(900, 3, 2)) * [30, 0.5]
    scrambled = rng.permuted(np.tile(np.arange(3), (900, 1)), axis=1)
    ranking, _ = relabelling.cluster(np.take_along_axis(traits, scrambled[..., None], axis=1))
    assert len(np.unique(np.take_along_axis(scrambled, ranking, axis=1), axis=0)) == 1
