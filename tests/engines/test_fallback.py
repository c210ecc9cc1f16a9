"""Each part of the native engine is broken in turn, and the fit goes on without it."""

import sys

import numpy as np
import pytest
from pymc_cases import uncompiled  # noqa: F401
from studies import BASE, with_doubts

import bayeslife as bl
from bayeslife._engines.native.density import CompiledPosterior, NativeFunction
from bayeslife._engines.native.nutpie_bridge import NutpieBridge

MODEL = bl.Model(BASE, "weibull", priors={"shape": bl.Prior("LogNormal", mu=0, sigma=1)})


def fail(*_, **__):
    raise OSError("broken on purpose")


def miscompute(monkeypatch, in_value, in_gradient):
    right = NativeFunction.__call__

    def wrong(self, points):
        value, gradient = right(self, points)
        return value + in_value, gradient * (1 + in_gradient)

    monkeypatch.setattr(NativeFunction, "__call__", wrong)


BREAKS = {
    "ModuleNotFoundError": lambda m: m.setitem(sys.modules, "bayeslife._engines.native.sampling", None),
    "broken on purpose": lambda m: m.setattr(CompiledPosterior, "density", fail),
    "log density is": lambda m: miscompute(m, 1e-3, 0),
    "is nan": lambda m: miscompute(m, np.nan, 0),
    "gradient differs": lambda m: miscompute(m, 0, 1e-3),
}


@pytest.fixture(scope="module")
def native():
    return MODEL.sample(seed=1)


def notices(result):
    return [text for text in result.warnings if "native engine" in text]


def test_nothing_is_said_when_all_is_well(native):
    assert native.sampler["engine"] == "native"
    assert "fallback" not in native.sampler


@pytest.mark.parametrize("reason", BREAKS)
def test_the_map_and_laplace_draws_come_from_numpy(reason, native, monkeypatch):
    BREAKS[reason](monkeypatch)
    estimate, fit = with_doubts(MODEL.map), with_doubts(MODEL.sample, method="laplace", seed=1)
    for result in (estimate, fit):
        [notice] = notices(result)
        assert reason in notice
    np.testing.assert_allclose(estimate.params, native.map.params, rtol=1e-6)
    assert fit.sampler["engine"] == "numpy"
    assert fit.log_marginal_likelihood == pytest.approx(native.log_marginal_likelihood, abs=0.05)
    with pytest.raises(bl.ModelError, match=f"{reason}.*engine='auto'"):
        MODEL.sample(engine="native")


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("part", ["compiler", "nutpie"])
def test_pymc_takes_over(part, native, monkeypatch, tmp_path):
    if part == "compiler":
        BREAKS["gradient differs"](monkeypatch)
    else:
        monkeypatch.setattr(NutpieBridge, "launch", fail)
    with_doubts(MODEL.sample, 300, 1, seed=1, tune=100).save(tmp_path / "fit.bayeslife")
    fit = bl.load(tmp_path / "fit.bayeslife")
    [notice] = notices(fit)
    assert fit.sampler["engine"] == "pymc"
    assert fit.sampler["fallback"] in notice
    np.testing.assert_allclose(fit.map.params, native.map.params, rtol=1e-6)
    assert ((fit.draws().median() - native.draws().median()).abs() < 0.3 * native.draws().std()).all()


def test_nutpie_is_reached_through_python_if_its_class_fails(native, monkeypatch):
    monkeypatch.setattr(NutpieBridge, "by_address", fail)
    fit = with_doubts(MODEL.sample, seed=1)
    assert len(notices(fit)) == 1
    assert "broken on purpose" in fit.sampler["fallback"]
    np.testing.assert_allclose(fit.draws(), native.draws())


def test_a_fault_of_the_model_is_not_blamed_on_the_engine():
    with pytest.raises(bl.ModelError, match=r"^Every parameter is fixed"):
        bl.Model(BASE, "exponential", fixed={"scale": 2}).sample(engine="native")
