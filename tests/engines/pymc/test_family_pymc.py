"""Every family as a PyMC distribution.

The sweeps use PyTensor's usual rewrites without a compiler. Set BAYESLIFE_TEST_COMPILED=1 to run them on the
real back end, which takes several minutes.
"""

import os
import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from family_cases import COMPETING, METHODS, SPLINE, assert_close, every_family, grid, ordinary, table
from family_oracle import check_slopes, check_values
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from pytensor.compile.mode import Mode
from scipy import stats

import bayeslife as bl
from bayeslife import distributions
from bayeslife._distribution import evaluate
from bayeslife._engines.pymc.distributions import pymc_class
from bayeslife._engines.pymc.ops.tensor import TENSOR
from bayeslife._maths.ops import NUMPY
from bayeslife.distributions import Exponential, Gamma, UWeibullGL, Weibull

pytestmark = pytest.mark.filterwarnings("error:Numba will use object mode")
MODE = None if os.environ.get("BAYESLIFE_TEST_COMPILED") else Mode("py", "fast_run").excluding("cxx_only")


def run(outputs):
    return pytensor.function([], outputs, mode=MODE)()


def logs(variable, t):
    return [pm.logp(variable, t), pm.logcdf(variable, t), pm.logccdf(variable, t)]


def censored_rows(family, mode):
    """A function from columns to the values and slopes of exact, left-censored and right-censored rows."""
    inputs = [pt.dvector() for _ in range(1 + len(family.parameters))]
    lower, upper = pt.dvectors(2)
    variable = pm.Censored.dist(pymc_class(family).dist(*inputs[1:]), lower, upper)
    logp = pm.logp(variable, inputs[0])
    function = pytensor.function([lower, upper, *inputs], [logp, *pt.grad(logp.sum(), inputs)], mode=mode)

    def compute(columns):
        t, inf = columns[0], np.full(columns.shape[1], np.inf)
        results = np.stack([function(*bounds, *columns) for bounds in ((-inf, inf), (t, inf), (-inf, t))], 1)
        return results[0], results[1:]

    return compute


def check_censored_rows(family, mode):
    compute = censored_rows(family, mode)
    values, slopes = compute(grid(family))
    check_values(family, grid(family), values)
    check_slopes(family, grid(family), slopes)
    assert np.isfinite(compute(table([-1, 0, np.inf], *ordinary(family)))[1]).all()


@every_family
def test_censored_rows_and_gradients_match_mpmath(family):
    check_censored_rows(family, MODE)


@pytest.mark.parametrize(("name", "mode"), [("gamma", "cvm"), ("lognormal", "NUMBA")])
def test_compiled_rows_and_gradients_match_mpmath(name, mode):
    check_censored_rows(bl.family(name), Mode(mode, "fast_run") if mode == "cvm" else mode)


@every_family
def test_edges_broadcasting_draws_and_support_point(family):
    params = ordinary(family)
    params[0] = params[0] * np.array([[1.0], [1.5]])
    variable = pymc_class(family).dist(*params, size=(2, 6))
    t = np.array([-np.inf, -1, 0.5, 3, np.inf, np.nan])
    *values, point = run([*logs(variable, t), support_point(variable)])
    for method, value in zip(METHODS, values, strict=True):
        np.testing.assert_allclose(value, getattr(evaluate, method)(family, t, params), rtol=1e-10)
    assert point.shape == (2, 6)
    assert np.isfinite(evaluate.logpdf(family, point, params)).all()

    draws = pm.draw(pymc_class(family).dist(*params, size=(2, 2000)), random_seed=0, mode=MODE)
    shares = (draws <= point[:, :1]).mean(axis=1)
    np.testing.assert_allclose(shares, np.exp(evaluate.logcdf(family, point, params))[:, 0], atol=0.05)


