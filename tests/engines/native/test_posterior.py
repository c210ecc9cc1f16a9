"""The sampler against exact answers, and across modes."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats
from studies import BASE, WEANING, sample, weibull_regression, with_doubts

import bayeslife as bl
from bayeslife._engines.native import sampling
from bayeslife._engines.native.nuts import Effort
from bayeslife._optimisation import peaks


def assert_trustworthy(fit):
    summary = fit.summary()
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() >= 400
    assert not np.asarray(fit.idata.sample_stats["diverging"]).any()


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_the_conjugate_exponential(method):
    fit = sample(
        BASE, "exponential", priors={"scale": bl.Prior("InverseGamma", alpha=30, beta=200)}, method=method
    )
    a, b = 30 + 9, 200 + BASE["time"].sum()
    assert stats.kstest(fit.draws()["scale"], stats.invgamma(a, scale=b).cdf).statistic < 0.05
    evidence = 30 * np.log(200) - special.gammaln(30) + special.gammaln(a) - a * np.log(b)
    assert fit.log_marginal_likelihood == pytest.approx(evidence, abs=0.03)
    assert fit.map.params["scale"] == pytest.approx(b / (a + 1), rel=1e-6)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (bl.Prior("Uniform", lower=1, upper=2.5), stats.uniform(1, 1.5)),
        (bl.Prior("Normal", mu=1, sigma=2), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (bl.Prior("TruncatedNormal", mu=2, sigma=1, lower=1.5), stats.truncnorm(-0.5, np.inf, 2, 1)),
        (bl.Prior("Gamma", mu=2, sigma=1), stats.gamma(4, scale=0.5)),
    ],
)
def test_priors_with_bounds_against_quadrature(prior, law):
    model = bl.Model(BASE, "weibull", priors={"shape": prior}, fixed={"scale": 6.5})
    shapes = np.linspace(law.ppf(1e-9), min(law.isf(1e-9), 10), 400)
    joint = law.pdf(shapes) * np.exp([model.loglik({"shape": shape}) for shape in shapes])
    evidence = integrate.simpson(joint, x=shapes)
    fit = with_doubts(model.sample, seed=1, progressbar=False)
    assert fit.log_marginal_likelihood == pytest.approx(np.log(evidence), abs=0.03)
    assert fit.draws()["shape"].mean() == pytest.approx(
        integrate.simpson(joint * shapes, x=shapes) / evidence, abs=0.06
    )
    assert fit.map.params["shape"] == pytest.approx(shapes[joint.argmax()], abs=0.02)
    simulated = model.prior_predictive(draws=2000, seed=1)["parameters"].sel(parameter="shape")
    assert stats.kstest(simulated, law.cdf).statistic < 0.05


def test_straightened_coordinates_against_a_grid():
    """Heavy censoring makes the sampler move in a quantile and a spread; the posterior must not change."""
    data = bl.datasets.load("bearing_cage")
    fit = sample(
        data,
        "weibull",
        priors={
            "scale": bl.Prior("LogNormal", mu=9, sigma=2),
            "shape": bl.Prior("LogNormal", mu=0.5, sigma=1),
        },
    )
    log_scale, log_shape = np.linspace(6.5, 20, 700)[:, None, None], np.linspace(-1.5, 2.2, 300)[:, None]
    law = stats.weibull_min(np.exp(log_shape), scale=np.exp(log_scale))
    loglik = (
        np.where(data["event"], law.logpdf(data["time"]), law.logsf(data["time"])) @ data["count"].to_numpy()
    )
    joint = np.exp(
        loglik + (stats.norm(9, 2).logpdf(log_scale) + stats.norm(0.5, 1).logpdf(log_shape))[..., 0]
    )
    assert fit.log_marginal_likelihood == pytest.approx(
        np.log(joint.sum() * 13.5 / 699 * 3.7 / 299), abs=0.03
    )
    assert np.log(fit.draws()["scale"]).mean() == pytest.approx(
        (joint * log_scale[..., 0]).sum() / joint.sum(), abs=0.08
    )


def test_a_bounded_prior_on_a_coefficient():
    fit = with_doubts(
        sample,
        weibull_regression(100),
        "weibull",
        formula="x + g",
        priors={"x": bl.Prior("Uniform", lower=0, upper=0.3)},
    )
    assert fit.draws()["x"].between(0, 0.3).all()
    assert fit.mle.params["x"] > 0.3
    assert (fit.map.status, fit.map.params["x"]) == ("boundary", pytest.approx(0.3))
    assert_trustworthy(fit)


@pytest.mark.parametrize(
    ("mu", "sigma", "share", "intercept", "evidence"),
    [(0, 1.5, 0.013, 3.010, -3403.52), (-1, 1, 0.284, 2.653, -3405.81)],
)
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("hops", [False, True])
def test_both_modes_of_the_weaning_regression_get_their_mass(
    mu, sigma, share, intercept, evidence, seed, hops, monkeypatch
):
    if hops:
        monkeypatch.setattr(sampling, "_MANY_ROWS", 0)
    data = bl.datasets.load("weaning").assign(
        black=lambda d: d["race"] == "black", white=lambda d: d["race"] == "white"
    )
    priors = dict.fromkeys(["black", "white", "smoke", "poverty"], bl.Prior("Normal", mu=0, sigma=1)) | {
        "Intercept": bl.Prior("Normal", mu=2.5, sigma=2),
        "shape": bl.Prior("LogNormal", mu=0, sigma=1),
        "lambda3": bl.Prior("LogNormal", mu=0, sigma=1.5),
        "lambda4": bl.Prior("LogNormal", mu=mu, sigma=sigma),
    }
    fit = sample(
        data, "uw_gl", **WEANING | {"formula": "black + white + smoke + poverty"}, priors=priors, seed=seed
    )
    is_minor = np.asarray(fit.idata.posterior["lambda4"]) < 1
    assert is_minor.mean() == pytest.approx(share, abs=0.04)
    assert is_minor.any(axis=1).all()
    assert fit.modes["weight"].tolist() == pytest.approx([1 - share, share], abs=0.02)
    assert fit.draws()["Intercept"].mean() == pytest.approx(intercept, abs=0.05)
    assert fit.log_marginal_likelihood == pytest.approx(evidence, abs=0.1)
    assert "2 modes" in repr(fit.summary())
    assert_trustworthy(fit)


@pytest.mark.parametrize(
    ("data", "family", "threshold"),
    [
        ("aarset", "idub", False),
        ("head_neck", "idub", False),
        ("kevlar", "uw_gl", False),
        ("pike_rats", "weibull", True),
        ("old_faithful_222", "ull_gl", False),
    ],
)
def test_ridges_and_walls_sample_well_at_default_settings(data, family, threshold):
    fit = with_doubts(sample, bl.datasets.load(data), family, threshold=threshold)
    assert_trustworthy(fit)
    assert fit.mle.status != "converged" or fit.mle.loglik - fit.map.loglik < 2


def test_a_seed_repeats_a_fit():
    one = sample(BASE, "weibull", seed=None)
    assert sample(BASE, "weibull", seed=one.seed).draws().equals(one.draws())
    assert not sample(BASE, "weibull", seed=one.seed + 1).draws().equals(one.draws())


def test_what_still_fails_is_a_warning_that_says_what_to_do(monkeypatch):
    monkeypatch.setattr(sampling, "_RETRIES", (sampling._Retry(Effort(0.05, 100, 1)),))
    for name in ("_FIRST", "_SECOND"):
        monkeypatch.setattr(sampling, name, Effort(0.05, 100, 1))
    with pytest.warns(bl.FitWarning) as caught:
        fit = sample(bl.datasets.load("head_neck"), "idub")
    assert any("diverged" in str(w.message) and "Give tighter priors" in str(w.message) for w in caught)
    assert "diverged" in fit.diagnose()
    assert fit.sampler["runs"] > 1


def test_too_few_draws_are_a_warning():
    assert any(
        "Ask for more draws" in text
        for text in with_doubts(sample, BASE, "weibull", draws=50, chains=2).warnings
    )


def test_laplace_matches_nuts_on_ample_data_and_warns_on_little():
    data = weibull_regression(2500)
    quick, exact = (sample(data, "weibull", formula="x + g", method=method) for method in ("laplace", "nuts"))
    assert quick.sampler["pareto_k"] < 0.7
    assert ((quick.draws().mean() - exact.draws().mean()).abs() < 0.1 * exact.draws().std()).all()
    assert quick.draws().std().to_numpy() == pytest.approx(exact.draws().std().to_numpy(), rel=0.08)
    # Two rows a group leave a funnel, whose Pareto k is about 1.
    pairs = bl.datasets.load("kidney_catheter")
    poor = with_doubts(sample, pairs, "weibull", formula="female + (1 | patient)", method="laplace")
    assert any("Laplace approximation is poor" in text for text in poor.warnings)


@pytest.mark.parametrize(
    "arguments", [{"draws": 0}, {"chains": 1.5}, {"seed": -1}, {"method": "nut"}, {"target_accept": 1}]
)
def test_bad_sampler_settings_are_named(arguments):
    with pytest.raises(bl.ModelError, match=next(iter(arguments))):
        sample(BASE, "weibull", **arguments)


def test_the_first_compilation_can_happen_in_several_threads_at_once():
    script = """
