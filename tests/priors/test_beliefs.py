"""Beliefs mean what they say."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import BASE, sample, weibull_regression, with_doubts

import bayeslife as bl
from bayeslife import Belief
from bayeslife._engines.pymc.free import free_variables
from bayeslife._maths.ops import NUMPY
from bayeslife._workflow.model import specification_of_model

B10, SHAPE = Belief("quantile", 0.1, between=(200, 2000)), Belief("shape", between=(1.5, 3))
ALIVE = Belief("survival", 10, between=(0.1, 0.2), probability=0.8)


def prior_draws(model):
    specification = specification_of_model(model)
    draws = specification.priors.draw(np.random.default_rng(1), 3000)
    return pd.DataFrame(draws, columns=specification.layout.names)


def share_inside(values, belief):
    return np.mean((values >= belief.between[0]) & (values <= belief.between[1]))


def values_of(belief, model):
    draws = prior_draws(model)
    if belief.quantity in draws:
        return draws[belief.quantity]
    # The tails of a flat prior reach past what a double holds.
    draws = draws[((draws != 0) & np.isfinite(draws)).all(axis=1)]
    lives = model.family(**{name: draws[name].to_numpy() for name in draws})
    if belief.quantity == "mean":
        return lives.mean()
    return lives.ppf(belief.at) if belief.quantity == "quantile" else lives.sf(belief.at)


@pytest.mark.parametrize(
    ("family", "beliefs", "arguments"),
    [
        *((family, [B10], {}) for family in ("weibull", "inverse_gaussian", "gompertz", "royston_parmar")),
        *((family, [ALIVE], {}) for family in ("lognormal", "uw_gl", bl.mixture(["weibull", "lognormal"]))),
        ("loglogistic", [Belief("mean", between=(5, 9), probability=0.5)], {}),
        ("weibull", [Belief("quantile", 0.1, between=(990, 1010)), SHAPE], {}),
        ("weibull", [B10, Belief("quantile", 0.5, between=(300, 1000))], {}),
        ("weibull", [B10, Belief("quantile", 0.1, between=(600, 640), probability=0.5)], {}),
        ("weibull", [Belief("quantile", 0.1, between=(1e-3, 1e9), probability=0.3)], {}),
        ("weibull", [Belief("survival", 5, between=(0.9, 1)), Belief("shape", between=(1, np.inf))], {}),
        ("weibull", [ALIVE, Belief("cure", between=(0.05, 0.15))], {"cure": True}),
        ("weibull", [ALIVE, Belief("threshold", between=(1, 4))], {"threshold": True}),
        ("inverse_gaussian", [Belief("quantile", 0.1, between=(1, 4))], {"threshold": True}),
        ("weibull", [B10], {"fixed": {"shape": 2}}),
    ],
)
def test_under_the_prior_each_belief_has_its_probability(family, beliefs, arguments):
    model = bl.Model(BASE, family, beliefs=beliefs, **arguments)
    for belief in beliefs:
        assert share_inside(values_of(belief, model), belief) == pytest.approx(belief.probability, abs=0.03)


@pytest.mark.parametrize("belief", [B10, ALIVE])
def test_a_belief_about_life_leaves_the_shapes_prior_and_splits_its_doubt_evenly(belief):
    model = bl.Model(BASE, "weibull", beliefs=belief)
    assert stats.kstest(np.log(prior_draws(model)["shape"]), stats.norm(0, 1.5).cdf).statistic < 0.06
    below = np.mean(values_of(belief, model) < belief.between[0])
    assert below == pytest.approx((1 - belief.probability) / 2, abs=0.02)


@pytest.mark.parametrize("effect", ["time", "hazard"])
def test_a_belief_holds_at_its_own_covariates(effect):
    belief = Belief("quantile", 0.1, between=(2, 20), newdata=pd.DataFrame({"x": [3.0], "g": ["C"]}))
    d = prior_draws(
        bl.Model(weibull_regression(40), "weibull", formula="x + g", effect=effect, beliefs=[belief])
    )
    change = 3 * d["x"] + d["g[T.C]"]
    with np.errstate(divide="ignore"):
        level = d["Intercept"] + change if effect == "time" else np.log(d["scale"]) - change / d["shape"]
    b10 = np.exp(np.minimum(level + np.log(-np.log(0.9)) / d["shape"], 700))
    assert share_inside(b10, belief) == pytest.approx(0.95, abs=0.03)


def test_a_bare_name_is_believed_of_every_failure_mode():
    draws = prior_draws(bl.Model(bl.datasets.load("shock_absorber"), "weibull", mode="mode", beliefs=[SHAPE]))
    assert [share_inside(draws[f"{m}:shape"], SHAPE) for m in ("M1", "M2")] == pytest.approx(
        [0.95] * 2, abs=0.02
    )


def test_the_posterior_map_and_evidence_are_those_of_independent_normals():
    """For the Weibull, the two beliefs are normal priors on log B10 and log shape."""
    beliefs, z = [Belief("quantile", 0.1, between=(1, 4)), SHAPE], stats.norm.ppf(0.975)
    b10, shape = np.meshgrid(np.linspace(-1, 2.5, 351), np.linspace(-0.3, 2, 231))
    scale = np.exp(b10 - np.log(-np.log(0.9)) / np.exp(shape))
    lives, t = stats.weibull_min(np.exp(shape)[..., None], scale=scale[..., None]), BASE["time"].to_numpy()
    joint = np.where(BASE["event"], lives.pdf(t), lives.sf(t)).prod(axis=-1)
    joint *= stats.norm.pdf(b10, np.log(2), np.log(2) / z) * stats.norm.pdf(
        shape, np.log(4.5) / 2, np.log(2) / 2 / z
    )
    fit = sample(BASE, "weibull", beliefs=beliefs)
    assert fit.log_marginal_likelihood == pytest.approx(np.log(joint.sum() * 1e-4), abs=0.1)
    assert np.log(fit.draws()["shape"]).mean() == pytest.approx(np.average(shape, weights=joint), abs=0.02)
    assert np.log(fit.draws()["scale"]).mean() == pytest.approx(
        np.average(np.log(scale), weights=joint), abs=0.02
    )
    assert fit.map.params["shape"] == pytest.approx(np.exp(shape.flat[joint.argmax()]), rel=0.03)
    assert f"Believed: {SHAPE}" in repr(fit)


def test_pymc_weighs_the_prior_alike():
    model = pickle.loads(pickle.dumps(bl.Model(BASE, "weibull", beliefs=[ALIVE, SHAPE])))
    priors, built, reported = specification_of_model(model).priors, model.to_pymc(), np.array([[6.0, 2.0]])
    point = {name: values[0] for name, (values, _) in free_variables(priors, str, reported).items()}
    logp = built.compile_logp([*built.free_RVs, *built.potentials], mode="FAST_COMPILE")
    assert logp(point) == pytest.approx(priors.logp(NUMPY, list(np.log(reported[0]))))


@pytest.mark.parametrize(
    ("beliefs", "arguments", "message"),
    [
        ([B10, Belief("quantile", 0.5, between=(10, 100))], {}, "contradict each other"),
        ([SHAPE, Belief("shape", between=(4, 5))], {}, "contradict each other"),
        ([ALIVE], {"cure": True, "fixed": {"cure": 0.5}}, "contradicts what"),
        ([Belief("mean", between=(1, 2))], {"cure": True}, "mean life is infinite"),
        ([Belief("shap", between=(1, 2))], {}, "Did you mean 'shape'"),
        ([Belief("cure", between=(10, 20))], {"cure": True}, "past the possible range"),
        ([Belief("shape", between=(0, np.inf))], {}, "says nothing"),
        ([SHAPE], {"fixed": {"shape": 2}}, "is fixed"),
        ([SHAPE], {"priors": {"shape": bl.Prior("HalfNormal", sigma=1)}}, "has a prior"),
        ([Belief("mean", between=(1, 2), newdata={"x": 1})], {}, "no covariates"),
        (["B10"], {}, "beliefs is a list"),
    ],
)
def test_a_belief_that_cannot_hold_is_refused(beliefs, arguments, message):
    with pytest.raises(bl.ModelError, match=message):
        bl.Model(BASE, "weibull", beliefs=beliefs, **arguments)


@pytest.mark.parametrize(
    ("quantity", "arguments", "message"),
    [
        ("quantile", {"at": 10}, "0.1 for B10"),
        ("survival", {"at": 5, "between": (10, 20)}, "Write 10% as 0.1"),
        ("shape", {"at": 5}, "at= is for"),
        ("shape", {"between": (3, 1)}, "the lower first"),
        ("shape", {"probability": 95}, "between 0 and 1"),
        ("mean", {"newdata": {"x": [1, 2]}}, "one row"),
    ],
)
def test_a_belief_is_checked_when_it_is_stated(quantity, arguments, message):
    with pytest.raises(bl.ModelError, match=message):
        Belief(quantity, **{"between": (1, 2)} | arguments)


def test_a_belief_that_the_data_contradict_is_a_warning_even_if_it_wins():
    model = bl.Model(BASE, "weibull", beliefs=[Belief("shape", between=(0.5, 0.52))])
    fit = with_doubts(model.sample, seed=1, progressbar=False)
    assert 0.5 < fit.draws()["shape"].median() < 0.52
    for result in (fit, with_doubts(model.map)):
        assert any("The data contradict the belief shape" in text for text in result.warnings)


def test_survivors_contradict_only_a_belief_in_short_lives():
    def conflicts(between):
        beliefs = [Belief("quantile", 0.1, between=between)]
        fit = with_doubts(sample, ["10+"] * 40, "weibull", beliefs=beliefs, fixed={"shape": 2})
        return [text for text in fit.warnings if "contradict" in text]

    assert conflicts((1, 2))
    assert not conflicts((1e9, 1e10))
