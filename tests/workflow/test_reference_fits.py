"""Published and independently computed fits, each to the digits printed.

The sources are Glen and Leemis (arctangent), Lindqvist's slides, Barriga, Louzada-Neto and Cancho (IDUB),
Cordeiro and Lemonte (beta-half-Cauchy), Aldeni, Famoye and Lee (U-R{GL}), Meeker and Escobar, and R's survreg.
"""

from decimal import Decimal
from functools import cache

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayeslife as bl

load = bl.datasets.load
EBS = "exponentiated_birnbaum_saunders"
WEANING = ["Intercept", "black", "white", "smoke", "poverty"]


def assert_printed(values, text):
    """Each value rounds to the figure in `text`."""
    values, figures = np.ravel(values), text.split()
    misses = [
        f"{value:.9g} is not {figure}"
        for value, figure in zip(values, figures, strict=True)
        if not abs(value - float(figure)) <= 0.501 * 10.0 ** Decimal(figure).as_tuple().exponent
    ]
    assert not misses, "; ".join(misses)


@cache
def model(data, family, threshold=False):
    table = load(data).drop(columns="mode", errors="ignore")
    if data == "head_neck":
        table["time"] /= 30.438
    if data != "weaning":
        return bl.Model(table, family, threshold=threshold)
    table = table.assign(black=1 * (table["race"] == "black"), white=1 * (table["race"] == "white"))
    return bl.Model(table, family, time="weeks", event="weaned", formula=" + ".join(WEANING[1:]))


@cache
def mle(data, family, threshold=False):
    if family != EBS:
        return model(data, family, threshold).mle()
    with pytest.warns(bl.FitWarning, match="local maximum"):
        return model(data, family).mle()


def exact_errors(data, estimate, sf, pdf):
    """Standard errors from mpmath's Hessian, for where a source's numerical one is off in its last digits."""
    table = load(data)
    rows = table.assign(event=table.get("event", 1)).value_counts(["time", "event"]).items()
    rows = [(float(t), pdf if event else sf, int(n)) for (t, event), n in rows]

    def loglik(*params):
        return sum(n * mpmath.log(term(t, *params)) for t, term, n in rows)

    unit = np.eye(len(estimate.params), dtype=int)
    point = estimate.params.tolist()
    hessian = [[float(mpmath.diff(loglik, point, (a + b).tolist())) for a in unit] for b in unit]
    return np.sqrt(np.diag(np.linalg.inv(-np.array(hessian))))


def weibull_sf(t, scale, shape, threshold=0):
    return mpmath.exp(-(((t - threshold) / scale) ** shape))


def uw_gl_pdf(t, scale, shape, a, b, threshold=0):
    sf = weibull_sf(t, scale, shape, threshold)
    pdf = -sf * mpmath.log(sf) * shape / (t - threshold)
    return pdf * (a * (1 - sf) ** (a - 1) + b * sf ** (b - 1)) / 2


PLAIN = [
    ("ball_bearings", "arctangent", "0.04238 58.08", "-115.468"),
    ("leukemia_6mp", "arctangent", "0.04545 11.167", "-41.793"),
    ("rats_accelerator", "arctangent", "0.12837 47.694", "-84.213"),
    ("shock_absorber", "lognormal", "10.1448 0.530068", "-124.6085"),
    ("head_neck", "idub", "0.05189 0.10475 59.947", "-149.666"),
    ("head_neck", "exponentiated_weibull", "0.14405 0.29435 18.036", "-149.601"),
    ("guinea_pigs_72", "half_cauchy", "75.8253", "-410.1606"),
    ("guinea_pigs_72", EBS, "131.37 0.5845 0.3984", "-390.888"),
    ("kevlar", "uw_gl", "0.1701 0.6734 26.3132 0.4468", "-98.572"),
    ("kevlar", "gumbel_weibull", "0.2071 0.9200 1.8064 3.2713", "-100.232"),
    ("old_faithful_222", "uw_gl", "67.7890 6.0178 10.1946 1.2695", "-857.6413"),
    ("old_faithful_222", "ull_gl", "51.2860 16.9121 903.11 0.3552", "-849.967"),
    ("old_faithful_222", "gumbel_weibull", "69.6984 10.3794 1.0464 3.6629", "-855.890"),
    ("bearing_cage", "weibull", "11792.18 2.035319", "-76.436896"),
    ("turbine_wheel", "lognormal", "3.69991 0.71989", "-190.7315"),
    ("heat_exchanger", "weibull", "23.620 1.3455", "-54.4147"),
]


