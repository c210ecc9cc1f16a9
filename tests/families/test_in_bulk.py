"""Large arrays go through vector code, which must give what NumPy gives for small ones."""

import numpy as np
import pytest
from family_cases import FAMILIES, METHODS, every_family, grid, ordinary
from family_oracle import check_values
from numpy.testing import assert_allclose
from scipy import stats

import bayeslife as bl
from bayeslife._distribution import evaluate
from bayeslife._families import vectorised

FUNCTIONS = (*METHODS, "log_hazard")


def compiled(function, family, t, params):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vectorised, "_MANY", 2)
        return getattr(evaluate, function)(family, t, params)


@every_family
def test_the_far_tails_match_mpmath(family):
    t, *params = columns = grid(family)
    check_values(family, columns, [compiled(method, family, t, params) for method in METHODS])


@pytest.mark.parametrize(
    "family",
    [*FAMILIES, bl.mixture(["weibull", "lognormal"]), bl.m_spline(knots=[0.1, 0.5, 1, 3])],
    ids=lambda family: family.name,
)
@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_ends_of_time_are_as_in_numpy(family, function):
    t, params = np.array([-1, 0, 1e-250, 1e-30, 0.7, 3, 40, 1e30, 1e250]), ordinary(family)
    expected = getattr(evaluate, function)(family, t, params)
    assert_allclose(compiled(function, family, t, params), expected, rtol=1e-8, atol=1e-280)


@pytest.mark.parametrize(
    "shapes", [[(3,), (200, 1), (200, 1)], [(5, 1, 1), (4, 90), (90,)], [(), (70, 2), ()]]
)
def test_any_axis_may_be_the_long_one(shapes):
    t, scale, shape = (np.random.default_rng(0).uniform(0.5, 2, size) for size in shapes)
    assert_allclose(compiled("logsf", bl.family("weibull"), t, [scale, shape]), -((t / scale) ** shape))


@pytest.mark.parametrize("logsf", [lambda z: -np.log1p(z), lambda z: stats.lomax.logsf(z, 1)])
def test_a_formula_that_cannot_be_traced_stays_in_numpy(logsf):
    class Untraceable(bl.Family):
        name, parameters = "untraceable", (bl.Parameter("scale", "scale"),)

        def logpdf(self, xp, t, scale):
            return 2 * logsf(t / scale) - np.log(scale)

        def logsf(self, xp, t, scale):
            return logsf(t / scale)

    t = np.linspace(1, 9, 50_000)
    assert_allclose(Untraceable()(scale=2).sf(t), 1 / (1 + t / 2))
