"""Hazard shapes, limits and modes against what is proved of them."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayeslife as bl
from bayeslife._distribution.hazard_shape import hazard_shapes

INF = np.inf
SHAPES = np.array([0.02, 0.1, 0.6, 0.9999, 1, 1.0001, 1.7, 30, 900])
SCALES = pytest.mark.parametrize("scale", [1e-6, 1, 1e9])


def shapes_of(name, *params, within=None):
    return hazard_shapes(bl.family(name), params, within).tolist()


@SCALES
def test_classical_families(scale):
    monotone = ["decreasing"] * 4 + ["constant"] + ["increasing"] * 4
    assert shapes_of("weibull", scale, SHAPES) == shapes_of("gamma", scale, SHAPES) == monotone
    assert shapes_of("loglogistic", scale, SHAPES) == ["decreasing"] * 5 + ["unimodal"] * 4
    assert shapes_of("exponential_power", scale, SHAPES) == ["bathtub"] * 4 + ["increasing"] * 5
    assert set(shapes_of("lognormal", np.log(scale), np.geomspace(1e-3, 15, 40))) == {"unimodal"}
    assert set(shapes_of("inverse_gaussian", scale, SHAPES)) == {"unimodal"}
    assert set(shapes_of("birnbaum_saunders", scale, np.geomspace(0.05, 50, 40))) == {"unimodal"}
    assert shapes_of("gompertz", scale, np.array([-2, 0, 1e-5])) == ["decreasing", "constant", "increasing"]


@SCALES
def test_arctangent_switch(scale):
    products = np.array([-300, -0.4292, -0.4288, 0, 300])
    assert shapes_of("arctangent", 1 / scale, products * scale) == ["decreasing"] * 2 + ["unimodal"] * 3


def test_exponentiated_weibull_regions():
    shape, power = np.exp(np.random.default_rng(0).normal(0, 1.5, (2, 2000)))
    late, early = shape > 1, shape * power > 1
    expected = np.select([late & early, late, early], ["increasing", "bathtub", "unimodal"], "decreasing")
    # So near the border, the turn can come before the smallest float.
    is_clear = np.abs(shape * power - 1) > 1e-3
    found = hazard_shapes(bl.family("exponentiated_weibull"), [7.0, shape, power])
    assert found[is_clear].tolist() == expected[is_clear].tolist()


@SCALES
def test_rounding_does_not_bend_a_constant_hazard(scale):
    assert shapes_of("uw_gl", scale, 1.0, np.array([1.0, 2]), np.array([1.0, 2])) == ["constant"] * 2
    assert shapes_of(bl.beta_generated("exponential"), scale, 1.0, SHAPES) == ["constant"] * len(SHAPES)
    assert shapes_of("generalized_gamma", np.log(scale), 1.0, 1.0) == "constant"
    assert shapes_of(bl.royston_parmar(knots=[scale, 3 * scale, 9 * scale]), 2.0, 1.0, 1.0) == "constant"


def test_kevlar_fit_is_a_reflected_n():
    fit = bl.family("uw_gl")(scale=0.1701, shape=0.6734, lambda3=26.3132, lambda4=0.4468)
    assert fit.hazard_shape() == "reflected N"
    windows = [(0, 0.1), (0.01, 1), (0.7, INF), (0, INF)]
    assert [fit.hazard_shape(w) for w in windows] == ["decreasing", "bathtub", "unimodal", "reflected N"]


@pytest.mark.parametrize(
    ("name", "params", "expected", "steps"),
    [
        ("uw_gl", (1, 2, 30, 10), "N", "+-+"),
        ("uw_gl", (1, 1.2, 0.7, 3.8), "W", "-+-+"),
        ("ull_gl", (1, 5, 900, 4), "M", "+-+-"),
        (bl.with_cure("uw_gl"), (1, 2, 30, 10, 0.9), "M", "+-+-"),
        (bl.royston_parmar(knots=np.geomspace(0.1, 9, 5)), (0, 2, 0.1, 2, 0.1), "M", "+-+-"),
        (
            bl.royston_parmar(knots=np.geomspace(0.1, 9, 6)),
            (0, 2, 0.1, 2, 0.1, 2),
            "4 turns, increasing first",
            "+-+-+",
        ),
    ],
)
def test_many_turns_agree_with_a_fine_grid(name, params, expected, steps):
    family = bl.family(name)
    d = family(**dict(zip(family._names, params, strict=True)))
    t = np.geomspace(1e-3, 20, 5000)
    signs = np.sign(np.diff(d.logpdf(t) - d.logsf(t)))
    assert "".join("+" if s > 0 else "-" for s in signs[np.diff(signs, prepend=0) != 0]) == steps
    assert d.hazard_shape() == expected


def ur_gl_survival(base, lambda3, lambda4):
    return lambda t: (1 - (1 - base(t)) ** lambda3 + base(t) ** lambda4) / 2


@pytest.mark.parametrize(
    ("name", "params", "survival", "expected", "swings"),
    [
        (
            "uw_gl",
            (1.3, 38, 0.59),
            ur_gl_survival(lambda t: mp.exp(-(t**1.3)), 38, 0.59),
            "4 turns, increasing first",
            5,
        ),
        (
            "ull_gl",
            (2.3, 0.31, 70),
            ur_gl_survival(lambda t: 1 / (1 + t**2.3), 0.31, 70),
            "4 turns, decreasing first",
            5,
        ),
        ("idub", (0.3, 3.4), lambda t: 1 - (1 - mp.exp(1 - mp.exp(t**0.3))) ** 3.4, "N", 3),
        (
            "gumbel_weibull",
            (0.92, 1.2, 7.3),
            lambda t: 1 - mp.exp(-1.2 * mp.expm1(t**0.92) ** (-1 / 7.3)),
            "M",
            4,
        ),
        (
            "exponentiated_birnbaum_saunders",
            (0.47, 0.28),
            lambda t: 1 - mp.ncdf((t - 1) / t**0.5 / 0.47) ** 0.28,
            "M",
            4,
        ),
        (
            "exponentiated_half_cauchy",
            (0.98,),
            lambda t: 1 - (2 * mp.atan(t) / mp.pi) ** 0.98,
            "reflected N",
            3,
        ),
    ],
)
def test_unexpected_shapes_are_real(name, params, survival, expected, swings):
    with mp.workdps(250):
        ages = map(mp.mpf, np.r_[np.geomspace(1e-12, 1e-2, 40)[:-1], np.geomspace(1e-2, 40, 120)])
        hazards = [
            mp.log(survival(t) / survival(t + t / 10**20)) / t for t in ages if 1 - survival(t) > 1e-200
        ]
    assert 1 + np.count_nonzero(np.diff(np.diff(hazards) > 0)) == swings
    assert shapes_of(name, 1.0, *params) == expected


def test_threshold_and_cure():
    delayed = bl.with_threshold("exponential_power")(scale=1, shape=0.5, threshold=1e9)
    assert delayed.hazard_shape() == "bathtub"
    assert delayed.hazard_shape((1e9 + 2, 2e9)) == "increasing"
    cured = bl.with_cure("weibull")(scale=5, shape=[[0.7], [3]], cure=[1e-9, 0.5, 0.9999])
    assert cured.hazard_shape().tolist() == [["decreasing"] * 3, ["unimodal"] * 3]


@SCALES
def test_limits_of_the_ur_gl_paper(scale):
    # Lemmas 1 and 2 of Aldeni, Famoye and Lee: shape, lambda3, lambda4, then the limits at scale 1.
    shape, lambda3, lambda4, at_zero, at_infinity = np.transpose([
        (0.99, 3, 2, INF, 0), (2, 0.49, 2, INF, INF), (1, 3, 0.4, 0.2, 0.4), (1, 1.05, 3, 1.5, 1),
        (4, 0.25, 3, 0.5, INF), (1, 1, 3, 2, 1), (1.01, 2, 1, 0, INF),
    ])  # fmt: skip
    params = {"scale": scale, "shape": shape, "lambda3": lambda3, "lambda4": lambda4}
    for name, final in (("uw_gl", at_infinity), ("ull_gl", 0)):
        d = bl.family(name)(**params)
        assert_allclose([d.pdf(0) * scale, d.hazard(0) * scale], [at_zero, at_zero], rtol=1e-9)
        assert_allclose(d.hazard(INF) * scale, final, rtol=1e-9)
        assert not d.pdf(INF).any()


@SCALES
def test_final_hazards(scale):
    def final(name, **params):
        return bl.family(name)(scale=scale, **params).hazard(INF) * scale

    assert_allclose(final("gamma", shape=SHAPES), 1)
    assert_allclose(final("inverse_gaussian", shape=SHAPES), SHAPES / 2)
    assert_allclose(final("birnbaum_saunders", shape=SHAPES), 0.5 / SHAPES**2)
    assert_allclose(final("weibull", shape=SHAPES), [0] * 4 + [1] + [INF] * 4)
    assert_allclose(final("idub", shape=SHAPES, power=60), INF)
    assert_allclose(final("gompertz", shape=[-1, 0, 1]), [0, 1, INF])
    assert_allclose(bl.family("lognormal")(mu=np.log(scale), sigma=[0.01, 1, 9]).hazard(INF), 0)


def test_modes():
    assert_allclose(bl.family("arctangent")(alpha=0.04, phi=[58, 0, -3]).modes(), [[58], [0], [0]])
    assert_allclose(bl.with_threshold("gamma")(scale=2, shape=[0.5, 4], threshold=9).modes(), [[9], [15]])
    assert_allclose(bl.family("lognormal")(mu=20, sigma=[1e-4, 6]).modes()[:, 0], np.exp([20 - 1e-8, -16]))
    geyser = bl.family("ull_gl")(scale=51.286, shape=16.9121, lambda3=[903.11, 1], lambda4=[0.3552, 1])
    t = np.linspace(30, 110, 8001)
    density = geyser.pdf(t[:, None])
    two, one = (t[1:-1][(f[1:-1] > f[2:]) & (f[1:-1] > f[:-2])] for f in density.T)
    assert_allclose(geyser.modes(), [two, [*one, np.nan]], atol=0.01)
