"""Mixtures and unrecorded causes: their formulas, their search, and the numbering of like parts."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from studies import sample, with_doubts

import bayeslife as bl
from bayeslife._model.label_switching import LabelSwitching
from bayeslife._model.membership import log_shares
from bayeslife._model.nesting import nesting

TWO = bl.mixture(["weibull", "weibull"])
CAUSES = bl.competing(["weibull", "weibull"])
GEYSER, AARSET = bl.datasets.load("old_faithful_222"), bl.datasets.load("aarset")
THREE = {
    "1:scale": 3.0, "1:shape": 0.8, "2:mu": 3.0, "2:sigma": 0.2, "3:scale": 9.0, "3:shape": 12.0,
    "1:share": 0.2, "2:share": 0.5,
}  # fmt: skip


def batches(n=200, seed=0):
    """Three in ten are weak. Covariate x stretches both lives, and some units are censored."""
    rng = np.random.default_rng(seed)
    x, is_weak = rng.normal(size=n), rng.random(n) < 0.3
    life = np.exp(0.2 * x) * np.where(is_weak, 10 * rng.weibull(3, n), 100 * rng.weibull(6, n))
    limit = rng.uniform(50, 300, n)
    return pd.DataFrame({"time": np.minimum(life, limit), "event": life <= limit, "x": x})


def test_a_mixture_is_the_weighted_sum_of_its_parts():
    life, t = bl.mixture(["weibull", "lognormal", "gamma"])(**THREE), np.geomspace(1e-3, 400, 40)
    parts = [stats.weibull_min(0.8, scale=3), stats.lognorm(0.2, scale=np.exp(3)), stats.gamma(12, scale=9)]
    for method in ("pdf", "cdf", "sf"):
        expected = np.array([0.2, 0.5, 0.3]) @ [getattr(part, method)(t) for part in parts]
        assert getattr(life, method)(t) == pytest.approx(expected, rel=1e-9)
    assert life.mean() == pytest.approx(np.dot([0.2, 0.5, 0.3], [part.mean() for part in parts]))
    assert life.cdf(life.ppf([1e-6, 0.3, 0.99])) == pytest.approx([1e-6, 0.3, 0.99])
    assert stats.kstest(life.rvs(2000, random_state=1), life.cdf).pvalue > 0.01


def test_shares_that_leave_nothing_are_refused():
    with pytest.raises(bl.ModelError, match="sum to less than 1"):
        bl.mixture(["weibull", "lognormal", "gamma"])(**THREE | {"2:share": 0.9})


@pytest.mark.parametrize("parts", ["weibull", ["weibull"], {"a": "weibull", "b": "gamma"}, ["weibull"] * 9])
def test_parts_must_be_a_short_list(parts):
    with pytest.raises(bl.ModelError, match="a list of 2 to 8"):
        bl.mixture(parts)


def test_an_interval_in_the_gap_between_parts_keeps_its_digits():
    model = bl.Model(pd.DataFrame({"lower": [50.0], "upper": [51.0]}), TWO)
    params = {"1:scale": 1, "1:shape": 1, "2:scale": 1000, "2:shape": 40, "1:share": 0.5}
    assert model.loglik(params) == pytest.approx(np.log(0.5) - 50.458675, abs=1e-6)


@pytest.mark.parametrize(
    ("data", "family", "loglik", "params"),
    [
        (GEYSER, TWO, -844.2018, [54.4653, 13.1969, 80.3327, 11.0536, 0.23861]),
        (AARSET, CAUSES, -206.0963, [61.663, 0.70249, 84.908, 82.335]),
    ],
)
def test_estimates_match_scipy_despite_spikes_on_tied_times(data, family, loglik, params):
    for unit in (1, 1e6):
        estimate = bl.Model(data * unit, family).mle()
        assert estimate.status == "converged"
        assert estimate.loglik + len(data) * np.log(unit) == pytest.approx(loglik, abs=1e-4)
    assert estimate.params.to_numpy() / np.where(estimate.params.index.str.endswith("scale"), unit, 1) == (
        pytest.approx(params, rel=1e-4)
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_three_parts_and_numbers_them_by_median(seed):
    truth = {"1:scale": 2, "1:shape": 2, "2:scale": 15, "2:shape": 6, "3:scale": 60, "3:shape": 4}
    truth |= {"1:share": 0.15, "2:share": 0.5}
    family = bl.mixture(["weibull"] * 3)
    model = bl.Model(family(**truth).rvs(250, random_state=seed), family)
    estimate = model.mle()
    assert estimate.loglik > model.loglik(truth)
    assert (np.abs(estimate.params - pd.Series(truth)) < 4 * estimate.se).all()


def test_a_formula_acts_on_each_part():
    estimate = bl.Model(batches(), TWO, formula="x").mle()
    truth = pd.Series({"1:Intercept": np.log(10), "2:Intercept": np.log(100), "1:x": 0.2, "2:x": 0.2})
    assert ((estimate.params - truth).abs() / estimate.se).max() < 3


def test_causes_that_the_data_do_not_need_are_named():
    times = stats.weibull_min(2).ppf((np.arange(60) + 0.5) / 60)
    estimate = with_doubts(bl.Model(times, bl.competing(["exponential", "exponential"])).mle)
    assert estimate.status == "boundary"
    assert "fewer parts" in estimate.warnings[0]
    assert estimate.loglik == pytest.approx(bl.Model(times, "exponential").mle().loglik)


def test_a_part_on_three_close_failures_is_passed_over():
    times = np.r_[batches().query("event")["time"], 55 + np.array([0, 1e-9, 2e-9])]
    estimate = with_doubts(bl.Model(times, bl.mixture(["weibull"] * 3)).mle)
    assert estimate.params.filter(like="shape").max() < 1e4


@pytest.mark.parametrize("arguments", [{}, {"formula": "x"}, {"ancillary": {"1:share": "x"}}])
def test_renumbering_keeps_the_likelihood_and_restores_the_order(arguments):
    family = bl.mixture(["weibull", "gamma", "weibull"]) if "ancillary" not in arguments else TWO
    model = bl.Model(batches(30), family, **arguments)
    specification = model._specification
    layout, labels = specification.layout, LabelSwitching(specification)
    values = layout.report(np.random.default_rng(0).normal(-0.7, 0.3, (12, layout.n_free)))
    ordered = labels.in_order(values)
    assert not labels.are_in_order(values).all()
    assert labels.are_in_order(ordered).all()
    for before, after in zip(values, ordered, strict=True):
        logliks = [model.loglik(dict(zip(layout.names, row, strict=True))) for row in (before, after)]
        assert logliks[0] == pytest.approx(logliks[1], rel=1e-10)


@pytest.mark.parametrize("scales", [(1, 40), (1, 2)], ids=["apart", "overlapping"])
def test_the_posterior_and_its_evidence_match_quadrature(scales):
    """The whole mass counts both numberings, whether or not a chain passes between them."""
    times = np.ravel(np.outer(scales, stats.expon.ppf((np.arange(15) + 0.5) / 15)))
    priors = {"scale": bl.Prior("LogNormal", mu=1, sigma=1.5)}
    with pytest.warns(bl.FitWarning, match="cannot be told apart") if scales[1] == 2 else nullcontext():
        fit = sample(times, bl.mixture(["exponential"] * 2), priors=priors)
    x, share = np.linspace(-6, 8, 141), (np.arange(40) + 0.5) / 40
    densities = stats.expon.pdf(times, scale=np.exp(x)[:, None])
    log_joint = np.array(
        [np.log(s * densities[:, None] + (1 - s) * densities + 1e-300).sum(2) for s in share]
    )
    log_joint += stats.norm.logpdf(x, 1, 1.5)[:, None] + stats.norm.logpdf(x, 1, 1.5)
    assert fit.log_marginal_likelihood == pytest.approx(
        special.logsumexp(log_joint) + np.log(0.01 / 40), abs=0.1
    )
    draws = fit.draws()
    assert (draws["1:scale"] <= draws["2:scale"]).all()
    expected = (special.softmax(log_joint) * np.minimum.outer(x, x)).sum()
    assert np.log(draws["1:scale"]).mean() == pytest.approx(expected, abs=0.08)


def test_priors_that_say_otherwise_decide_the_numbering():
    def late_first(sigma):
        priors = {"1:scale": bl.Prior("LogNormal", mu=4.6, sigma=sigma)}
        return bl.Model(batches(), TWO, priors=priors).map().params["1:scale"] > 50

    assert late_first(0.2)
    assert not late_first(2.0)


@pytest.mark.parametrize("family", [TWO, CAUSES], ids=["mixture", "competing"])
def test_each_units_chance_of_each_part(family):
    rows = pd.DataFrame({"lower": [8.0, 0, 6, 9], "upper": [8, 7, 30, np.inf]})
    specification = bl.Model(rows, family, cure=True, threshold=True)._specification
    vector = np.r_[5, 0.7, 10, 6, [0.4] * (family is TWO), 1.0, 0.25]
    parts = [stats.weibull_min(0.7, 1, 5), stats.weibull_min(6, 1, 10)]

    def density(t, j):
        return 0.75 * parts[j].pdf(t) * ([0.4, 0.6][j] if family is TWO else parts[1 - j].sf(t))

    joint = np.array(
        [
            [density(a, j) if a == b else integrate.quad(density, max(a, 1), b, (j,))[0] for j in (0, 1)]
            for a, b in rows.to_numpy()
        ]
    )
    expected = joint / (joint.sum(axis=1) + 0.25 * np.isinf(rows["upper"].to_numpy()))[:, None]
    params = specification.patterns.values(vector[None])
    [shares] = np.exp(log_shares(specification.family, specification.observations, params))
    assert shares == pytest.approx(expected, abs=1e-5)


def test_a_parts_threshold_may_lie_past_the_other_parts_failures():
    rng = np.random.default_rng(0)
    times = np.r_[5 * rng.weibull(1.5, 60), 100 + 20 * rng.weibull(3, 140)]
    estimate = bl.Model(times, bl.mixture(["weibull", bl.with_threshold("weibull")])).mle()
    assert estimate.params["2:threshold"] == pytest.approx(100, abs=8)


def test_fewer_parts_are_nested_on_a_boundary():
    def of(family):
        return bl.Model(GEYSER, family)._specification

    found = nesting(of("weibull"), of(TWO))
    assert (found.boundaries, set(found.unidentified)) == (("1:share",), {"1:scale", "1:shape"})
    assert nesting(of(CAUSES), of(bl.competing(["weibull", "gamma", "weibull"]))).boundaries == ("2:scale",)
    assert nesting(of("gamma"), of(TWO)) is None


def test_a_mixture_within_a_failure_mode_is_saved_whole(tmp_path):
    data = batches(120).assign(mode=lambda d: np.where(d["event"], np.where(d.index % 4, "A", "B"), None))
    estimate = bl.Model(data, {"A": TWO, "B": "exponential"}, mode="mode").mle()
    assert estimate.params["A:1:scale"] < estimate.params["A:2:scale"]
    estimate.save(tmp_path / "fit.npz")
    pd.testing.assert_frame_equal(bl.load(tmp_path / "fit.npz").survival([9, 90]), estimate.survival([9, 90]))


@pytest.mark.parametrize(
    ("text", "family"),
    [
        ("Mixture(weibull, with_cure(gamma))", bl.mixture(["weibull", bl.with_cure("gamma")])),
        ("competing(['weibull', 'weibull'])", CAUSES),
        ("m_spline", bl.m_spline()),
        ("m_spline(knots=[1, 2.5], degree=0)", bl.m_spline(knots=[1, 2.5], degree=0)),
        ("royston_parmar(4, scale=odds)", bl.royston_parmar(4, scale="odds")),
    ],
)
def test_a_family_can_be_written_as_text(text, family):
    assert bl.family(text)._recipe() == family._recipe()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mixtur(weibull, weibull)", "mixture"),
        ("mixture(weibull, weibul)", "no family 'weibul'"),
        ("mixture(weibull, weibull", "is not a family"),
        ("m_spline(dof=3)", "takes df, knots, degree"),
        ("m_spline(df=len(weibull))", "does not make a family"),
        ("(1, 2)", "is not a family"),
    ],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(bl.ModelError, match=message):
        bl.family(text)


def test_a_profile_does_not_hand_its_value_to_the_other_part():
    """The two shapes are close, so swapping the parts would give both the same lower limit."""
    estimate = bl.Model(GEYSER, TWO).mle()
    lower = estimate.confint(method="profile").loc["1:shape", "lower"]
    held = bl.Model(GEYSER, TWO, fixed={"1:shape": lower}).mle()
    assert held.params["1:scale"] < held.params["2:scale"]
    assert estimate.loglik - held.loglik == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-3)
