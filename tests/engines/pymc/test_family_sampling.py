"""NUTS on the PyMC classes in a user's own model, against posteriors found by quadrature."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from bayeslife.distributions import BetaHalfCauchy, Gamma, UWeibullGL

pytestmark = pytest.mark.filterwarnings("error:Numba will use object mode")


def check_posterior(trace, loglik):
    """Compare the draws of log x, which has a standard normal prior."""
    log_x = np.linspace(-3, 3, 601)
    log_density = stats.norm.logpdf(log_x) + loglik(np.exp(log_x)[:, None]).sum(axis=1)
    weights = np.exp(log_density - log_density.max())
    mean = np.average(log_x, weights=weights)
    sd = np.sqrt(np.average((log_x - mean) ** 2, weights=weights))
    draws = np.log(trace.posterior["x"].values)
    assert draws.mean() == pytest.approx(mean, abs=0.25 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.2)
    assert not trace.sample_stats["diverging"].values.any()


def sample(sampler):
    options = {"chains": 2, "random_seed": 0, "progressbar": False, "compute_convergence_checks": False}
    return pm.sample(500, tune=400, nuts_sampler=sampler, cores=1, **options)


def test_censored_gamma_with_predictive_draws():
    lives = stats.gamma.rvs(2.5, scale=2, size=60, random_state=0)
    lower, upper = np.resize([-np.inf, 2.5], 60), np.resize([np.inf, 6, 4], 60)
    t = np.clip(lives, lower, upper)
    with pm.Model():
        pm.Censored("t", Gamma.dist(scale=2, shape=pm.LogNormal("x")), lower, upper, observed=t)
        trace = sample("pymc")
        prior = pm.sample_prior_predictive(50, random_seed=0).prior_predictive["t"].values
        posterior = pm.sample_posterior_predictive(trace, random_seed=0, progressbar=False)

    def loglik(x):
        life = stats.gamma(x, scale=2)
        return np.select([t == lower, t == upper], [life.logcdf(t), life.logsf(t)], life.logpdf(t))

    check_posterior(trace, loglik)
    assert np.all((prior >= lower) & (prior <= upper))
    assert posterior.posterior_predictive["t"].values.mean() == pytest.approx(t.mean(), rel=0.1)


def test_censored_beta_half_cauchy_with_nutpie():
    t = np.minimum(np.tan(np.pi / 2 * stats.beta.rvs(2, 1.5, size=60, random_state=0)), 3)
    with pm.Model():
        pm.Censored("t", BetaHalfCauchy.dist(scale=1, a=2, b=pm.LogNormal("x")), None, 3, observed=t)
        trace = sample("nutpie")
    g = stats.halfcauchy.cdf(t)
    check_posterior(trace, lambda x: np.where(t == 3, stats.beta.logsf(g, 2, x), stats.beta.logpdf(g, 2, x)))


def test_truncated_uw_gl():
    lives = stats.weibull_min.rvs(1.5, size=90, random_state=0)
    t = lives[lives > 0.5]
    with pm.Model():
        life = UWeibullGL.dist(scale=1, shape=1.5, lambda3=pm.LogNormal("x"), lambda4=0.8)
        pm.Truncated("t", life, lower=0.5, observed=t)
        trace = sample("pymc")

    def loglik(x):
        base = stats.weibull_min(1.5)
        density = base.pdf(t) * (x * base.cdf(t) ** (x - 1) + 0.8 * base.sf(t) ** -0.2)
        return np.log(density / (1 - base.cdf(0.5) ** x + base.sf(0.5) ** 0.8))

    check_posterior(trace, loglik)
