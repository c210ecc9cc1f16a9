"""The M-spline hazard, and the Royston-Parmar spline's scales and knots."""

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, special, stats
from studies import GBSG, NODES, sample, with_doubts

import bayeslife as bl

KNOTS = [0.5, 1.2, 3.0, 7.0]


@pytest.mark.parametrize("degree", range(5))
def test_the_hazard_is_scipys_spline(degree):
    ratios = np.exp(np.random.default_rng(degree).normal(size=len(KNOTS) + degree - 1))
    params = {f"ratio{i}": ratio for i, ratio in enumerate(ratios, 1)}
    life = bl.m_spline(knots=KNOTS, degree=degree)(gamma0=-0.7, **params)
    spline = interpolate.BSpline(np.pad([0, *KNOTS], degree, "edge"), np.cumprod([1, *ratios]), degree)
    size, t = np.exp(-0.7) / spline.integrate(0, 1.2), np.geomspace(1e-9, 6.99, 60)
    assert life.hazard(t) == pytest.approx(size * spline(t), rel=1e-9)
    assert life.cumulative_hazard(t) == pytest.approx(size * spline.antiderivative()(t), rel=1e-9)
    assert life.hazard([7.5, 1e6]) == pytest.approx(size * np.prod(ratios))
    t = np.r_[1e-200, t, KNOTS, 30.0]
    assert life.ppf(life.cdf(t[:40])) == pytest.approx(t[:40], rel=1e-9, abs=0)
    assert life.isf(life.sf(t[40:])) == pytest.approx(t[40:], rel=1e-9)
    assert life.ppf([0, 1]).tolist() == [0, np.inf]


def test_quantiles_broadcast_over_parameters():
    family = bl.m_spline(knots=[1, 2], degree=1)
    life = family(gamma0=np.linspace(-2, 1, 4), ratio1=np.array([[0.3], [2.0], [5.0]]), ratio2=0.5)
    assert life.cdf(life.ppf(0.4)) == pytest.approx(np.full((3, 4), 0.4))


@pytest.mark.parametrize("knots", [[1, 2, 4], [0, 1, 2, 4, 8]])
def test_a_step_hazards_estimate_is_failures_over_exposure(knots):
    estimate = bl.Model(GBSG, bl.m_spline(knots=knots, degree=0)).mle()
    expected = [
        GBSG["event"][GBSG["time"].between(a, b, "right")].sum() / (GBSG["time"].clip(a, b) - a).sum()
        for a, b in [(0, 1), (1, 2), (2, 4), (4, 8)]
    ]
    assert estimate.hazard([0.5, 1.5, 3, 6])["estimate"].to_numpy() == pytest.approx(expected, rel=1e-6)


def test_the_estimate_says_when_it_has_no_maximum():
    estimate = with_doubts(bl.Model(GBSG, bl.m_spline(knots=[1, 2, 4, 10, 30], degree=1)).mle)
    assert estimate.status == "no_maximum"
    assert "where there are no data" in estimate.warnings[0]
    estimate = with_doubts(bl.Model(GBSG, bl.m_spline(knots=[0.1, 1, 7], degree=0)).mle)
    assert estimate.status == "boundary"
    assert "smoothed by its prior" in estimate.warnings[0]


def test_a_level_without_failures_is_not_put_down_to_the_spline():
    data = GBSG.assign(event=GBSG["event"] * (GBSG["hormon"] == 0))
    estimate = with_doubts(bl.Model(data, bl.m_spline(df=6), formula="hormon").mle)
    assert "Level 1 of hormon has no failures" in estimate.warnings[0]


def test_knots_past_the_data_widen_the_band_there_alone():
    def widths(knots):
        fit = sample(GBSG, bl.m_spline(knots=knots), formula=NODES, draws=500)
        # The estimates of Cox's model, from R's coxph.
        assert fit.draws()[["hormon", "log(nodes)"]].mean().to_numpy() == pytest.approx(
            [-0.41, 0.55], abs=0.03
        )
        band = fit.hazard([2, 25], {"hormon": [0], "nodes": [3]})
        return np.log(band["upper"] / band["lower"]).to_numpy()

    ratios = widths([1, 2, 3, 5, 7, 15, 30]) / widths([1, 2, 3, 5, 7])
    assert ratios[0] == pytest.approx(1, abs=0.2)
    assert ratios[1] > 1.5


