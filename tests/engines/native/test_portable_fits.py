"""A few whole fits against answers from elsewhere. `.ci/aarch64` runs them on that processor too."""

import numpy as np
import pytest
from scipy import special, stats
from studies import BASE, GBSG, NODES, mixed_observations, sample, weibull_regression

import bayeslife as bl
from bayeslife._engines.native.density import CompiledPosterior
from bayeslife._model import likelihood, pointwise
from bayeslife._optimisation.peaks import Peaks
from bayeslife._posterior.density import Posterior


def test_a_conjugate_posterior():
    prior = bl.Prior("InverseGamma", alpha=30, beta=200)
    fit = sample(BASE, "exponential", priors={"scale": prior}, engine="native")
    a, b = 30 + 9, 200 + BASE["time"].sum()
    assert stats.kstest(fit.draws()["scale"], stats.invgamma(a, scale=b).cdf).statistic < 0.05
    evidence = 30 * np.log(200) - special.gammaln(30) + special.gammaln(a) - a * np.log(b)
    assert fit.log_marginal_likelihood == pytest.approx(evidence, abs=0.03)


def test_a_gamma_regression():
    data = GBSG[::3]
    fit = sample(data, "gamma", formula=NODES, engine="native", draws=500)
    intercept, hormon, nodes, shape = fit.mle.params
    law = stats.gamma(
        shape, scale=np.exp(intercept + hormon * data["hormon"] + nodes * np.log(data["nodes"]))
    )
    loglik = np.where(data["event"], law.logpdf(data["time"]), law.logsf(data["time"])).sum()
    assert fit.mle.loglik == pytest.approx(loglik, abs=1e-9)
    assert ((fit.draws().median() - fit.mle.params).abs() < fit.mle.se).all()


def test_the_published_uw_gl_fit():
    assert bl.Model(bl.datasets.load("kevlar"), "uw_gl").mle().loglik == pytest.approx(-98.572, abs=1e-3)


MODELS = {
    "all kinds of row": (mixed_observations(), "generalized_gamma", {"formula": "x"}),
    "two formulas": (mixed_observations(), "beta_half_cauchy", {"formula": "x", "ancillary": {"a": "x"}}),
    "blocks and groups": (weibull_regression(700), "lognormal", {"formula": "x + (1 + x | g)"}),
    "a fixed shape": (weibull_regression(129), "weibull", {"formula": "g", "fixed": {"shape": 2}}),
    "exposure": (
        bl.datasets.load("stanford_heart"),
        "weibull",
        {"id": "patient", "formula": "age + transplant"},
    ),
    "life table": (
        GBSG.assign(sex="female"),
        "weibull",
        {"background": bl.datasets.load("us_life_table_2010"), "age": "age"},
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_compiled_likelihoods_match_numpy(name):
    data, family, arguments = MODELS[name]
    specification = bl.Model(data, family, **arguments)._specification
    modes = Peaks(specification, None, CompiledPosterior)
    posterior, rows = modes.posterior, specification.rows
    points = modes.ends[0].point + 0.1 * np.random.default_rng(0).normal(
        size=(70, specification.layout.n_free)
    )
    (value, gradient), expected = posterior.density()(points[:4]), Posterior.density(posterior)(points[:4])
    np.testing.assert_allclose(value, expected[0], rtol=1e-12)
    np.testing.assert_allclose(gradient, expected[1], rtol=1e-6, atol=1e-6)
    reported = posterior.coordinates.report(points)
    np.testing.assert_allclose(
        pointwise.by_row(rows, reported).T, likelihood.pointwise(rows, reported), 1e-9, 1e-12
    )