@every_family
def test_icdf_and_its_gradient(family):
    inputs = [pt.dvector() for _ in range(1 + len(family.parameters))]
    try:
        t = pm.icdf(pymc_class(family).dist(*inputs[1:]), inputs[0])
    except NotImplementedError:
        with pytest.raises(NotImplementedError):
            family.quantile(TENSOR, inputs[0], *inputs)
        return
    function = pytensor.function(inputs, [t, *pt.grad(t.sum(), inputs)], mode=MODE)

    def expected(p, *params):
        with np.errstate(all="ignore"):
            return evaluate.quantile(family, np.log(p), np.log1p(-p), params)

    columns = table([0, 1e-100, 1e-9, 0.3, 0.9, 1 - 1e-12, 1, -0.1, 1.1], *ordinary(family))
    np.testing.assert_allclose(function(*columns)[0], expected(*columns), rtol=1e-8)
    columns = table([0.02, 0.3, 0.55], *ordinary(family))
    for step, slope in zip(1e-6 * np.eye(len(columns))[..., None], function(*columns)[1:], strict=True):
        numerical = (expected(*(columns + step)) - expected(*(columns - step))) / 2e-6
        assert_close(slope, numerical, 1e-5 * np.abs(numerical) + 1e-8, columns)


@every_family
def test_bad_parameters_are_named(family):
    inputs = [pt.dscalar() for _ in family.parameters]
    function = pytensor.function(inputs, pm.logp(pymc_class(family).dist(*inputs), 2.0), mode="FAST_COMPILE")
    for i, parameter in enumerate(family.parameters):
        for bad in (np.nan, np.inf, -np.inf if parameter.requirement == "finite" else -0.5):
            params = ordinary(family)
            params[i] = bad
            with pytest.raises(
                ParameterValueError, match=f"{parameter.name} must be {parameter.requirement}"
            ):
                function(*params)