@pytest.mark.parametrize("times", [[3.0], [2.0, 2.0, 5.0], [1.0] * 6 + [2.0] * 3])
def test_default_knots_can_be_placed_among_few_distinct_times(times):
    knots = bl.Model(times, "m_spline").family.knots
    assert len(knots) == 7
    assert (np.diff([0, *knots]) > 0).all()
    assert knots[-1] == max(times)


@pytest.mark.parametrize(
    ("maker", "arguments", "message"),
    [
        (bl.m_spline, {"df": 3}, "df, for degree 3, must be a whole number from 4"),
        (bl.m_spline, {"degree": 1.5}, "degree must be"),
        (bl.m_spline, {"knots": [2, 1]}, "increasing"),
        (bl.m_spline, {"knots": 4}, "knots must be"),
        (bl.royston_parmar, {"scale": "odd"}, "odds"),
    ],
)
def test_bad_arguments_are_refused(maker, arguments, message):
    with pytest.raises(bl.ModelError, match=message):
        maker(**arguments)


@pytest.mark.parametrize(("scale", "family"), [("odds", "loglogistic"), ("normal", "lognormal")])
def test_each_scale_with_one_slope_is_its_plain_family(scale, family):
    spline = bl.Model(GBSG, bl.royston_parmar(1, scale=scale), formula=NODES).mle()
    plain = bl.Model(GBSG, family, formula=NODES).mle()
    assert spline.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert spline.params["hormon"] == pytest.approx(
        -plain.params["hormon"] * spline.params["slope1"], rel=1e-5
    )
    assert bl.lr_test(plain, bl.Model(GBSG, bl.royston_parmar(3, scale=scale), formula=NODES).mle()).df == 2


@pytest.mark.parametrize(("scale", "link"), [("odds", special.logit), ("normal", stats.norm.ppf)])
def test_each_scale_has_the_same_spline(scale, link):
    params, t = {"gamma0": -0.4, "slope1": 2.0, "slope2": 0.3, "slope3": 1.1}, np.geomspace(0.2, 20, 30)
    life = bl.royston_parmar(knots=KNOTS, scale=scale)(**params)
    spline = np.log(bl.royston_parmar(knots=KNOTS)(**params).cumulative_hazard(t))
    assert link(life.cdf(t)) == pytest.approx(spline)
    assert life.pdf(t) == pytest.approx(
        (life.cdf(t * (1 + 1e-6)) - life.cdf(t * (1 - 1e-6))) / (2e-6 * t), rel=1e-6
    )
    assert np.isinf(life.moment(1.2)) == (scale == "odds")


def test_tied_knots_move_to_the_distinct_times():
    data = pd.DataFrame(
        {"time": [1, 2, 3, 4, 5, 6, 6], "event": [1] * 6 + [0], "count": [60, 15, 8, 5, 3, 2, 40]}
    )
    estimate = with_doubts(lambda: bl.Model(data, "royston_parmar", count="count").mle())
    assert estimate.status == "converged"
    assert np.log(estimate.family.knots) == pytest.approx(
        np.quantile(np.log(range(1, 7)), [0, 1 / 3, 2 / 3, 1])
    )


@pytest.mark.parametrize("family", ["m_spline(df=4, degree=1)", "royston_parmar(2, scale=normal)"])
def test_a_spline_is_saved_with_its_knots(family, tmp_path):
    estimate = bl.Model(GBSG, family).map()
    estimate.save(tmp_path / "fit.npz")
    pd.testing.assert_frame_equal(bl.load(tmp_path / "fit.npz").hazard([1, 9]), estimate.hazard([1, 9]))
