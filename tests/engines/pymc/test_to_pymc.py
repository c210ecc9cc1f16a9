"""`to_pymc()` is an ordinary model, with the density that the native sampler runs on."""

from contextlib import nullcontext

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc_cases import INTERVALS, MODELS, QUIET, UNCOMPILED, every_model, uncompiled  # noqa: F401
from pytensor.graph import rewrite_graph
from scipy import stats
from studies import BASE, sample, weibull_regression

import bayeslife as bl
from bayeslife._engines.pymc.variables import free_values
from bayeslife._maths.ops import NUMPY
from bayeslife._support import library_versions

pytestmark = pytest.mark.usefixtures("uncompiled")


def quick_fit(model, draws=8):
    with pytest.warns(bl.FitWarning):
        return model.sample(draws, chains=1, seed=1, tune=50)


@every_model
def test_it_has_the_likelihood_and_prior_of_a_fit(name):
    model = MODELS[name]()
    fit, built = quick_fit(model), model.to_pymc()
    is_weighted = model._specification.observations.is_weighted
    with pytest.warns(bl.FitWarning, match="multiplied by its weight") if is_weighted else nullcontext():
        ours = fit.idata
    assert {variable.name for variable in built.free_RVs} <= set(ours.posterior.data_vars)
    assert [variable.name for variable in built.observed_RVs] == ["lifetime"]
    np.testing.assert_array_equal(built.rvs_to_values[built["lifetime"]].data, ours.observed_data["lifetime"])

    options = {"model": built, "extend_inferencedata": False, "progressbar": False}
    pointwise = pm.compute_log_likelihood(ours, **options)["lifetime"]
    assert pointwise.shape == (1, 8, model._specification.observations.n_units)
    np.testing.assert_allclose(pointwise, ours.log_likelihood["lifetime"], rtol=1e-9)
    for variable, logp in pm.stats.compute_log_prior(ours, **options).items():
        if not variable.endswith("_standard"):
            np.testing.assert_allclose(logp, ours.log_prior[variable], rtol=1e-8, err_msg=variable)
    derived = pm.compute_deterministics(ours.posterior, model=built, progressbar=False)
    for variable in set(derived.data_vars) & set(ours.posterior.data_vars):
        np.testing.assert_allclose(derived[variable], ours.posterior[variable], rtol=1e-8, err_msg=variable)


@every_model
def test_its_whole_density_is_the_samplers_and_has_a_gradient(name):
    model = MODELS[name]()
    specification, built = model._specification, model.to_pymc()
    layout, priors = specification.layout, specification.priors
    # As the samplers do, since it was a rewrite before the gradient that once broke it.
    logp = rewrite_graph(built.logp(jacobian=False), include=["canonicalize", "stabilize"])
    function = built.compile_fn(
        [logp, *pt.grad(logp, built.value_vars)], inputs=built.value_vars, mode=UNCOMPILED
    )
    reported = layout.report(0.2 * np.random.default_rng(0).standard_normal((2, layout.n_free)))
    values, gaps = free_values(specification, reported), []
    for row, vector in enumerate(reported):
        point = {}
        for variable in built.free_RVs:
            value, transform = pt.as_tensor(values[variable.name][row]), built.rvs_to_transforms[variable]
            moved = transform.forward(value, *variable.owner.inputs) if transform else value
            point[built.rvs_to_values[variable].name] = moved.eval(mode="FAST_COMPILE")
        height, *slopes = function(point)
        effects = sum(-0.5 * np.square(v[row]).sum() for n, v in values.items() if n.endswith("_standard"))
        loglik = model.loglik(dict(zip(layout.names, vector, strict=True)))
        gaps.append(height - loglik - priors.logp(NUMPY, list(layout.relink(vector))) - effects)
    # PyMC's slopes are on the user's scale and the sampler's are whitened, which is a constant factor.
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-7)
    up, down = (function({n: v + step for n, v in point.items()})[0] for step in (1e-6, -1e-6))
    assert sum(np.sum(slope) for slope in slopes) == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", ["left", "mixed", "modes", "right-truncated", "spells"])
def test_predictive_draws_are_those_of_the_fit(name):
    model = MODELS[name]()
    fit = quick_fit(model, 150)
    theirs = pm.sample_posterior_predictive(fit.idata, model.to_pymc(), **QUIET).posterior_predictive[
        "lifetime"
    ]
    ours = fit.to_arviz().posterior_predictive["lifetime"]
    assert theirs.dims == ours.dims == ("chain", "draw", "observation")
    shares = [(draws.values < np.median(ours)).mean(axis=-1) for draws in (theirs, ours)]
    assert float(shares[0].mean()) == pytest.approx(shares[1].mean(), abs=4 * shares[1].std() / np.sqrt(75))


