from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslife as bl

# Several of these fits end on a boundary; the test's own caveats are read from its result.
pytestmark = pytest.mark.filterwarnings("ignore::bayeslife.FitWarning")


@cache
def table():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 80))
    time = 1 + np.exp(2 + 0.3 * x) * rng.weibull(1.8, 80)
    return pd.DataFrame({"time": np.minimum(time, 15), "event": time < 15, "x": x, "z": z})


def mle(description, data=None):
    family, arguments = description if isinstance(description, tuple) else (description, {})
    return bl.Model(table() if data is None else data, family, **arguments).mle()


def weibull(**arguments):
    return "weibull", arguments


NESTED = [
    ("exponential", "weibull", 1),
    ("exponential", "epgw", 3),
    ("half_cauchy", ("arctangent", {"formula": "x"}), 2),
    ("gamma", "generalized_gamma", 1),
    (weibull(fixed={"shape": 2}), ("generalized_gamma", {"fixed": {"sigma": 0.5}}), 1),
    (weibull(fixed={"shape": 1}), "gamma", 1),
    (weibull(fixed={"shape": 2}), "weibull", 1),
    (weibull(formula="x"), ("royston_parmar", {"formula": "x + z"}), 3),
    (bl.royston_parmar(2), bl.royston_parmar(4), 2),
    (weibull(formula="I(x + 2 * z)"), weibull(formula="x * z"), 2),
    (weibull(formula="x", fixed={"x": 0.2}), weibull(formula="x"), 1),
    (weibull(fixed={"shape": 2}), weibull(ancillary={"shape": "x"}), 2),
]


@pytest.mark.parametrize(("null", "full", "df"), NESTED)
def test_nested_models(null, full, df):
    small, large = mle(null), mle(full)
    test = bl.lr_test(small, large)
    assert (test.df, test.warnings) == (df, ())
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (large.loglik - small.loglik), df))
    with pytest.raises(bl.ModelError, match="smaller first"):
        bl.lr_test(large, small)


@pytest.mark.parametrize(
    ("null", "full"),
    [
        ("lognormal", "exponentiated_weibull"),
        ("exponential", "lognormal"),
        (weibull(formula="x"), weibull(formula="z + I(z**2)")),
        (weibull(formula="x"), "uw_gl"),
        ("weibull", weibull(formula="x + z", fixed={"x": 0.2})),
        ("exponential", weibull(formula="x", fixed={"shape": 2})),
        ("weibull", ("exponentiated_weibull", {"formula": "x", "fixed": {"power": 2}})),
        (weibull(threshold=True), ("exponentiated_weibull", {"formula": "x"})),
        (weibull(ancillary={"shape": "x"}), ("royston_parmar", {"formula": "x"})),
        (bl.royston_parmar(2), bl.royston_parmar(3)),
    ],
)
def test_models_that_are_not_nested(null, full):
    with pytest.raises(bl.ModelError, match="not nested"):
        bl.lr_test(mle(null), mle(full))


@pytest.mark.parametrize(
    ("null", "full", "caveat"),
    [
        ("weibull", weibull(threshold=True), "threshold at 0, on the boundary"),
        (weibull(threshold=True, fixed={"threshold": 0}), weibull(threshold=True), "boundary"),
        ("exponential", weibull(cure=True), "cure at 0, on the boundary"),
        ("weibull", weibull(cure="x"), "coefficients of cure are unidentified"),
        ("weibull", "uw_gl", "lambda3 and lambda4 are unidentified"),
    ],
)
def test_caveats_are_raised_and_kept(null, full, caveat):
    small, large = mle(null), mle(full)
    with pytest.warns(bl.FitWarning, match=caveat):
        assert caveat in " ".join(bl.lr_test(small, large).warnings)


def test_no_maximum_is_a_caveat():
    data = bl.datasets.load("aarset")
    assert "no maximum" in repr(bl.lr_test(mle("weibull", data), mle("exponentiated_weibull", data)))


def test_failure_modes_nest_one_by_one():
    data = bl.datasets.load("shock_absorber")
    null = mle(({"M1": "exponential", "M2": "weibull"}, {"mode": "mode"}), data)
    assert bl.lr_test(null, mle(weibull(mode="mode"), data)).df == 1


def test_other_data_and_the_same_model_are_refused():
    null = mle(weibull(formula="x"))
    for other in (table().iloc[1:], table().assign(x=table()["x"] + 1)):
        with pytest.raises(bl.ModelError, match="different data"):
            bl.lr_test(null, mle(weibull(formula="x + z"), other))
    with pytest.raises(bl.ModelError, match="same model"):
        bl.lr_test(mle("exponential"), mle(weibull(fixed={"shape": 1})))


def weibull_mle(name, **arguments):
    return bl.Model(bl.datasets.load(name), "weibull", **arguments).mle()


def test_a_group_term_is_tested_on_its_boundary_and_must_be_in_the_larger_model():
    plain, larger, grouped = (
        weibull_mle("kidney_catheter", formula=f)
        for f in ("female", "female + age", "female + (1 | patient)")
    )
    with pytest.warns(bl.FitWarning, match=r"sd\(patient\) at 0"):
        assert bl.lr_test(plain, grouped).statistic == pytest.approx(2 * (grouped.loglik - plain.loglik))
    with pytest.raises(bl.ModelError, match="not nested"):
        bl.lr_test(weibull_mle("kidney_catheter", formula="(1 | patient)"), larger)


OFFSET = "offset(-0.4 * log(nodes))"


@pytest.mark.parametrize(
    ("null", "full", "is_nested"),
    [
        ({}, {"formula": "hormon", "effect": "odds"}, True),
        ({"formula": "hormon", "effect": "odds"}, {"formula": "hormon + meno"}, False),
        ({"formula": OFFSET}, {"formula": "log(nodes)"}, True),
        ({"formula": OFFSET}, {"formula": "hormon"}, False),
        ({"background": 5e-5}, {"formula": "hormon", "background": 5e-5}, True),
        ({"background": 5e-5}, {"formula": "hormon", "background": 2e-5}, False),
    ],
)
def test_effects_offsets_and_backgrounds_must_agree(null, full, is_nested):
    estimates = [weibull_mle("gbsg", time="days", **arguments) for arguments in (null, full)]
    if is_nested:
        assert bl.lr_test(*estimates).df == 1
    else:
        with pytest.raises(bl.ModelError):
            bl.lr_test(*estimates)


def test_a_covariate_that_changes_is_tested_against_none():
    null, full = (weibull_mle("stanford_heart", id="patient", formula=f) for f in ("age", "age + transplant"))
    assert bl.lr_test(null, full).df == 1
