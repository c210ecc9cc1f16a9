"""A unit's past is carried inside each part of a cure or a mixture, in the same way by every back end."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayeslife as bl
from bayeslife._engines.native.density import CompiledPosterior
from bayeslife._parameters.history import carry
from bayeslife._posterior.coordinates import Coordinates
from bayeslife._posterior.density import Posterior


def switched(n, seed=0):
    """Four in ten never fail. The others' Weibull hazard is four times as high from a random age on."""
    rng = np.random.default_rng(seed)
    switch, e = rng.uniform(0, 20, n), rng.exponential(size=n)
    before = (switch / 10) ** 2
    life = np.where(rng.random(n) < 0.4, np.inf, 10 * np.sqrt(np.minimum(e, before + (e - before) / 4)))
    first = pd.DataFrame(
        {"id": range(n), "entry": 0.0, "time": np.minimum(life, switch), "event": life < switch, "x": 0}
    )
    second = first.assign(entry=switch, time=np.minimum(life, 40), event=life < 40, x=1)[life > switch]
    return pd.concat([first, second])


def wandering(n=24, seed=1):
    """Up to six spells a unit, with late entry, in no order."""
    rng, rows = np.random.default_rng(seed), []
    for unit in range(n):
        ages = rng.uniform(0, 1) * (unit % 2) + np.r_[0, np.cumsum(rng.uniform(0.6, 3, 1 + unit % 6))]
        rows += [
            (unit, a, b, b == ages[-1] and unit % 4 > 0, rng.normal(), "pqr"[unit % 3])
            for a, b in pairwise(ages)
        ]
    frame = pd.DataFrame(rows, columns=["id", "entry", "time", "event", "x", "site"])
    return frame.sample(frac=1, random_state=0)


def unit_likelihood(spells, parts):
    """`parts` are ``(share, distribution at x)``; the share that they leave never fails."""
    spells = spells.sort_values("entry")
    starts, last = np.r_[0, spells["entry"][1:]], spells.iloc[-1]
    ends, entered, ended = np.r_[starts[1:], last["time"]], *[1 - sum(share for share, _ in parts)] * 2
    ended *= not last["event"]
    for share, at in parts:
        alive = np.prod(
            [at(x).sf(b) / at(x).sf(a) for x, a, b in zip(spells["x"], starts, ends, strict=True)]
        )
        hazard = at(last["x"]).pdf(last["time"]) / at(last["x"]).sf(last["time"])
        ended += share * alive * (hazard if last["event"] else 1)
        entered += share * at(spells["x"].iloc[0]).sf(spells["entry"].iloc[0])
    return ended / entered


def weibull(scale, shape, slope, effect=0.0, threshold=0.0):
    return lambda x: stats.weibull_min(shape, threshold, scale * np.exp(-(slope * x + effect) / shape))


def test_the_scan_solves_the_recurrence():
    rng, depth = np.random.default_rng(0), np.concatenate([np.arange(n) for n in (1, 7, 2, 33, 1, 16)])
    factor, shift = rng.uniform(0, 2, (2, len(depth)))
    expected = shift.copy()
    for j in np.flatnonzero(depth):
        expected[j] += factor[j] * expected[j - 1]
    assert_allclose(carry(factor, shift, depth), expected, rtol=1e-12)


def test_a_cure_with_spells_has_its_reference_values_and_levels_off_at_the_cure(tmp_path):
    estimate = bl.Model(switched(4000), "weibull", id="id", formula="x", effect="hazard", cure=True).mle()
    assert estimate.params["cure"] == pytest.approx(0.39, abs=0.005)
    assert np.exp(estimate.params["x"]) == pytest.approx(3.8, abs=0.05)
    estimate.save(tmp_path / "fit")
    for result in (estimate, bl.load(tmp_path / "fit")):
        late = result.along({"entry": [0, 8], "x": [0, 1]}).predict("survival", 100)
        assert np.ravel(late) == pytest.approx(estimate.params["cure"])


def test_a_path_is_followed_inside_the_cure_though_no_fitted_covariate_changed():
    data = switched(300).query("x == 0").assign(x=lambda d: d["id"] % 2)
    fixed = {"scale": 10, "shape": 2, "x": np.log(4), "cure": 0.4}
    estimate = bl.Model(data, "weibull", formula="x", effect="hazard", cure=True, fixed=fixed).mle()
    found = estimate.along({"entry": [0, 8], "x": [0, 1]}).predict("survival", 10)
    assert np.ravel(found) == pytest.approx(0.4 + 0.6 * np.exp(-0.64 - 4 * 0.36))


def test_a_mixture_after_a_threshold_against_the_definition():
    data = wandering()
    family = bl.mixture(["weibull", "weibull"])
    model = bl.Model(data, family, id="id", formula="x", effect="hazard", threshold=True, cure=True)
    values = {"1:scale": 3, "1:shape": 1.5, "1:x": 0.7, "2:scale": 9, "2:shape": 3, "2:x": -0.4}
    parts = [(0.24, weibull(3, 1.5, 0.7, threshold=1.4)), (0.56, weibull(9, 3, -0.4, threshold=1.4))]
    expected = sum(np.log(unit_likelihood(spells, parts)) for _, spells in data.groupby("id"))
    assert model.loglik(values | {"1:share": 0.3, "cure": 0.2, "threshold": 1.4}) == pytest.approx(expected)


def test_a_groups_effect_is_integrated_through_the_earlier_spells():
    data, normals = wandering(9), np.linspace(-6, 6, 25)
    model = bl.Model(data, "weibull", id="id", formula="x + (1 | site)", effect="hazard", cure=True)
    expected = 0.0
    for _, site in data.groupby("site"):
        chances = [
            np.prod(
                [unit_likelihood(own, [(0.8, weibull(6, 2, 0.7, 0.6 * z))]) for _, own in site.groupby("id")]
            )
            for z in normals
        ]
        expected += np.log(integrate.trapezoid(chances * stats.norm.pdf(normals), normals))
    found = model.loglik({"scale": 6, "shape": 2, "x": 0.7, "cure": 0.2, "sd(site)": 0.6})
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*origin:bayeslife.FitWarning")
@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        ("lognormal", {"formula": "x + (1 | site)", "cure": True}),
        ("mixture(weibull, gamma)", {"formula": "x"}),
        ("mixture(weibull, lognormal)", {"formula": "x + (1 | site)", "effect": "odds", "threshold": True}),
        ("weibull", {"formula": "x", "effect": "hazard", "ancillary": {"shape": "x"}, "cure": True}),
    ],
)
def test_the_back_ends_agree(family, arguments):
    model = bl.Model(wandering(200), family, id="id", **arguments)
    specification = model._specification
    coordinates, layout = Coordinates(specification.priors), specification.layout
    point = np.random.default_rng(0).normal(0, 0.3, (1, layout.n_free))
    plain, native = (
        form(coordinates, specification.rows).density() for form in (Posterior, CompiledPosterior)
    )
    for found, expected in zip(native(point), plain(point), strict=True):
        assert_allclose(found, expected, rtol=1e-5)
    steps = 1e-5 * np.eye(layout.n_free)
    assert_allclose(plain(point)[1][0], (plain(point + steps)[0] - plain(point - steps)[0]) / 2e-5, rtol=1e-4)

    if not layout.groups:
        import pymc as pm

        values = dict(zip(layout.names, coordinates.report(point)[0], strict=True))
        with pm.Model() as joint:
            model.to_pymc(values)
        found = joint.compile_logp(mode="FAST_COMPILE")({})
        assert found == pytest.approx(model.loglik(values), rel=1e-9)
