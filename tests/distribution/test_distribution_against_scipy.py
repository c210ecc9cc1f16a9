"""The numeric distribution behaves as a frozen SciPy one does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayeslife as bl

TWINS = {
    "exponential": (bl.family("exponential")(scale=1e-6), stats.expon(scale=1e-6)),
    "weibull": (bl.family("weibull")(scale=1e9, shape=0.4), stats.weibull_min(0.4, scale=1e9)),
    "gamma": (bl.family("gamma")(scale=3, shape=250), stats.gamma(250, scale=3)),
    "lognormal": (bl.family("lognormal")(mu=2, sigma=1.5), stats.lognorm(1.5, scale=np.exp(2))),
    "inverse_gaussian": (bl.family("inverse_gaussian")(scale=6, shape=2), stats.invgauss(0.5, scale=12)),
    "birnbaum_saunders": (
        bl.family("birnbaum_saunders")(scale=5, shape=0.7),
        stats.fatiguelife(0.7, scale=5),
    ),
    "half_cauchy": (bl.family("half_cauchy")(scale=4), stats.halfcauchy(scale=4)),
    "threshold": (bl.with_threshold("gamma")(scale=2, shape=0.5, threshold=7), stats.gamma(0.5, 7, 2)),
}


@pytest.mark.parametrize("name", TWINS)
def test_methods_match_scipy(name):
    ours, theirs = TWINS[name]
    q = np.array([0, 1e-3, 0.3, 0.5, 0.99, 1, -0.1, 1.1, np.nan])
    x = np.r_[theirs.ppf(q[:5]), -1, np.nan]
    for method in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"):
        at = q if method in ("ppf", "isf") else x
        with np.errstate(all="ignore"):
            expected = getattr(theirs, method)(at)
        assert_allclose(getattr(ours, method)(at), expected, rtol=1e-8, err_msg=method)
    for method in ("mean", "var", "std", "median", "entropy", "support"):
        assert_allclose(getattr(ours, method)(), getattr(theirs, method)(), rtol=1e-10, err_msg=method)
    assert_allclose(ours.stats("mvsk"), theirs.stats("mvsk"), rtol=1e-8)
    assert_allclose(ours.interval(0.9), theirs.interval(0.9), rtol=1e-10)
    assert stats.kstest(ours.rvs(2000, random_state=0), theirs.cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["uw_gl", "ull_gl"])
def test_array_parameters_give_what_scalars_do(name):
    family, scales, shapes = bl.with_threshold(name), np.array([[1e-3], [50.0]]), np.array([0.8, 6.0, 60.0])
    rest = {"lambda3": 3.0, "lambda4": 0.9, "threshold": 0.01}
    calls = {
        **dict.fromkeys(["mean", "var", "skewness", "kurtosis", "entropy", "median", "mean_deviation"], ()),
        **dict.fromkeys(["pdf", "sf", "hazard", "ppf", "lorenz", "bonferroni", "ttt"], (0.3,)),
        **dict.fromkeys(["moment", "renyi_entropy", "laplace_transform", "mean_residual_life"], (0.5,)),
        "l_moment": (3,),
    }
    for method, args in calls.items():
        together = getattr(family(scale=scales, shape=shapes, **rest), method)(*args)
        assert together.shape == (2, 3)
        for i, j in ((0, 0), (1, 2)):
            alone = getattr(family(scale=scales[i, 0], shape=shapes[j], **rest), method)(*args)
            assert isinstance(alone, float)
            assert_allclose(together[i, j], alone, rtol=1e-9, err_msg=method)


def test_random_sizes_and_seeds():
    many, one = bl.family("weibull")(scale=[1, 2, 3], shape=2), bl.family("weibull")(scale=1, shape=2)
    assert isinstance(one.rvs(), float)
    assert (many.rvs().shape, many.rvs((5, 3)).shape, one.rvs(4).shape) == ((3,), (5, 3), (4,))
    for source in (int, np.random.default_rng, np.random.RandomState):
        assert one.rvs(random_state=source(1)) == one.rvs(random_state=source(1)) != one.rvs(None, source(2))
    with pytest.raises(bl.ModelError, match="size"):
        many.rvs(2)


def test_repr_and_attributes():
    distribution = bl.family("weibull")(shape=2, scale=[1.5, 10])
    assert repr(distribution) == "weibull(scale=[1.5, 10], shape=2)"
    assert distribution.family is bl.family("weibull")
    assert distribution.params["shape"] == 2


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"scale": 1, "shape": -2}, "shape of weibull must be positive, not -2"),
        ({"scale": [1, np.nan], "shape": 2}, "scale .* not nan"),
        ({"scale": "3", "shape": 2}, "scale must be a number"),
        ({"scale": None, "shape": 2}, "scale must be a number"),
        ({"scale": 1}, "shape"),
        ({"scale": 1, "shap": 2}, "Did you mean 'shape'"),
        ({"scale": [1, 2], "shape": [1, 2, 3]}, r"scale \(2,\), shape \(3,\)"),
    ],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(bl.ModelError, match=message):
        bl.family("weibull")(**params)


@pytest.mark.parametrize(
    ("method", "args", "message"),
    [
        ("interval", (95,), "confidence"),
        ("stats", ("mx",), "mvsk"),
        ("moment", ([1, 2],), "order"),
        ("l_moment", (1.5,), "whole number"),
        ("renyi_entropy", (0,), "positive"),
        ("laplace_transform", (-1,), "0 or more"),
        ("mean_deviation", ("mode",), "median"),
        ("order_statistic", (4, 3), "more than n"),
        ("hazard_shape", ((5, 1),), "within"),
        ("sf", ("ten",), "x must be a number"),
    ],
)
def test_bad_arguments_are_named(method, args, message):
    with pytest.raises(bl.ModelError, match=message):
        getattr(bl.family("exponential")(scale=1), method)(*args)
