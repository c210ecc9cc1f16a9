"""Priors: any PyMC distribution, and the defaults."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from studies import BASE, sample, weibull_regression

import bayeslife as bl
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace

PRIORS = [
    ("Normal", {"mu": 1, "sigma": 2}), ("Normal", {"mu": 1, "tau": 2}), ("StudentT", {"nu": 3, "mu": 1, "sigma": 2}),
    ("HalfNormal", {"sigma": 2}), ("Logistic", {"mu": 1, "s": 2}), ("LogNormal", {"mu": -1, "sigma": 1}),
    ("Gamma", {"alpha": 2, "beta": 3}), ("InverseGamma", {"mu": 2, "sigma": 1}), ("Exponential", {"lam": 2}),
    ("Beta", {"alpha": 2, "beta": 3}), ("Uniform", {"lower": 0.1, "upper": 2}), ("Cauchy", {"alpha": 0, "beta": 2}),
    ("HalfCauchy", {"beta": 2}), ("HalfStudentT", {"nu": 4, "sigma": 2}), ("Laplace", {"mu": 0, "b": 2}),
    ("Weibull", {"alpha": 2, "beta": 3}), ("TruncatedNormal", {"mu": 1, "sigma": 1, "lower": 0.1, "upper": 3}),
    ("LogitNormal", {"mu": 0, "sigma": 1}), ("Gumbel", {"mu": 0, "beta": 1}), ("Wald", {"mu": 1, "lam": 2}),
    ("Pareto", {"alpha": 2, "m": 0.1}), ("Triangular", {"lower": 0, "c": 0.5, "upper": 2}),
    ("SkewNormal", {"mu": 0, "sigma": 1, "alpha": 2}), ("Kumaraswamy", {"a": 2, "b": 3}),
]  # fmt: skip


@pytest.mark.parametrize(("name", "arguments"), PRIORS)
def test_a_prior_has_pymcs_density(name, arguments):
    prior, xp, x = bl.Prior(name, **arguments), Trace(), np.array([0.2, 0.6, 0.9])
    [value] = xp.inputs(1)
    logp = prior._logp(xp, value)
    program = Program(xp, [value], [logp, *xp.gradient(logp, [value])])
    expected = pm.logp(getattr(pm, name).dist(**{k: np.float64(v) for k, v in arguments.items()}), x)
    assert program(x)[0] == pytest.approx(expected.eval(mode="FAST_COMPILE"), rel=1e-6)
    assert program(x)[1] == pytest.approx((program(x + 1e-6)[0] - program(x - 1e-6)[0]) / 2e-6, abs=1e-6)
    low, high = prior._support
    assert low == arguments.get("lower", arguments.get("m", low)) < x[0]
    assert high == arguments.get("upper", high) > x[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": {"shap": bl.Prior("Exponential", lam=1)}}, "Did you mean 'shape'"),
        ({"priors": {"shape": bl.Prior("Lognormall", mu=0)}}, "Did you mean"),
        ({"priors": {"shape": bl.Prior("LogNormal", mean=0)}}, "does not accept"),
        ({"priors": {"shape": bl.Prior("LogNormal", mu=0, sigma=-1)}}, "sigma > 0"),
        ({"priors": {"shape": bl.Prior("Flat")}}, "proper"),
        ({"priors": {"shape": bl.Prior("Uniform", lower=-2, upper=-1)}}, "outside the possible range"),
        ({"priors": {"shape": "LogNormal"}}, "must be a bl.Prior"),
        ({"priors": {"shape": bl.Prior("Exponential", lam=1)}, "fixed": {"shape": 2}}, "is fixed"),
        ({"priors": {"threshold": bl.Prior("Normal", mu=50, sigma=1)}, "threshold": True}, "almost no mass"),
        ({"fixed": {"shape": -1}}, "must be positive"),
        ({"fixed": {"threshold": 2}, "threshold": True}, "below the first failure"),
    ],
)
def test_a_bad_prior_or_fixed_value_is_refused_when_the_model_is_built(arguments, message):
    with pytest.raises(bl.ModelError, match=message):
        bl.Model(BASE, "weibull", **arguments)


def test_prior_draws_follow_the_priors_as_printed():
    data = weibull_regression(40)
    model = bl.Model(data, "weibull", formula="x + g", threshold=True)
    draws = model.prior_predictive(draws=3000, seed=1)["parameters"].to_pandas()
    for name in ("x", "g[T.B]", "g[T.C]"):
        assert draws[name].std() == pytest.approx(float(model.priors[name].split("sigma=")[1][:-1]), rel=0.05)
    centred = (
        draws["Intercept"]
        + draws["x"] * data["x"].mean()
        + sum(draws[f"g[T.{g}]"] * (data["g"] == g).mean() for g in "BC")
    )
    laws = [
        (centred, stats.t(3, np.log(data["time"]).mean(), 2.5)),
        (np.log(draws["shape"]), stats.norm(0, 1.5)),
        (special.logit(draws["threshold"] / data["time"][data["event"]].min()), stats.norm(0, 2)),
    ]
    assert all(stats.kstest(values, law.cdf).statistic < 0.04 for values, law in laws)


def test_priors_are_printed_with_the_fit():
    text = repr(sample(BASE, "weibull", priors={"shape": bl.Prior("LogNormal", mu=1, sigma=0.5)}))
    assert "shape ~ LogNormal(mu=1, sigma=0.5)" in text
    assert "log(scale) ~ StudentT" in text


def test_diagnose_tells_a_prior_that_decides_from_one_that_does_not():
    data = weibull_regression(200)
    assert "The data settle every parameter" in sample(data, "weibull").diagnose()
    tight = sample(BASE, "weibull", priors={"shape": bl.Prior("LogNormal", mu=1, sigma=0.02)})
    assert "The prior decides shape" in tight.diagnose()
    # Raising a normal's density to the power a divides its variance by a: a known sensitivity.
    z = np.linspace(-4, 4, 4001)
    p, q = stats.norm.cdf(z), stats.norm.cdf(z * 1.01**0.5)
    distance = np.sqrt((p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))).sum() / (p + q).sum())
    assert tight.sensitivity().loc["shape", "prior"] == pytest.approx(distance / np.log2(1.01), rel=0.25)
