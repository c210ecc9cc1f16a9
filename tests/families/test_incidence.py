"""Failure modes that are known only at an inspection, or not at all."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from studies import with_doubts

import bayeslife as bl
from bayeslife._families.combinators.competing import FailureModes
from bayeslife._maths.ops import NUMPY
from bayeslife._posterior.likelihood_surface import LikelihoodSurface


def random_mode(rng, kinds):
    scale, shape = np.exp(rng.normal(4, 0.5)), np.exp(rng.uniform(np.log(0.4), np.log(60)))
    kind = rng.choice(kinds)
    values = {
        "lognormal": [np.log(scale), 1 / shape],
        "gamma": [scale / shape, shape],
        "with_threshold(weibull)": [scale, shape, rng.uniform(0, 60)],
        "with_cure(weibull)": [scale, shape, rng.uniform(0, 0.9)],
    }
    return bl.family(kind), np.array(values.get(kind, [scale, shape]))


def by_cells(modes, lower, upper):
    """The first mode's share of each of very many cells, on a grid that follows every mode."""
    lives = [family(**dict(zip(family._names, values, strict=True))) for family, values in modes]
    grid = 1 / (1 + np.exp(np.linspace(-25, 25, 3001)))
    t = np.concatenate(
        [np.linspace(lower, upper, 2000), *(life.ppf(grid * life.cdf(1e200)) for life in lives)]
    )
    t = np.unique(np.clip(t, lower, upper))
    with np.errstate(all="ignore"):
        hazards = np.array([life.cumulative_hazard(t) for life in lives])
        steps, total = np.diff(hazards), hazards.sum(axis=0)
        return np.log(
            np.nansum(np.exp(-total[:-1]) * -np.expm1(-np.diff(total)) * steps[0] / steps.sum(axis=0))
        )


def test_a_steep_mode_beside_a_flat_one():
    data = pd.DataFrame({"lower": [0, 0], "upper": [100, 100], "mode": ["A", "B"]})
    loglik = bl.Model(data, "weibull", mode="mode").loglik(
        {"A:scale": 80, "A:shape": 1, "B:scale": 60, "B:shape": 30}
    )
    by_a = integrate.quad(lambda t: np.exp(-t / 80 - (t / 60) ** 30) / 80, 0, 100, points=[60])[0]
    assert loglik == pytest.approx(np.log(by_a * (1 - by_a)), abs=1e-5)


@pytest.mark.parametrize(
    ("kinds", "n"),
    [
        (["weibull", "loglogistic", "lognormal", "gamma"], 2),
        (["weibull", "with_threshold(weibull)"], 3),
        (["with_cure(weibull)"], 2),
    ],
)
def test_random_modes_match_a_fine_grid(kinds, n):
    rng, errors = np.random.default_rng(0), []
    for _ in range(25):
        modes, upper = [random_mode(rng, kinds) for _ in range(n)], np.exp(rng.normal(4.7, 1))
        lower = upper * rng.choice([0, rng.random()])
        if (expected := by_cells(modes, lower, upper)) > -12:
            system = FailureModes({str(i): family for i, (family, _) in enumerate(modes)})
            with np.errstate(all="ignore"):
                found = system.log_incidence(
                    NUMPY, lower or None, upper, 0, np.concatenate([v for _, v in modes])
                )
            errors.append(abs(found - expected))
    assert len(errors) > 10
    assert max(errors) < 1e-3
    assert np.median(errors) < 1e-5


@pytest.mark.parametrize("order", [1, -1])
@np.errstate(divide="ignore")
def test_a_hazard_that_jumps(order):
    steps = bl.m_spline(knots=[1, 6, 25], degree=0), np.array([-1.0, 0.2, 8.0])
    modes = [steps, (bl.family("weibull"), np.array([9.0, 5.0]))][::order]
    system = FailureModes({str(i): family for i, (family, _) in enumerate(modes)})
    for lower, upper in [(0, 14.0), (0.5, 6.0), (7.0, 40.0)]:
        found = system.log_incidence(NUMPY, lower or None, upper, 0, np.concatenate([v for _, v in modes]))
        assert found == pytest.approx(by_cells(modes, lower, upper), abs=1e-4)