@pytest.mark.parametrize(("data", "family", "params", "loglik"), PLAIN)
def test_plain_fits(data, family, params, loglik):
    estimate = mle(data, family)
    assert estimate.status == "converged"
    assert_printed([estimate.loglik, *estimate.params], f"{loglik} {params}")


def test_ball_bearings_arctangent():
    estimate = mle("ball_bearings", "arctangent")
    assert_printed(estimate.gof()["ks"], "0.093")
    assert_printed(estimate.information, "5989 1.305 1.305 0.021")

    def pdf(t, alpha, phi):
        return alpha / (mpmath.atan(alpha * phi) + mpmath.pi / 2) / (1 + (alpha * (t - phi)) ** 2)

    half = stats.norm.ppf(0.975) * exact_errors("ball_bearings", estimate, None, pdf)
    np.testing.assert_allclose(
        estimate.confint(transform=False), np.c_[estimate.params - half, estimate.params + half], rtol=1e-6
    )
    # The paper's 44.46 to 71.70 comes of rounding the information before inverting it. Its 0.01727 to 0.06753
    # is narrower than that information allows even if phi were known.
    rounded = 1.96 * np.sqrt(np.linalg.inv(estimate.information.round(3))[1, 1])
    assert_printed([estimate.params["phi"] - rounded, estimate.params["phi"] + rounded], "44.46 71.70")
    assert 1.96 / np.sqrt(estimate.information.loc["alpha", "alpha"]) > (0.06753 - 0.01727) / 2


@pytest.mark.parametrize(
    ("family", "ks"),
    [
        ("exponential", "0.3068"),
        ("weibull", "0.1511"),
        ("gamma", "0.1230"),
        ("inverse_gaussian", "0.0881"),
        ("lognormal", "0.0898"),
    ],
)
def test_ball_bearings_ks(family, ks):
    assert_printed(mle("ball_bearings", family).gof()["ks"], ks)


def test_rats_printed_point():
    assert_printed(model("rats_accelerator", "arctangent").loglik({"alpha": 0.127, "phi": 48.0}), "-84.219")


def test_shock_absorber_lognormal():
    estimate = mle("shock_absorber", "lognormal")
    assert_printed(
        [*estimate.se, *estimate.confint().to_numpy().ravel()],
        "0.144175 0.112683 9.86219 10.4273 0.349447 0.804047",
    )
    assert_printed(estimate.gof()["ad_adjusted"], "34.651")


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("mean", "29297.5 5455.91 20338.3 42203.2"),
        ("sd", "16687.1 6787.01"),
        ("median", "25457.6 3670.36 19190.9 33770.7"),
        ("q1", "17805.2"),
        ("q3", "36399.0"),
        ("iqr", "18593.8 6115.60"),
    ],
)
@pytest.mark.filterwarnings("ignore:Wald limits")
def test_shock_absorber_characteristics(name, figures):
    row = mle("shock_absorber", "lognormal").characteristics().loc[name]
    assert_printed(row.iloc[: len(figures.split())], figures)


def test_shock_absorber_loglogistic():
    estimate = mle("shock_absorber", "loglogistic")
    assert_printed(estimate.summary().loc[["mu", "sigma"], "estimate"], "10.1291 0.280982")
    assert_printed([estimate.mean()["estimate"][0], estimate.gof()["ad_adjusted"]], "28640.0 34.639")