def test_predictive_draws_come_from_the_posterior():
    model = bl.Model(bl.datasets.load("guinea_pigs_72"), "weibull")
    draws = pm.sample_posterior_predictive(model.sample(250, seed=1).idata, model.to_pymc(), **QUIET)
    limits = np.quantile(draws.posterior_predictive["lifetime"], [0.05, 0.95])
    assert limits == pytest.approx([12, 249], rel=0.1)


def test_units_that_failed_could_have_been_censored():
    data = bl.datasets.load("generator_fans")
    model = bl.Model(data, "weibull")
    fit, built = model.sample(250, seed=1), model.to_pymc()
    assert type(built["lifetime"].owner.op).__name__ == "CensoredRV"
    ages = pm.sample_posterior_predictive(fit.idata, built, **QUIET).posterior_predictive["lifetime"]
    failures = (~np.isin(ages, data["time"][data["event"] == 0])).sum(axis=-1).mean()
    assert failures == pytest.approx(
        fit.posterior_predictive(2000)["event"].values.sum(axis=1).mean(), abs=0.6
    )


def test_loo_of_truncated_data_is_the_fits():
    model = bl.Model(BASE.assign(entry=1.5), "weibull")
    fit = model.sample(seed=1, log_likelihood=False)
    trace = fit.idata
    pm.compute_log_likelihood(trace, model=model.to_pymc(), progressbar=False)
    loo = library_versions.arviz().loo(trace)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(fit.loo().elpd, abs=0.05)


def test_find_map_agrees():
    model = bl.Model(
        INTERVALS.assign(entry=0.5), "weibull", priors={"shape": bl.Prior("LogNormal", mu=0, sigma=1)}
    )
    found = pm.find_MAP(model=model.to_pymc(), progressbar=False)
    assert [found["scale"], found["shape"]] == pytest.approx(model.map().params.tolist(), rel=1e-4)


def test_group_effects_have_a_named_dimension():
    built = bl.Model(weibull_regression(30), "weibull", formula="x + (1 | g)").to_pymc()
    assert built.coords["g_level"] == ("A", "B", "C")
    assert built.named_vars_to_dims["g_effect"] == ("g_level",)


def test_huge_counts_become_weights(monkeypatch):
    monkeypatch.setattr("bayeslife._engines.pymc.observed._MOST_UNITS", 100)
    built = bl.Model(bl.datasets.load("bearing_cage"), "weibull").to_pymc()
    assert len(built.coords["observation"]) == 25
    point = {"log_scale": np.log(11792.18), "log_shape": np.log(2.035319)}
    assert built.compile_fn(built.datalogp)(point) == pytest.approx(-76.436896, abs=1e-5)
    assert pm.draw(built["lifetime"], random_seed=1).shape == (25,)


def test_the_density_of_other_records_is_refused():
    with pytest.raises(bl.ModelError, match="only at the recorded ages"):
        pm.logp(MODELS["intervals"]().to_pymc()["lifetime"], [1.0, 2.0, 3.0])


def test_names_that_pymc_forbids_are_adjusted():
    data = weibull_regression(40).rename(columns={"x": "km/h"})
    assert "km_over_h" in bl.Model(data, "weibull", formula="`km/h`").to_pymc().named_vars
    fit = sample(data, "weibull", formula="`km/h`")
    assert "km_over_h" in fit.idata.posterior
    assert "km/h" in fit.draws()


def test_pymc_draws_pooled_slopes_from_their_prior():
    model = MODELS["categories"]()
    theirs, ours = (
        pm.sample_prior_predictive(400, model.to_pymc(), ["g[T.B]"], 1).prior,
        model.prior_draws(seed=1),
    )
    assert stats.ks_2samp(theirs["g[T.B]"][0], ours["g[T.B]"]).pvalue > 0.001


def test_it_pickles_for_chains_in_other_processes():
    cloudpickle = pytest.importorskip("cloudpickle")
    built = MODELS["life table"]().to_pymc()
    point, copy = built.initial_point(), cloudpickle.loads(cloudpickle.dumps(built))
    assert copy.compile_logp()(point) == built.compile_logp()(point) < 0
