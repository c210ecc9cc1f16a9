"""A plain sum is read and built as formulaic does it, and a fit of one imports neither that nor SciPy's functions."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import TRANSFORMS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special as scipys

from bayeslife._maths import special
from bayeslife._model import formula as parsing
from bayeslife._model.design import Covariates
from bayeslife._model.plain import PlainRecipe, summands
from bayeslife._model.transforms import transforms

NAMES = ["x", "age_2", "log", "I", "C", "np", "e5", "class", "Intercept", "g"]
FRAME = pd.DataFrame(np.random.default_rng(0).uniform(1, 3, (9, len(NAMES))), columns=NAMES).assign(
    age_2=np.arange(1, 10), g=pd.Categorical(list("abc") * 3)
)
TERMS = [*NAMES, "log(x)", "sqrt(age_2)", "exp(e5)", "log2(log)", "log10(C)"]


@pytest.mark.parametrize("seed", range(40))
def test_terms_and_matrices_are_formulaics(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    text = rng.choice(["+", " + ", "  +"]).join(rng.choice(TERMS, rng.integers(1, 6)))
    assert summands(text)

    def built():
        formula = parsing._parse.__wrapped__(text, 2)
        design = Covariates(FRAME).design(formula)
        other = Covariates(FRAME[::-2].reset_index(drop=True)).matrix(design)
        return (
            formula,
            design.columns,
            design.terms,
            design.empty_terms,
            design.matrix.tolist(),
            other.tolist(),
        )

    quick = built()
    monkeypatch.setattr(parsing, "summands", lambda _: None)
    monkeypatch.setattr(PlainRecipe, "of", lambda *_: None)
    assert quick == built()


@pytest.mark.parametrize(
    "text", ["", "x +", "x - 1", "x:g", "1", "x y", "log(class)", "log(x) y", "x.y", "C(g)"]
)
def test_anything_else_is_left_to_formulaic(text):
    assert summands(text) is None


def test_the_common_functions_are_formulaics():
    shared = transforms(2, ()).keys() & TRANSFORMS.keys() - {"exp10"}
    assert {"log", "exp"} <= shared
    assert all(transforms(2, ())[name] is TRANSFORMS[name] for name in shared)


def test_our_softmax_and_normal_quantiles_are_scipys():
    logs = np.r_[np.random.default_rng(0).normal(0, 500, 11), -np.inf].reshape(3, 4)
    for axis in (None, 0, -1):
        assert_array_equal(special.softmax(logs, axis=axis), scipys.softmax(logs, axis=axis))
    p = np.r_[np.geomspace(1e-12, 0.4, 50), 1 - np.geomspace(1e-12, 0.4, 50)]
    assert_allclose(special.normal_quantiles(p), scipys.ndtri(p), rtol=1e-14)


def test_a_fit_of_a_plain_sum_skips_the_slow_imports():
    script = """
import sys
import bayeslife as bl
bl.fit(bl.datasets.load("gbsg"), "weibull", time="days", formula="age + log(nodes)", seed=1).loo()
print({"formulaic", "scipy.special", "scipy.linalg"} & sys.modules.keys() if "nutpie" not in sys.modules else set())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stdout + done.stderr