@pytest.mark.filterwarnings("ignore:Wald limits")
def test_shock_absorber_weibull():
    estimate = mle("shock_absorber", "weibull")
    moments = estimate.characteristics().loc[["mean", "sd"], "estimate"]
    assert_printed(
        [*estimate.params, *moments, estimate.gof()["ad_adjusted"]], "27718.7 3.16047 24811.5 8605.90 34.661"
    )


def test_pike_threshold_weibull():
    estimate = mle("pike_rats", "weibull", True)
    assert_printed([*estimate.params, estimate.se["shape"]], "108.383 2.71148 122.026 1.05876")
    exact = exact_errors(
        "pike_rats",
        estimate,
        weibull_sf,
        lambda t, scale, shape, threshold: uw_gl_pdf(t, scale, shape, 1, 1, threshold),
    )
    np.testing.assert_allclose(estimate.se, exact, rtol=1e-6)
    assert exact[0] == pytest.approx(32.5734, rel=1e-5)
    assert_printed([estimate.loglik, estimate.gof()["ad_adjusted"]], "-87.324 1.656")


def test_pike_profile():
    profile = mle("pike_rats", "weibull", True).profile(
        "threshold", [0, 60, 100, 110, 120, 125, 130, 135, 140, 142]
    )
    assert_printed(
        profile["loglik"], "-88.233 -87.831 -87.467 -87.381 -87.327 -87.330 -87.382 -87.542 -88.064 -88.773"
    )


def test_exact_exponential_intervals():
    estimate = mle("insulation", "exponential")
    assert_printed([*estimate.params, *estimate.confint("exact").iloc[0]], "63.392 40.48 113.26")
    limits = bl.Model([1, 2, 4, 6, 10], "exponential").mle().confint("exact").to_numpy()
    np.testing.assert_allclose(limits[0], 46 / stats.chi2.ppf([0.975, 0.025], 10))
    # The slides take the chi-square quantiles from a table with three decimals.
    assert_printed(46 / (46 / limits).round(3), "2.2458 14.1669")


@pytest.mark.parametrize(
    ("family", "point", "aic"),
    [
        ("idub", (90.131, 2.0658, 0.33583), "463.69"),
        ("exponentiated_weibull", (91.023, 4.69, 0.146), "464.23"),
    ],
)
def test_aarset_has_no_maximum(family, point, aic):
    with pytest.warns(bl.FitWarning, match="no maximum.*shape grows.*power shrinks"):
        estimate = model("aarset", family).mle()
    assert estimate.status == "no_maximum"
    assert_printed(estimate.loglik, "-219.885")
    loglik = model("aarset", family).loglik(dict(zip(["scale", "shape", "power"], point, strict=True)))
    assert_printed(6 - 2 * loglik, aic)


def test_guinea_pigs_half_cauchy_family():
    beta, exponentiated, plain = (
        mle("guinea_pigs_72", f"{kind}half_cauchy") for kind in ("beta_", "exponentiated_", "")
    )
    assert_printed(
        [beta.aic, beta.bic, beta.hqic, exponentiated.aic, plain.aic], "785.58 792.41 788.30 806.53 822.32"
    )
    assert_printed([bl.lr_test(null, beta).statistic for null in (exponentiated, plain)], "22.9462 40.7366")
    assert_printed(
        [*beta.params, *beta.se, *exponentiated.params, *plain.se],
        "56.6890 3.7238 2.7033 23.1921 1.1825 0.6056 20.9790 4.1938 10.3629",
    )


@pytest.mark.parametrize(
    ("family", "figures"),
    [
        ("beta_half_cauchy", "0.10682 0.60255"),
        ("exponentiated_half_cauchy", "0.13318 0.79202"),
        ("half_cauchy", "0.13099 0.72207"),
        (EBS, "0.18182 0.9801"),
        ("birnbaum_saunders", "0.18824 1.01205"),
        ("gamma", "0.33952 1.85891"),
        ("weibull", "0.43476 2.39383"),
    ],
)
def test_guinea_pigs_w_star_and_a_star(family, figures):
    assert_printed(mle("guinea_pigs_72", family).gof()[["w_star", "a_star"]], figures)


