"""Every family's formulas in NumPy: values, derivatives, quantiles, draws and special cases."""

import numpy as np
import pytest
from family_cases import (
    METHODS,
    SPLINE,
    assert_close,
    every_family,
    grid,
    ordinary,
    parameter_sets,
    probabilities,
    table,
)
from family_oracle import MpmathOps, check_slopes, check_values, mp, values_at
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import bayeslife as bl
from bayeslife._distribution import evaluate
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace


def values(family, columns):
    return [getattr(evaluate, method)(family, columns[0], list(columns[1:])) for method in METHODS]


def slopes(family, columns):
    xp = Trace()
    inputs = xp.inputs(len(columns))
    outputs = [getattr(family, method)(xp, *inputs) for method in METHODS]
    return [Program(xp, inputs, xp.derivatives(outputs, node))(*columns) for node in inputs]


@every_family
def test_values_match_mpmath(family):
    check_values(family, grid(family), values(family, grid(family)))


@every_family
def test_derivatives_match_mpmath(family):
    check_slopes(family, grid(family), slopes(family, grid(family)))


@every_family
def test_formulas_run_in_mpmath(family):
    """That is the oracle for a family without a textbook entry, so it must suit any formula."""
    t = evaluate.quantile(family, np.log([0.01, 0.55]), np.log([0.99, 0.45]), ordinary(family))
    columns = table(t, *ordinary(family))
    exact = [[getattr(family, m)(MpmathOps(), *map(mp.mpf, row)) for row in columns.T] for m in METHODS]
    check_values(family, columns, np.array(exact, dtype=float))


@every_family
def test_density_is_the_slope_of_both_tails(family):
    columns = grid(family)
    logpdf, logcdf, logsf = values(family, columns)
    np.testing.assert_allclose(np.logaddexp(logcdf, logsf), 0, atol=1e-12)
    _, of_logcdf, of_logsf = slopes(family, columns)[0]
    slope, expected = (
        np.where(logcdf < logsf, of_logcdf, -of_logsf),
        np.exp(logpdf - np.minimum(logcdf, logsf)),
    )
    assert_close(slope, expected, 1e-7 * expected + 1e-14 / columns[0], columns)


@every_family
def test_quantile_inverts_the_cdf(family):
    columns = probabilities(family)
    logp, logq, *params = columns
    t = evaluate.quantile(family, logp, logq, params)

    def excess(t):
        lower, upper = evaluate.logcdf(family, t, params), evaluate.logsf(family, t, params)
        return np.where(logp < logq, lower - logp, logq - upper)

    # The root lies within 1e-9 of the answer, or beyond the range of doubles on the same side.
    too_late = (excess(np.minimum(t * (1 - 1e-9), 1e290)) > 1e-10) & (t > 1e-290)
    too_early = (excess(np.maximum(t * (1 + 1e-9), 1e-290)) < -1e-10) & (t < 1e290)
    assert not (wrong := too_late | too_early | np.isnan(t)).any(), (columns.T[wrong], t[wrong])


@every_family
def test_draws_follow_the_cdf(family):
    rng, levels, n = np.random.default_rng(0), np.array([0.01, 0.1, 0.3, 0.45, 0.7, 0.9, 0.99]), 4000
    for params in parameter_sets(family):
        draws = evaluate.random(family, rng, (n,), params)
        assert np.all(draws >= 0)
        start = evaluate.quantile(family, -np.inf, 0.0, params)
        t = evaluate.quantile(family, np.log(levels), np.log1p(-levels), params)
        t = np.clip(t, max(1e-250, start * (1 + 1e-9)), 1e250)
        counts, p = (draws[:, None] <= t).sum(axis=0), np.exp(evaluate.logcdf(family, t, params))
        chance = np.minimum(stats.binom.cdf(counts, n, p), stats.binom.sf(counts - 1, n, p))
        assert chance.min() > 1e-6, params


@every_family
def test_submodels_are_special_cases(family):
    for smaller, fixed in family._submodels():
        t = evaluate.quantile(
            smaller, np.log(p := np.linspace(0.02, 0.6, 12)), np.log1p(-p), ordinary(smaller)
        )
        expected = evaluate.logpdf(smaller, t, ordinary(smaller))
        known = dict(zip(smaller._names, ordinary(smaller), strict=True)) | fixed
        start = dict(zip(family._names, ordinary(family), strict=True)) | known
        free = [name for name in family._names if name not in known]

        def mismatch(x, t=t, expected=expected, start=start, free=free):
            params = start | dict(zip(free, x, strict=True))
            return evaluate.logpdf(family, t, [params[name] for name in family._names]) - expected

        # Where the two families' parameters differ in name, some value of the rest must do.
        x = [start[name] for name in free]
        if free:
            x = optimize.least_squares(mismatch, x, xtol=1e-14, ftol=1e-14, gtol=1e-14).x
        np.testing.assert_allclose(mismatch(x), 0, atol=1e-8, err_msg=smaller.name)


@pytest.mark.parametrize("base", ["weibull", "loglogistic"])
def test_ur_gl_is_its_base_again_at_two(base):
    columns = grid(bl.family(base))
    doubled = np.vstack([columns, np.full((2, columns.shape[1]), 2.0)])
    check_values(bl.family(base), columns, values(bl.ur_gl(base), doubled))