@every_family
def test_truncation(family):
    params, lower, upper = ordinary(family), np.array([0, 1.5, 1.5]), np.array([4, 4, np.inf])
    first = pt.dscalar()
    variable = pm.Truncated.dist(pymc_class(family).dist(first, *params[1:]), lower, upper)
    logp = pm.logp(variable, np.full(3, 2.0))
    value, slope = pytensor.function([first], [logp, pt.grad(logp.sum(), first)], mode=MODE)(params[0])

    def expected(step):
        moved = [params[0] + step, *params[1:]]
        mass = np.exp(evaluate.logsf(family, lower, moved)) - np.exp(evaluate.logsf(family, upper, moved))
        return evaluate.logpdf(family, 2.0, moved) - np.log(mass)

    np.testing.assert_allclose(value, expected(0), rtol=1e-9)
    assert slope == pytest.approx((expected(1e-6) - expected(-1e-6)).sum() / 2e-6, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("name", ["weibull", "uw_gl"])
def test_truncated_draws_by_inversion_and_by_rejection(name):
    family = bl.family(name)
    variable = pm.Truncated.dist(pymc_class(family).dist(*ordinary(family)), 1, 4, size=2000)
    draws = pm.draw(variable, random_seed=0, mode=MODE)
    low, high, levels = (np.exp(evaluate.logcdf(family, t, ordinary(family))) for t in (1, 4, draws))
    assert stats.kstest((levels - low) / (high - low), "uniform").pvalue > 1e-4


def test_every_family_without_knots_is_importable():
    classes = [getattr(distributions, name) for name in distributions.__all__]
    assert {kind.family.name for kind in classes} == set(bl.families()) - {SPLINE.name}
    assert {"Arctangent", "IDUB", "BetaHalfCauchy", "UWeibullGL", "ULogLogisticGL"} <= set(
        distributions.__all__
    )
    for kind in classes:
        assert issubclass(kind, pm.Continuous)
        assert pickle.loads(pickle.dumps(kind)) is kind
        assert all(f"{name} : " in kind.__doc__ for name in kind.family._names)


def test_shape_is_the_parameter_and_the_variable_is_still_sized():
    with pm.Model(coords={"unit": range(3)}) as model:
        sized = [
            Weibull("a", scale=2, shape=5, dims="unit"),
            Weibull("b", 2, shape=5, observed=[1, 2, 3]),
            Weibull("c", 2, 5, size=3),
            Weibull("d", 2, 5, shape=3),
            Weibull("e", scale=2, shape=[5, 5, 5]),
            bl.family("weibull").dist(scale=2, shape=5, size=3),
        ]
        assert Exponential("f", scale=2, shape=(4, 2)).type.shape == (4, 2)
    for value in run([pm.logp(variable, 1) for variable in sized]):
        np.testing.assert_allclose(value, [stats.weibull_min.logpdf(1, 5, scale=2)] * 3, strict=True)
    assert "c ~ Weibull(2, 5)" in model.str_repr()


@pytest.mark.parametrize(
    ("args", "kwargs", "message"),
    [
        ((), {"scale": 1}, "needs a value for shape"),
        ((), {"scale": 1, "shap": 2}, "Did you mean 'shape'"),
        ((1, 2), {"scale": 1}, "scale twice"),
        ((1, 2, 3), {}, "given 3 values"),
    ],
)
def test_wrong_arguments(args, kwargs, message):
    with pytest.raises(bl.ModelError, match=message):
        Weibull.dist(*args, **kwargs)


def test_draws_refuse_bad_parameters():
    with pytest.raises(ValueError, match="shape must be positive"):
        pm.draw(Weibull.dist(1, -2), mode=MODE)


def test_narrow_types_lose_no_digits():
    t = np.array([1, 100], dtype="int8")
    [value] = run([pm.logp(Gamma.dist(3, 0.5), t)])
    np.testing.assert_allclose(value, stats.gamma.logpdf([1, 100], 0.5, scale=3), rtol=1e-13)
    assert run(TENSOR.log(3)) == pytest.approx(np.log(3), rel=1e-15)


@pytest.mark.parametrize("name", ["log1mexp", "softplus", "sigmoid", "abs", "log1mexp_neg_exp", "log_ndtr"])
def test_single_operations(name):
    x, points = pt.dvector(), np.array([-800, -40, -np.log(2), -1e-3])
    y = getattr(TENSOR, name)(x)
    value, slope = pytensor.function([x], [y, pt.grad(y.sum(), x)], mode=MODE)(points)
    with np.errstate(all="ignore"):
        below, here, above = (getattr(NUMPY, name)(points + step) for step in (-1e-7, 0, 1e-7))
    np.testing.assert_allclose(value, here, rtol=1e-13)
    np.testing.assert_allclose(slope, (above - below) / 2e-7, rtol=1e-5)


def test_second_derivatives():
    x = pt.dscalars(2)
    hessian = [pt.stack(pt.grad(slope, x)) for slope in pt.grad(pm.logccdf(Weibull.dist(*x), 2.0), x)]
    # At t = scale the slope in the shape is 0, and the mixed derivative is not.
    value = pytensor.function(x, hessian, mode=MODE)(2.0, 3.0)
    np.testing.assert_allclose(value, [[-3, 0.5], [0.5, 0]], atol=1e-12)


def test_free_variables_start_inside_the_support_and_models_pickle():
    cloudpickle = pytest.importorskip("cloudpickle")
    delayed = bl.with_cure(bl.with_threshold("gamma"))
    with pm.Model() as model:
        UWeibullGL("a", 2, 1.5, 3, 0.5)
        pymc_class(delayed)("b", scale=1, shape=2, threshold=50, cure=0.8)
        pymc_class(COMPETING)("c", **dict(zip(COMPETING._names, [1, 2, 3], strict=True)))
    point = model.initial_point()
    assert 50 + np.exp(point["b_interval__"]) == pytest.approx(50 + stats.gamma.median(2))
    copy = cloudpickle.loads(cloudpickle.dumps(model))
    assert np.isfinite(logp := model.compile_logp(mode=MODE)(point))
    assert copy.compile_logp(mode=MODE)(point) == logp