def inspected(n=400):
    rng = np.random.default_rng(0)
    a, b, when = 80 * rng.weibull(1, n), 60 * rng.weibull(15, n), rng.choice([30, 45, 55, 60, 65, 100.0], n)
    failed = np.minimum(a, b) < when
    mode = np.where(failed, np.where(a < b, "A", "B"), None)
    return pd.DataFrame({"lower": when * ~failed, "upper": np.where(failed, when, np.inf), "mode": mode})


def test_a_steep_shape_is_recovered_from_inspections():
    estimate = bl.Model(inspected(), "weibull", mode="mode").mle()
    truth = pd.Series({"A:scale": 80, "A:shape": 1, "B:scale": 60, "B:shape": 15})
    assert (np.abs(estimate.params - truth) < 2.5 * estimate.se).all()


def test_slopes_are_right_though_the_nodes_move():
    families = {"A": "exponential", "B": bl.with_threshold("weibull")}
    surface = LikelihoodSurface(bl.Model(inspected(), families, mode="mode")._specification.rows)
    point, step = np.array([[0.8, 0.0, 2.0, -0.5]]), 1e-5 * np.eye(4)
    differences = (surface(point + step)[0] - surface(point - step)[0]) / 2e-5
    assert surface(point)[1][0] == pytest.approx(differences, rel=1e-4)


@pytest.mark.parametrize(
    "family", [{"A": "with_threshold(weibull)", "B": "weibull"}, "with_threshold(weibull)"]
)
def test_only_one_mode_need_account_for_a_blank_failure(family):
    rng = np.random.default_rng(0)
    a, b = 200 + 100 * rng.weibull(3, 300), 20 + 400 * rng.weibull(2.5, 300)
    data = pd.DataFrame({"time": np.minimum(a, b), "event": 1, "mode": np.where(a < b, "A", "B")})
    known = bl.Model(data, family, mode="mode").mle()
    data.loc[data["time"].idxmin(), "mode"] = None
    blank = with_doubts(lambda: bl.Model(data, family, mode="mode").mle())
    assert blank.params["A:threshold"] == pytest.approx(200, abs=2 * blank.se["A:threshold"])
    assert blank.params.to_numpy() == pytest.approx(known.params.to_numpy(), rel=1e-5)


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_level_without_failures_is_named_beside_a_group_term(weights):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"g": np.repeat(list("abcd"), 8), "arm": np.tile(["X", "Y"], 16), "w": rng.uniform(1, 2, 32)}
    )
    data["event"] = data["arm"] == "X"
    data["time"] = np.where(data["event"], rng.weibull(2, 32) * np.repeat([0.5, 1, 2, 3], 8), 2.0)
    model = bl.Model(data, "weibull", formula="arm + (1 | g)", weights=weights)
    fit = with_doubts(model.sample, draws=100, chains=2, seed=1, progressbar=False)
    assert any("Level Y of arm has no failures" in text for text in fit.warnings)


@pytest.mark.parametrize("family", ["arctangent", "inverse_gaussian", "gumbel_weibull"])
def test_the_search_has_second_derivatives_where_modes_are_found_at_inspections(family):
    lower, upper = [0, 0, 3, 3, 5, 5, 9, 9, 16], [3, 3, 5, 5, 9, 9, 16, 16, np.inf]
    data = {"lower": lower, "upper": upper, "cause": [*"ABABABAB", None]}
    specification = bl.Model(data, {"A": family, "B": "exponential"}, mode="cause")._specification
    points = np.random.default_rng(0).normal(0, 0.25, (5, specification.layout.n_free))
    assert all(np.isfinite(values).all() for values in LikelihoodSurface(specification.fitted_rows)(points))
