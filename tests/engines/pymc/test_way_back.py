"""The user's own variables in place of priors, and a `Fit` from the user's own run."""

import numpy as np
import pymc as pm
import pytest
from pymc_cases import QUIET, regression, uncompiled  # noqa: F401
from scipy import stats
from studies import BASE, weibull_regression, with_doubts

import bayeslife as bl
from bayeslife._support import library_versions

pytestmark = pytest.mark.usefixtures("uncompiled")
RIG = [0.4, 0.7, 0.9, 1.0, 1.3]


def datalogp(model, **point):
    return model.compile_fn(model.datalogp, inputs=model.value_vars, on_unused_input="ignore")(point)


@pytest.fixture(scope="module")
def shared():
    """Two data sets with one shape, sampled by PyMC itself."""
    field, rig = bl.Model(BASE, "weibull"), bl.Model(RIG, "weibull", entry=[0.1] * 5)
    with pm.Model():
        shape = pm.LogNormal("shape", 0.5, 0.5)
        field.to_pymc({"shape": shape}, name="field")
        rig.to_pymc({"shape": shape}, name="rig")
        trace = pm.sample(700, tune=300, chains=2, cores=1, nuts_sampler="nutpie", quiet=True, **QUIET)
    return field, rig, trace


def test_a_shared_shape_has_the_posterior_found_by_quadrature(shared):
    field, rig, trace = shared
    shapes = np.exp(np.linspace(-0.5, 2.2, 40))
    weights = stats.norm.pdf(np.log(shapes), 0.5, 0.5)
    for model in (field, rig):
        centre = np.log(model._specification.layout.typical_time)
        grid = centre + np.linspace(-1.5, 1.5, 41)
        loglik = [[model.loglik({"scale": np.exp(u), "shape": k}) for u in grid] for k in shapes]
        weights *= np.exp(loglik) @ stats.t.pdf(grid, 3, centre, 2.5)
    fits = [field.from_pymc(trace, "field"), rig.from_pymc(trace, name="rig")]
    for fit in fits:
        assert fit.draws()["shape"].mean() == pytest.approx(np.average(shapes, weights=weights), abs=0.1)
    draws = fits[0].draws()
    expected = np.median(np.exp(-((5 / draws["scale"]) ** draws["shape"])))
    assert fits[0].survival([5])["estimate"].item() == pytest.approx(expected)
    assert fits[0].sampler["engine"] == "pymc"


def test_what_needs_the_prior_is_refused_and_the_rest_works(shared, tmp_path):
    field, _, trace = shared
    field.from_pymc(trace, "field").save(tmp_path / "fit.bayeslife")
    fit = bl.load(tmp_path / "fit.bayeslife")
    for call in (
        lambda: fit.map,
        lambda: fit.log_marginal_likelihood,
        lambda: fit.loo(refit=True),
        lambda: fit.predictive_check(prior=True),
        fit.prior_predictive,
        fit.prior_draws,
        fit.sensitivity,
    ):
        with pytest.raises(bl.ModelError, match="needs the prior"):
            call()
    assert fit.summary()["map"].isna().all()
    assert fit.summary()["mle"]["shape"] == pytest.approx(2.924524, abs=1e-5)
    assert "no search was made" in fit.diagnose()
    assert fit.predictive_check().attrs["pvalue"] > 0.05
    assert not hasattr(fit.to_arviz(), "prior")
    assert len(bl.compare({"own": fit, "default": field.sample(seed=1)})) == 2


def test_a_trace_from_another_model_is_refused(shared):
    field, _, trace = shared
    for other in (
        bl.Model(BASE, "loglogistic"),
        bl.Model(BASE.assign(time=BASE["time"] * 1.001), "weibull"),
        bl.Model(BASE, "weibull", cure=True),
    ):
        with pytest.raises(bl.ModelError, match="from another model"):
            other.from_pymc(trace, "field")
    with pytest.raises(bl.ModelError, match="from another model"):
        field.from_pymc(trace, "rig")
    with pytest.raises(bl.ModelError, match=r"name='(field|rig)' or name="):
        field.from_pymc(trace)
    with pytest.raises(bl.ModelError, match=r"what pm\.sample returns"):
        field.from_pymc({"scale": [1.0]})


