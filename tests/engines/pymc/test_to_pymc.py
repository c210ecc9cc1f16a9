"""`to_pymc()` is an ordinary model, with the density that the sampler runs on."""

import numpy as np
import pymc as pm
import pytest
from studies import BASE, mixed_observations, sample, weibull_regression

import bayeslife as bl
from bayeslife._engines.native.density import CompiledPosterior
from bayeslife._search.coordinates import Coordinates

PRIORS = {
    "Intercept": bl.Prior("Normal", mu=1, sigma=2),
    "x": bl.Prior("Laplace", mu=0, b=1),
    "shape": bl.Prior("Normal", mu=1, sigma=1),
    "threshold": bl.Prior("Exponential", lam=1),
}
MODELS = {
    "mixed": lambda: bl.Model(mixed_observations(25), "uw_gl", formula="x"),
    "given priors": lambda: bl.Model(
        mixed_observations(25), "gamma", formula="x", threshold=True, priors=PRIORS
    ),
    "categories": lambda: bl.Model(weibull_regression(25), "arctangent", formula="x * g", fixed={"x": 0.4}),
    "cure and shape": lambda: bl.Model(weibull_regression(25), "weibull", cure="x", ancillary={"shape": "g"}),
    "modes": lambda: bl.Model(
        bl.datasets.load("shock_absorber"), {"M1": "weibull", "M2": "lognormal"}, mode="mode"
    ),
}


def evaluate(model, outputs, point):
    outputs = model.replace_rvs_by_values(outputs)
    return model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")(
        point
    )


@pytest.mark.parametrize("name", MODELS)
def test_it_has_the_samplers_density(name):
    model = MODELS[name]()
    specification, built = model._specification, model.to_pymc()
    layout, coordinates = specification.layout, Coordinates(specification.priors)
    point = {v.name: np.float64(0.1 * (i + 1)) for i, v in enumerate(built.value_vars)}
    *values, datalogp, logp = evaluate(
        built, [*(built[n] for n in layout.free_names), built.datalogp, built.logp(jacobian=False)], point
    )
    params = dict(zip(layout.free_names, map(float, values), strict=True))
    assert datalogp == pytest.approx(model.loglik(params), rel=1e-9)
    place = coordinates.place(layout.standardize(specification.vector(params)[None]))
    [compiled], _ = CompiledPosterior(coordinates, specification.rows).density(jacobian=False)(place)
    # PyMC's slopes are on the user's scale and the sampler's are whitened, which is a constant factor.
    whitening = sum(np.log(t.weights[t.position]) for t in specification.priors.terms)
    assert logp == pytest.approx(compiled + whitening, rel=1e-7)


def test_group_effects_have_a_named_dimension():
    model = bl.Model(weibull_regression(30), "weibull", formula="x + (1 | g)")
    built = model.to_pymc()
    assert built.coords["g_level"] == ("A", "B", "C")
    point = {v.name: np.full((3,) * v.ndim, 0.3) for v in built.value_vars}
    names = ["Intercept", "x", "shape", "sd(g)"]
    *values, effects, datalogp = evaluate(
        built, [*(built[n] for n in names), built["g_effect"], built.datalogp], point
    )
    params = dict(zip([*names, "g[A]", "g[B]", "g[C]"], [*values, *effects], strict=True))
    assert datalogp == pytest.approx(model.loglik(params))


def test_huge_counts_become_weights(monkeypatch):
    monkeypatch.setattr("bayeslife._engines.pymc.model._MOST_UNITS", 100)
    model = bl.Model(bl.datasets.load("bearing_cage"), "weibull")
    built = model.to_pymc()
    assert len(built.coords["observation"]) == 25
    [datalogp] = evaluate(
        built, [built.datalogp], {"log_scale": np.log(11792.18), "log_shape": np.log(2.035319)}
    )
    assert datalogp == pytest.approx(-76.436896, abs=1e-5)


def test_pymcs_own_tools_work_on_it():
    model = bl.Model(BASE, "weibull", priors={"shape": bl.Prior("LogNormal", mu=0, sigma=1)})
    with model.to_pymc() as built:
        assert type(built["lifetime"].owner.op).__name__ == "CensoredRV"
        found = pm.find_MAP(progressbar=False)
        trace = pm.sample(
            400,
            tune=300,
            chains=2,
            cores=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    assert [found["scale"], found["shape"]] == pytest.approx(model.map().params.tolist(), rel=1e-4)
    ours = model.sample(seed=1, progressbar=False).draws()["shape"]
    assert float(trace.posterior["shape"].mean()) == pytest.approx(ours.mean(), abs=0.25 * ours.std())
    lifetimes = predicted.posterior_predictive["lifetime"]
    assert lifetimes.dims == ("chain", "draw", "observation")
    assert float(lifetimes[..., 6].max()) == 4


def test_names_that_pymc_forbids_are_adjusted():
    data = weibull_regression(40).rename(columns={"x": "km/h"})
    assert "km_over_h" in bl.Model(data, "weibull", formula="`km/h`").to_pymc().named_vars
    fit = sample(data, "weibull", formula="`km/h`")
    assert "km_over_h" in fit.idata.posterior
    assert "km/h" in fit.draws()