SCIPY = {
    "exponential": lambda s, k, c: ((s,), stats.expon(scale=s)),
    "weibull": lambda s, k, c: ((s, k), stats.weibull_min(k, scale=s)),
    "loglogistic": lambda s, k, c: ((s, k), stats.fisk(k, scale=s)),
    "lognormal": lambda s, k, c: ((np.log(s), k), stats.lognorm(k, scale=s)),
    "gamma": lambda s, k, c: ((s, k), stats.gamma(k, scale=s)),
    "inverse_gaussian": lambda s, k, c: ((s, k), stats.invgauss(1 / k, scale=s * k)),
    "birnbaum_saunders": lambda s, k, c: ((s, k), stats.fatiguelife(k, scale=s)),
    "exponential_power": lambda s, k, c: ((s, k), stats.exponpow(k, scale=s)),
    "half_cauchy": lambda s, k, c: ((s,), stats.halfcauchy(scale=s)),
    "exponentiated_weibull": lambda s, k, c: ((s, k, c), stats.exponweib(c, k, scale=s)),
    "gompertz": lambda s, k, c: ((s, k), stats.gompertz(1 / k, scale=s / k)),
    "generalized_gamma": lambda s, k, c: (
        (np.log(s) + np.log(c) / k, 1 / (k * np.sqrt(c)), 1 / np.sqrt(c)),
        stats.gengamma(c, k, scale=s),
    ),
}


@pytest.mark.parametrize("name", SCIPY)
@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.floats(1e-3, 1e3), st.floats(0.3, 8), st.floats(0.3, 8))
def test_agrees_with_scipy(name, scale, shape, third):
    params, reference = SCIPY[name](scale, shape, third)
    t = reference.ppf([0.001, 0.2, 0.5, 0.9, 0.999])
    for method in METHODS:
        own = getattr(evaluate, method)(bl.family(name), t, params)
        np.testing.assert_allclose(own, getattr(reference, method)(t), rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        (
            "generalized_gamma",
            table(np.exp([-21, -6, -0.3, 0.1, 2, 21]), 0, 1, [-0.021, -0.019, 0.01, 0.14, 0.15]),
        ),
        ("gamma", table([0.9e4, 0.99e4, 1e4, 1.02e4, 1.2e4], 1, 1e4)),
        ("gamma", table([1e-5, 3, 480, 520, 800, 1e4], 1, [1e-3, 1, 300])),
        ("beta_half_cauchy", table([1e-9, 0.2, 1, 3, 1e9], 1, [0.01, 1, 900], [0.01, 1, 900])),
        ("inverse_gaussian", table([1e-7, 0.9, 1, 1e3, 1e6, 1e9], 1, [1e-5, 0.1, 1e4])),
        ("gompertz", table([1e-3, 0.9, 1.1, 200], 1, [-0.01, -1e-9, 1e-9, 0.01])),
        ("arctangent", table([1e-9, 1, 2, 3, 1e9], [1, 1e4], [-2, 0, 2])),
        # Ties, where t equals the scale.
        *((name, table(2, 2, [1, 3])) for name in ("weibull", "loglogistic", "birnbaum_saunders", "gamma")),
        ("half_cauchy", table(2, 2)),
        ("ull_gl", table(2, 2, 1, [1, 2], [1, 2])),
    ],
)
def test_where_formulas_change_branch(name, columns):
    family = bl.family(name)
    check_values(family, columns, values(family, columns))
    check_slopes(family, columns, slopes(family, columns))


def test_generalized_gamma_is_smooth_through_zero():
    family, t = bl.family("generalized_gamma"), np.exp([-20, -3, 0.2, 1, 20])
    at_zero = table(t, 0.1, 1.2, 0)
    check_values(bl.family("lognormal"), at_zero[:3], values(family, at_zero))
    slope = np.array(slopes(family, at_zero)[3])
    for q in (-1e-7, 1e-7):
        moved = table(t, 0.1, 1.2, q)
        np.testing.assert_allclose(
            np.subtract(values(family, moved), values(family, at_zero)) / q, slope, 1e-3
        )
        np.testing.assert_allclose(slopes(family, moved)[3], slope, rtol=1e-3)


def test_spline_is_a_natural_cubic_spline():
    from scipy.interpolate import CubicSpline

    params, knots = [-0.3, 0.5, 2.0, 1.1], np.log(SPLINE.knots)

    def log_cumulative_hazard(x):
        return np.log(-evaluate.logsf(SPLINE, np.exp(x), params))

    reference, x = CubicSpline(knots, log_cumulative_hazard(knots), bc_type="natural"), np.linspace(-4, 5, 60)
    inside = np.clip(x, knots[0], knots[-1])
    expected = reference(inside) + reference(inside, 1) * (x - inside)
    np.testing.assert_allclose(log_cumulative_hazard(x), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("weibull", (50, 1, 1), -50),
        ("weibull", (1e4, 1, 1), -1e4),
        ("lognormal", (np.exp(40), 0, 1), -804.608442),
        ("half_cauchy", (1e16, 1), -37.292944),
    ],
)
def test_known_tail_values(name, point, expected):
    columns = table(*point)
    assert values(bl.family(name), columns)[2] == pytest.approx([expected], abs=1e-6)
    assert values_at(bl.family(name), columns)[2] == pytest.approx([expected], abs=1e-6)


def test_known_tail_derivatives():
    in_shape = slopes(bl.family("weibull"), table([50, 1e4], 1, 1))[2][2]
    assert in_shape == pytest.approx([-195.60115, -1e4 * np.log(1e4)], abs=1e-5)