def test_guinea_pigs_other_families():
    shapes = [mle("guinea_pigs_72", f).params["shape"] for f in ("birnbaum_saunders", "gamma", "weibull")]
    assert_printed(shapes, "0.7600 2.0815 1.3932")
    estimate = mle("guinea_pigs_72", "exponentiated_weibull")
    scale, shape, power = estimate.params
    assert_printed([estimate.loglik, shape, power, scale**-shape], "-390.109 0.4611 22.4424 0.4744")
    t, gof = load("guinea_pigs_72")["time"], estimate.gof()
    a = stats.goodness_of_fit(
        stats.norm, stats.norm.ppf(stats.exponweib.cdf(t, power, shape, scale=scale)), n_mc_samples=1, rng=0
    ).statistic
    assert gof["a_star"] == pytest.approx(a * (1 + 0.75 / 72 + 2.25 / 72**2))
    # The paper's figures differ from SciPy's in the fifth decimal.
    np.testing.assert_allclose(gof[["w_star", "a_star"]], [0.14017, 0.76577], atol=1e-4)


def test_guinea_pigs_ridge_rises_above_the_interior_maximum():
    # As shape and power shrink with power / shape^2 = 2 k, F tends to exp(-k (u + 1 / u - 2)) for u below 1.
    t = load("guinea_pigs_72")["time"].to_numpy(dtype=float)

    def limit(scale):
        u = t / scale
        k = len(t) / (u + 1 / u - 2).sum()
        return np.log(k * (1 / u - u) / t).sum() - len(t), k

    scale = optimize.minimize_scalar(lambda s: -limit(s)[0], bounds=(t.max() + 1, 10 * t.max())).x
    height, k = limit(scale)
    assert_printed(height, "-390.555")

    with mpmath.workdps(40):
        shape = mpmath.mpf("1e-4")
        power, loglik = 2 * k * shape**2, 0
        for time in t:
            root = mpmath.sqrt(time / scale)
            z, slope = (root - 1 / root) / shape, (root + 1 / root) / (2 * shape * time)
            loglik += mpmath.log(power * mpmath.ncdf(z) ** (power - 1) * mpmath.npdf(z) * slope)
    assert_printed(float(loglik), "-390.555")
    assert (
        f"higher by {height - mle('guinea_pigs_72', EBS).loglik:.2g}"
        in mle("guinea_pigs_72", EBS).warnings[0]
    )


def assert_has_optimum(estimate, loglik):
    found = estimate.optima["loglik"]
    assert_printed(found[(found - float(loglik)).abs().idxmin()], loglik)


def test_kevlar_uw_gl():
    estimate = mle("kevlar", "uw_gl")
    assert_has_optimum(estimate, "-102.374")
    assert_has_optimum(estimate, "-102.706")
    assert_printed(estimate.gof()["ks"], "0.0576")
    exact = exact_errors("kevlar", estimate, None, uw_gl_pdf)
    np.testing.assert_allclose(estimate.se, exact, rtol=1e-6)
    np.testing.assert_allclose(exact, [0.0851, 0.0716, 22.3672, 0.1504], rtol=2e-3)


def test_kevlar_epgw():
    estimate = mle("kevlar", "epgw")
    scale, shape, alpha, power = estimate.params
    assert_printed(
        [estimate.loglik, alpha, power, shape, scale**-shape], "-97.833 0.0567 0.0481 14.502 0.000437"
    )


def test_old_faithful():
    assert_has_optimum(mle("old_faithful_222", "ull_gl"), "-867.878")
    estimate = mle("old_faithful_222", "uw_gl", True)
    assert_printed([estimate.loglik, *estimate.params], "-845.160 16.5181 1.8103 59.9887 0.5842 41.2633")
    exact = exact_errors("old_faithful_222", estimate, None, uw_gl_pdf)
    np.testing.assert_allclose(estimate.se, exact, rtol=1e-6)
    assert exact[-1] == pytest.approx(0.8888, abs=1e-4)