def test_a_trace_that_cannot_show_its_origin():
    import xarray

    model = bl.Model(BASE, "weibull")
    values = np.random.default_rng(0).lognormal(1, 0.1, (2, 4, 500))
    posterior = xarray.Dataset(
        {n: (("chain", "draw"), v) for n, v in zip(["scale", "shape"], values, strict=True)}
    )
    with pytest.warns(bl.FitWarning, match="nothing shows"):
        assert len(model.from_pymc(library_versions.container({"posterior": posterior})).draws()) == 2000
    with pytest.raises(bl.ModelError, match="not sampled from one that to_pymc built"):
        model.from_pymc(
            library_versions.container({"posterior": posterior, "observed_data": xarray.Dataset({"t": 1.0})})
        )
    with pytest.raises(bl.ModelError, match="no variable 'shape'"):
        model.from_pymc(library_versions.container({"posterior": posterior[["scale"]]}))


def test_a_covariate_measured_with_error():
    # Rows that are alike in the data have their own true values.
    data = weibull_regression(6).iloc[[0, 0, 1, 2, 3]].assign(count=[1, 2, 1, 1, 1])
    true_x = np.linspace(-1, 1, 5)
    with pm.Model() as built:
        a, b, x = pm.Normal("a"), pm.Normal("b"), pm.Normal("true_x", shape=5)
        given = {"Intercept": a, "x": b, "scale": pm.math.exp(a + b * x)}
        assert bl.Model(data, "weibull", formula="x").to_pymc(given) is built
    assert [variable.name for variable in built.free_RVs] == ["a", "b", "true_x", "log_shape"]
    assert {"Intercept", "x"} <= built.named_vars.keys()
    expected = bl.Model(data.assign(x=true_x), "weibull", formula="x").loglik(
        {"Intercept": 2, "x": 0.5, "shape": 1}
    )
    assert datalogp(built, a=2.0, b=0.5, true_x=true_x, log_shape=0.0) == pytest.approx(expected)


def test_own_group_effects():
    model, effects = regression(formula="1 + (1 | g)"), np.array([0.1, -0.2, 0.3])
    with pm.Model() as built:
        spread = pm.HalfNormal("spread")
        model.to_pymc({"sd(g)": spread, "g_effect": pm.StudentT("own", nu=3, sigma=spread, shape=3)})
    params = {"Intercept": 2, "shape": 1, "sd(g)": 1} | dict(
        zip(["g[A]", "g[B]", "g[C]"], effects, strict=True)
    )
    found = datalogp(built, spread_log__=0.0, own=effects, Intercept=2.0, log_shape=0.0)
    assert found == pytest.approx(model.loglik(params))


def test_own_group_effects_cast_doubt_on_new_groups():
    model = regression(formula="1 + (1 | g)")
    trace = with_doubts(model.sample, 100, method="laplace", seed=1).idata
    assert not [text for text in with_doubts(model.from_pymc, trace).warnings if "new group" in text]
    del trace["posterior"]["g_effect_standard"]
    assert [text for text in with_doubts(model.from_pymc, trace).warnings if "own g_effect" in text]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (lambda: {"shap": pm.HalfNormal("k")}, "Did you mean 'shape'"),
        (lambda: {"scale": pm.HalfNormal("k")}, "is fixed"),
        (lambda: {"shape": pm.HalfNormal("k", shape=3)}, "one for each of the 12 rows"),
        (lambda: {"shape": pm.HalfNormal.dist()}, "not a variable of the open model"),
        (lambda: {"shape": bl.Prior("HalfNormal", sigma=1)}, r"Model\(priors=\)"),
        (lambda: dict.fromkeys([], pm.HalfNormal("shape")), "pass it in parameters="),
    ],
)
def test_wrong_parameters(parameters, message):
    with pm.Model(), pytest.raises(bl.ModelError, match=message):
        bl.Model(BASE, "weibull", fixed={"scale": 5}).to_pymc(parameters())
