"""The default priors of slopes, the Gompertz, thresholds and shares, and the doubts about a prior's say."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from studies import BASE, sample, weibull_regression, with_doubts

import bayeslife as bl
from bayeslife._engines.pymc.free import free_variables
from bayeslife._maths.ops import NUMPY
from bayeslife._posterior.coordinates import Coordinates
from bayeslife._priors.shrinkage_prior import ShrinkagePrior
from bayeslife._workflow.model import specification_of_model

AGES = [61, 68, 72, 75, 77, 79, 81, 82, 84, 85, 87, 88, 90, 92, 95]
SHRINKAGE = ShrinkagePrior(((0,), (1, 2), (3,)), 2.0, (0.3, 1.0, 2.5), (0.6, 0.3, 0.1), n_relative=2)


def priors_of(*args, **kwargs):
    return specification_of_model(bl.Model(*args, **kwargs)).priors


def test_a_shrinkage_prior_is_a_mixture_of_multivariate_ts():
    u, spread = np.random.default_rng(0).standard_cauchy((20, 4)), 0.2
    parts = [
        np.log(chance)
        + sum(
            stats.multivariate_t.logpdf(
                u[:, g],
                shape=s**2 * np.eye(len(g)),
                df=2,
            )
            for g in SHRINKAGE.groups
        )
        for s, chance in zip([0.3 * spread, spread, 2.5], SHRINKAGE.probabilities, strict=True)
    ]
    assert SHRINKAGE.logp(NUMPY, u.T, np.log(spread)) == pytest.approx(special.logsumexp(parts, axis=0))


def test_a_shrinkage_priors_draws_have_its_density():
    u = SHRINKAGE.draw(np.random.default_rng(1), 50_000, np.log(0.5))
    # Weighted by any other density over the prior's, they average to 1.
    ratios = np.exp(
        sum(stats.norm.logpdf(x, 0, 0.3) for x in u.values()) - SHRINKAGE.logp(NUMPY, u, np.log(0.5))
    )
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))


def test_the_slopes_prior_ignores_units_origins_reference_levels_and_order():
    data = weibull_regression(40).assign(z=lambda d: d["x"] + np.sin(np.arange(40)))
    moved = data.assign(time=data["time"] * 1e3, x=data["x"] * 1e3 + 2e4)
    one = bl.Model(data, "weibull", formula="x * g + z + I(x**2)").map()
    other = bl.Model(moved, "weibull", formula="z + x * C(g, contr.treatment('C')) + I(x**2)").map()
    lives = [
        estimate.quantile(0.5, own)["estimate"].to_numpy() for estimate, own in ((one, data), (other, moved))
    ]
    assert lives[1] == pytest.approx(1e3 * lives[0], rel=1e-4)


def wide_study(seed, shape=1.5):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.standard_normal((100, 20))).add_prefix("x")
    life = np.exp(0.5 * x["x0"]) * rng.weibull(shape, 100)
    end = np.sort(life)[29]
    return x.assign(time=np.minimum(life, end), event=life <= end), " + ".join(x)


def test_twenty_covariates_and_thirty_failures_do_not_overstate_life():
    errors = {1: [], 3: []}
    for seed in range(6):
        data, formula = wide_study(seed)
        for edition, found in errors.items():
            fit = with_doubts(
                sample, data, "weibull", formula=formula, default_priors=edition, draws=250, chains=2
            )
            assert any("only 30 failures for 20 coefficients" in text for text in fit.warnings)
            draws = fit.draws()
            found.append(np.median(draws["Intercept"] + np.log(np.log(2)) * (1 / draws["shape"] - 1 / 1.5)))
    assert abs(np.mean(errors[3])) < np.log(1.25) < np.log(2) < np.mean(errors[1])


@pytest.mark.parametrize("family", ["lognormal", "weibull", "gamma"])
def test_a_strong_effect_stays_unshrunk_beside_idle_covariates(family):
    devices = bl.datasets.load("device_a")
    devices = devices.loc[devices.index.repeat(devices["count"])].assign(count=1)
    devices[["a", "b", "c"]] = np.random.default_rng(0).standard_normal((len(devices), 3))
    row = (
        sample(devices, family, formula="arrhenius(celsius) + a + b + c").summary().loc["arrhenius(celsius)"]
    )
    assert row["median"] == pytest.approx(row["mle"], abs=0.5 * row["mle_se"])


def test_three_early_failures_among_hundreds_do_not_understate_life():
    """With flat priors on log scale and log shape, the intervals for a test stopped at a failure are exact."""
    data = {"time": [1.0, 9, 30, 30], "event": [1, 1, 1, 0], "count": [1, 1, 1, 297]}
    wide = {"scale": bl.Prior("LogNormal", mu=0, sigma=100)}
    flat, old, new = (
        with_doubts(sample, data, "weibull", **arguments).draws()["scale"]
        for arguments in ({"priors": wide}, {"default_priors": 1}, {})
    )
    assert old.quantile(0.975) < flat.quantile(0.75) < new.quantile(0.975)


def test_a_gompertz_fit_to_human_ages_is_near_the_flat_priors():
    draws = sample(AGES, "gompertz").draws()
    rate = np.quantile(draws["shape"] / draws["scale"], [0.025, 0.5, 0.975])
    assert rate == pytest.approx([0.089, 0.137, 0.196], abs=0.01)


@pytest.mark.parametrize("rate", [0.25, 1.0])
def test_a_gompertz_maximum_is_found_however_narrow_the_ages(rate):
    ages = 100 + np.log(np.random.default_rng(0).standard_exponential(30)) / rate
    # So far from age 0, the Gompertz is the Gumbel distribution of minima.
    _, width = stats.gumbel_l.fit(ages)
    fit = sample(ages, "gompertz")
    assert fit.mle.status == "converged"
    assert fit.mle.params["shape"] / fit.mle.params["scale"] == pytest.approx(1 / width, rel=1e-4)
    # The MAP is within one standard error.
    assert fit.mle.loglik - fit.map.loglik < 0.5


def exponential_evidence(times, typical, threshold_prior):
    """The evidence for an exponential, with a threshold if it has a prior, by quadrature."""
    log_scale = np.log(typical) + np.linspace(-6, 6, 1201)[:, None]
    starts = np.linspace(0, times.min(), 801) if threshold_prior else np.zeros(1)
    joint = np.exp(-len(times) * log_scale - (times.sum() - len(times) * starts) / np.exp(log_scale))
    by_start = np.trapezoid(joint * stats.t.pdf(log_scale, 3, np.log(typical), 2.5), log_scale, axis=0)
    return np.log(
        np.trapezoid(by_start * threshold_prior(starts), starts) if threshold_prior else by_start[0]
    )


@pytest.mark.parametrize("is_given", [False, True])
def test_a_thresholds_evidence_and_loo_are_those_of_the_prior_as_given(is_given):
    times = np.sort(np.random.default_rng(2).exponential(100, 30))
    typical = stats.gmean(times)
    priors = {"threshold": bl.Prior("Uniform", lower=0, upper=100)} if is_given else None
    density = stats.uniform(0, 100).pdf if is_given else lambda x: 2 * stats.t.pdf(x, 3, 0, typical)
    fit = with_doubts(sample, times, "exponential", threshold=True, priors=priors)
    whole = exponential_evidence(times, typical, density)
    assert fit.log_marginal_likelihood == pytest.approx(whole, abs=0.03)
    assert whole < exponential_evidence(times, typical, None)
    exact = [whole - exponential_evidence(np.delete(times, i), typical, density) for i in range(3)]
    assert fit.loo().pointwise[:3] == pytest.approx(exact, abs=0.05)


def test_a_thresholds_prior_reaches_past_the_first_failure():
    thresholds = priors_of(BASE, "weibull", threshold=True).draw(np.random.default_rng(0), 3000)[:, -1]
    law = stats.t(3, 0, stats.gmean(BASE["time"]))
    assert stats.kstest(thresholds, lambda x: 2 * law.cdf(x) - 1).statistic < 0.03


def test_tied_first_failures_leave_a_threshold_a_posterior():
    fit = with_doubts(sample, [1, 1, 1, 2, 2, 3, 5, 8, 13, 30], "weibull", threshold=True)
    assert np.isfinite(fit.log_marginal_likelihood)
    assert fit.summary().loc["threshold", "ess_bulk"] > 400


def test_a_mixtures_shares_are_uniform_on_the_simplex():
    priors = priors_of(BASE, bl.mixture(["exponential", "lognormal", "weibull", "gamma"]))
    shares = priors.draw(np.random.default_rng(0), 4000)[:, -3:]
    for share in (*shares.T, 1 - shares.sum(axis=1)):
        assert stats.kstest(share, stats.beta(1, 3).cdf).statistic < 0.03


MODELS = {
    "slopes": lambda: bl.Model(weibull_regression(30), "weibull", formula="x + g", threshold=True),
    "gompertz": lambda: bl.Model(weibull_regression(30), "gompertz", formula="x + g", effect="hazard"),
    "two scales and a stress": lambda: bl.Model(
        weibull_regression(30).assign(z=np.sin(np.arange(30)), volts=np.resize([1.0, 2, 4], 30)),
        "lognormal",
        formula="x * g + log(volts) + z",
    ),
    "shares": lambda: bl.Model(BASE, bl.mixture(["exponential"] * 3)),
    "smoothed": lambda: bl.Model(BASE, bl.m_spline(4)),
}


@pytest.mark.parametrize("name", MODELS)
def test_pymcs_variables_and_the_samplers_coordinates_have_the_same_prior(name):
    model = MODELS[name]()
    priors, built = specification_of_model(model).priors, model.to_pymc()
    coordinates, points = Coordinates(priors), np.random.default_rng(0).normal(size=(3, len(priors.terms)))
    reported = coordinates.report(points)
    assert coordinates.locate(reported) == pytest.approx(points)
    free = free_variables(priors, str, reported)
    logp = built.compile_logp(built.free_RVs, jacobian=False, sum=False, mode="FAST_COMPILE")
    start = {name: values[0] for name, (values, _) in free.items()}
    assert logp(start) == pytest.approx([free[variable.name][1][0] for variable in built.free_RVs])
    assert not built.potentials
    # The two differ by the constant Jacobian of the slopes' weights.
    gaps = sum(own for _, own in free.values()) - coordinates.trace(NUMPY, list(points.T), 1.0)[1]
    assert np.ptp(gaps) < 1e-9


def test_pymc_draws_slopes_from_the_prior():
    model = MODELS["slopes"]()
    theirs = pm.draw(model.to_pymc()["x"], 500, random_seed=1, mode="FAST_COMPILE")
    ours = specification_of_model(model).priors.draw(np.random.default_rng(1), 5000)[:, 1]
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001


def test_a_posterior_far_from_the_mle_says_so():
    fit = with_doubts(sample, BASE, "weibull", priors={"scale": bl.Prior("LogNormal", mu=3, sigma=0.05)})
    [text] = fit.warnings
    assert "The posterior and the MLE disagree" in text
    assert f"the MLE at {stats.weibull_min.median(2.924524, scale=6.586102):.4g}" in text


def test_weights_are_a_doubt_unless_all_are_one():
    assert not sample(BASE.assign(w=1.0), "weibull", weights="w").warnings
    [text] = with_doubts(sample, BASE.assign(w=np.linspace(1, 5, 12)), "weibull", weights="w").warnings
    assert "not adjusted" in text