def log_linear(params):
    return [*params[WEANING], 1 / params["shape"], *params.filter(like="lambda")]


@pytest.mark.parametrize(
    ("family", "figures", "aic"),
    [
        ("weibull", "2.57370 0.18615 0.37696 -0.32339 0.15868 1.0146", "2855.066"),
        ("loglogistic", "2.02726 0.25218 0.43935 -0.34063 0.08784 0.6848", "2900.092"),
        ("ull_gl", "1.2875 0.3737 0.4408 -0.2878 0.0671 0.5164 13.2993 1.3008", "2840.3"),
        ("uw_gl", "3.0342 0.03466 0.25354 -0.28866 0.23516 0.77217 1.50319 5.97552", "2829.9"),
    ],
)
def test_weaning(family, figures, aic):
    estimate = mle("weaning", family)
    assert_printed(estimate.loglik_log_time - estimate.loglik, "1973.2465")
    assert_printed([estimate.aic_log_time, *log_linear(estimate.params)], f"{aic} {figures}")


def test_weaning_printed_uw_gl_is_a_local_optimum():
    best, weibull = mle("weaning", "uw_gl"), mle("weaning", "weibull")
    local = best.optima.iloc[1]
    aic = best.aic_log_time + 2 * (best.loglik - local["loglik"])
    # The printed likelihood ratio is a difference of rounded figures; unrounded, it is 20.64.
    assert_printed([aic, round(weibull.aic_log_time, 1) - round(aic, 1) + 4], "2838.4 20.7")
    assert_printed(log_linear(local), "1.7452 0.0115 0.2475 -0.2890 0.2278 0.7181 0.9657 0.1266")


def test_weaning_likelihood_ratio():
    with pytest.warns(bl.FitWarning, match="unidentified"):
        test = bl.lr_test(mle("weaning", "loglogistic"), mle("weaning", "ull_gl"))
    assert test.df == 2
    assert_printed(test.statistic, "63.8")


def test_shock_absorber_by_mode():
    table = load("shock_absorber")
    both = bl.Model(table, "weibull", mode="mode").mle()
    assert_printed(both.params, "31205.8 3.383946 40865.86 2.822211")
    alone = [
        bl.Model(table["time"], "weibull", event=table["mode"].isin([m])).mle().loglik for m in ("M1", "M2")
    ]
    assert_printed(alone, "-81.49798 -49.63614")
    assert both.loglik == pytest.approx(sum(alone))


def test_weaning_smoke_on_scale_and_shape():
    estimate = bl.Model(
        load("weaning"),
        "weibull",
        time="weeks",
        event="weaned",
        formula="smoke",
        ancillary={"shape": "smoke"},
    ).mle()
    shapes = estimate.distribution(pd.DataFrame({"smoke": [0, 1]})).params["shape"]
    assert_printed(
        [*estimate.params[["Intercept", "smoke"]], *shapes, estimate.loglik],
        "2.878067 -0.246549 0.974374 0.980331 -3403.289",
    )


def test_device_a_arrhenius():
    estimate = bl.Model(load("device_a"), "lognormal", formula="arrhenius(celsius)").mle()
    intercept, slope, sigma = estimate.params
    # The published slope is for the rounded constant 11605.
    assert_printed(
        [intercept, slope * 11604.518 / 11605, sigma, estimate.loglik], "-13.46865 0.62785 0.97782 -321.7028"
    )


def test_limited_failure_population():
    estimate = bl.Model(load("lfp1370"), "weibull", cure=True).mle()
    scale, shape, cure = estimate.params
    assert_printed([1 - cure, scale, shape, estimate.loglik], "0.006744 28.367 0.49598 -293.0329")