import bayeslife as bl
data = bl.datasets.load("weaning")
print(bl.Model(data, "uw_gl", time="weeks", event="weaned", formula="race + mother_age").map().status)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "converged"


def test_a_wide_design_samples_around_its_mle():
    data, formula = weibull_regression(600).assign(site=np.arange(600) % 20), "x + C(site)"
    # The default prior would shrink the sites' slopes.
    slopes = bl.Model(data, "weibull", formula=formula).mle().params.index[1:-1]
    priors = dict.fromkeys(slopes, bl.Prior("Normal", mu=0, sigma=10))
    fit = sample(data, "weibull", formula=formula, priors=priors, draws=500)
    assert ((fit.draws().median() - fit.mle.params).abs() < fit.mle.se).all()
    assert fit.draws().std().to_numpy() == pytest.approx(fit.mle.se.to_numpy(), rel=0.15)


def test_a_sparse_map_for_many_groups_leaves_the_posterior_unchanged(monkeypatch):
    data = weibull_regression(150)
    dense = sample(data, "weibull", formula="x + (1 | g)")
    monkeypatch.setattr(peaks, "_MOST_DENSE", 0)
    sparse = sample(data, "weibull", formula="x + (1 | g)")
    assert ((sparse.draws().median() - dense.draws().median()).abs() < 0.15 * dense.draws().std()).all()
    assert sparse.log_marginal_likelihood == pytest.approx(dense.log_marginal_likelihood, abs=0.1)
