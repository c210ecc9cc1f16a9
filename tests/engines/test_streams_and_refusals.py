"""Different fits share no random numbers, and what cannot be sampled is refused by name."""

import numpy as np
import pytest
from pymc_cases import uncompiled  # noqa: F401
from studies import with_doubts

import bayeslife as bl

_RNG = np.random.default_rng(3)
A, B = 1000 * _RNG.weibull(2, 30), 1150 * _RNG.weibull(2, 30)


def b10(result):
    return np.log(result.predict("quantile", 0.1, draws=True).values.ravel())


def assert_independent(one, other):
    a, b = b10(one), b10(other)
    # Five standard errors, if a quarter of the draws are effective.
    assert abs(np.corrcoef(a, b)[0, 1]) < 10 / np.sqrt(len(a))


@pytest.mark.parametrize("method", ["laplace", "nuts"])
@pytest.mark.parametrize(
    ("data", "family", "arguments"),
    [
        (B, "weibull", {}),
        (2 * A, "weibull", {}),
        (A, "gamma", {}),
        (A, "weibull", {"priors": {"shape": bl.Prior("LogNormal", mu=0, sigma=1)}}),
    ],
    ids=["data", "multiple", "family", "prior"],
)
def test_different_fits_with_one_seed_are_independent(data, family, arguments, method):
    first = bl.fit(A, "weibull", seed=1, method=method)
    assert_independent(first, bl.fit(data, family, seed=1, method=method, **arguments))


@pytest.mark.usefixtures("uncompiled")
def test_so_are_pymcs():
    options = {"seed": 1, "draws": 400, "chains": 1, "tune": 100, "pymc": {"nuts_sampler": "pymc"}}
    assert_independent(*(with_doubts(bl.fit, times, "exponential", **options) for times in (A, 2 * A)))


def test_so_are_estimates_simulated_draws():
    assert_independent(*(bl.Model(times, "weibull").mle() for times in (A, 2 * A)))


def test_groups_are_independent_even_if_their_data_are_equal_and_each_can_be_repeated():
    data = {"time": np.r_[A, B, A], "maker": np.repeat(list("abc"), 30)}
    a, b, c = (
        own["weibull"]
        for own in bl.fit_many(data, ["weibull"], by="maker", method="laplace", seed=1).values()
    )
    assert_independent(a, b)
    assert_independent(a, c)
    for fit, times in ((a, A), (b, B), (c, A)):
        assert bl.fit(times, "weibull", method="laplace", seed=fit.seed).draws().equals(fit.draws())


def test_the_order_of_rows_and_the_unit_of_time_leave_the_posterior_alone():
    plain, backwards, minutes = (
        b10(bl.fit(t, "weibull", method="laplace", seed=1)) for t in (A, A[::-1], 60 * A)
    )
    np.testing.assert_allclose(backwards, plain, rtol=1e-7)
    quartiles = [0.25, 0.5, 0.75]
    np.testing.assert_allclose(
        np.quantile(minutes - np.log(60), quartiles), np.quantile(plain, quartiles), atol=0.15 * plain.std()
    )


@pytest.mark.parametrize("method", ["laplace", "nuts"])
@pytest.mark.parametrize(
    ("data", "family", "formula"),
    [
        ([5.0] * 20, "weibull", None),
        ([5.0] * 20, "lognormal", None),
        ([3e6] * 200, "gamma", None),
        ({"time": [5.0] * 20 + [3.0] * 5, "event": [1] * 20 + [0] * 5}, "loglogistic", None),
        ({"time": np.exp(np.arange(20) / 10), "x": np.arange(20)}, "weibull", "x"),
    ],
)
def test_data_without_scatter_are_refused(data, family, formula, method):
    with pytest.raises(bl.ModelError, match=r"too narrow to sample.*resolution="):
        with_doubts(bl.fit, data, family, formula=formula, method=method)


def test_they_are_fitted_once_the_shape_is_known():
    priors = {"shape": bl.Prior("LogNormal", mu=np.log(3), sigma=0.05)}
    fit = with_doubts(bl.fit, [5.0] * 20, "weibull", priors=priors, seed=1)
    assert fit.draws()["scale"].median() == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("families", lambda: bl.fit_many(A, None)),
        ("families", lambda: bl.fit_many(A, 3)),
        ("target_accept", lambda: bl.fit(A, "weibull", target_accept="abc")),
        ("seed", lambda: bl.fit(A, "weibull", seed=-1)),
        ("seed", lambda: bl.fit_many(A, ["weibull"], seed="abc")),
        ("tune", lambda: bl.fit(A, "weibull", tune=np.random.default_rng())),
        ("path", lambda: bl.load(None)),
        ("families", lambda: bl.load("some.bayeslife", families=3)),
        ("path", lambda: bl.Model(A, "weibull").mle().save(None)),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises(bl.ModelError, match=f"^{name} must be"):
        call()
