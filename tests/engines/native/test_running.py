"""The ways into nutpie, what a run reports, and what the sampler does to save work."""

import subprocess
import sys
from importlib import metadata
from itertools import compress

import numpy as np
import pytest
from studies import BASE, WEANING, sample, with_doubts

import bayeslife as bl
from bayeslife._compiler import arrays
from bayeslife._engines.native import nutpie_bridge, nuts, sampling, warp_u
from bayeslife._engines.native.nutpie_bridge import NutpieBridge
from bayeslife._support.progress import Status


def broken(*_, **__):
    raise TypeError("broken")


@pytest.fixture
def untested(monkeypatch, tmp_path):
    monkeypatch.setattr(nutpie_bridge, "TESTED_VERSIONS", ("0.1",))
    monkeypatch.setattr(nutpie_bridge, "VERDICTS", {})
    monkeypatch.setenv("BAYESLIFE_CACHE", str(tmp_path))


@pytest.mark.usefixtures("untested")
def test_an_untested_nutpie_that_passes_the_trial_is_reached_the_quick_way(monkeypatch):
    monkeypatch.setattr(NutpieBridge, "through_python", broken)
    assert "fallback" not in sample(BASE, "weibull", draws=500, engine="native").sampler
    # A later process finds the verdict on disk.
    monkeypatch.setattr(nutpie_bridge, "VERDICTS", {})
    monkeypatch.setattr(subprocess, "run", broken)
    assert "fallback" not in sample(BASE, "weibull", draws=500, engine="native").sampler


@pytest.mark.usefixtures("untested")
def test_one_that_ends_the_trials_process_gives_the_same_draws_with_a_notice(monkeypatch, tmp_path):
    (tmp_path / "dying.py").write_text("import os; os._exit(139)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(nutpie_bridge, "_TRIAL", "dying")
    with pytest.warns(bl.FitWarning, match="nutpie .* failed a trial"):
        fit = sample(BASE, "weibull", draws=500, engine="native")
    nutpie_bridge.VERDICTS[metadata.version("nutpie")] = True
    assert fit.draws().equals(sample(BASE, "weibull", draws=500).draws())


def test_a_fit_needs_only_nutpies_compiled_part_and_leaves_the_package_whole():
    script = """
import sys
import bayeslife as bl
model = bl.Model(bl.datasets.load("kevlar"), "weibull")
first = model.sample(seed=1, engine="native")
loaded = {"nutpie", "arviz", "numba", "pymc"} & sys.modules.keys()
import nutpie
assert not loaded, loaded
assert "fallback" not in first.sampler
assert model.sample(seed=1, engine="native").draws().equals(first.draws())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_failed_hand_over_is_recorded_and_two_are_an_error(monkeypatch):
    monkeypatch.setattr(NutpieBridge, "by_address", broken)
    fit = with_doubts(sample, BASE, "weibull", draws=500)
    assert fit.sampler["engine"] == "native"
    assert "TypeError: broken" in fit.sampler["fallback"]
    monkeypatch.setattr(NutpieBridge, "through_python", broken)
    with pytest.raises(bl.ModelError, match="native engine failed"):
        sample(BASE, "weibull", engine="native")


@pytest.mark.parametrize("way", [NutpieBridge.by_address, NutpieBridge.through_python])
def test_a_run_reports_the_share_that_is_done(monkeypatch, way):
    reports = []
    monkeypatch.setattr(NutpieBridge, "by_address", way)
    monkeypatch.setattr(nuts, "_REPORT_EVERY", 0.001)
    monkeypatch.setattr(Status, "__call__", lambda self, stage, done=0.0: reports.append((stage, done)))
    sample(BASE, "weibull", draws=2000)
    shares = [done for stage, done in reports if stage == "sampling"]
    assert 0 < max(shares) <= 1


def test_the_search_goes_on_in_numpy_if_vector_code_fails(monkeypatch):
    model = bl.Model(bl.datasets.load("kevlar"), "uw_gl")
    expected = model.mle()
    monkeypatch.setattr(arrays, "run", broken)
    with pytest.warns(RuntimeWarning, match=r"Compiled code failed \(TypeError: broken"):
        estimate = bl.Model(bl.datasets.load("kevlar"), "uw_gl").mle()
    np.testing.assert_allclose(estimate.params, expected.params, rtol=1e-7)
    np.testing.assert_allclose(estimate.se, expected.se, rtol=1e-6)


def test_a_mode_that_is_not_followed_keeps_its_mass(monkeypatch):
    def fit():
        return sample(bl.datasets.load("weaning"), "uw_gl", **WEANING, draws=500)

    followed = fit()
    for module in (warp_u, sampling):
        monkeypatch.setattr(module, "LEAST_FOLLOWED", 0.3)
    weighed = fit()
    assert 0.005 < followed.modes["weight"].iloc[1] < 0.2
    assert weighed.modes["weight"].iloc[1] == pytest.approx(followed.modes["weight"].iloc[1], rel=0.15)
    assert weighed.log_marginal_likelihood == pytest.approx(followed.log_marginal_likelihood, abs=0.05)

    # A mode that proves heavier than was thought is followed in a second run.
    monkeypatch.setattr(sampling, "LEAST_FOLLOWED", 1e-3)
    assert fit().sampler["runs"] > 1


def test_a_cheap_run_with_few_effective_draws_is_extended(monkeypatch):
    # A lognormal's own spread and the patients' are hard to tell apart, so a first run has far too few draws.
    model = bl.Model(bl.datasets.load("kidney_catheter"), "lognormal", formula="female + (1 | patient)")
    extended = [model.sample(seed=seed) for seed in range(3)]
    monkeypatch.setattr(sampling, "_CHEAP_RUN", 0)
    plain = [model.sample(seed=seed) for seed in range(3)]
    # A first run that fails is repeated, and one with ample draws is left as it is: each is the same in both.
    is_short = [
        fit.sampler["runs"] == 1 and fit.summary()["ess_bulk"].min() < sampling._AMPLE_ESS for fit in plain
    ]
    extended, plain = (list(compress(fits, is_short)) for fits in (extended, plain))
    # One run's effective size is itself uncertain by a third.
    more, fewer = (sum(fit.summary()["ess_bulk"].min() for fit in fits) for fits in (extended, plain))
    assert more > 1.5 * fewer
    extended, plain = extended[0], plain[0]
    assert len(plain.draws()) == len(extended.draws())
    assert extended.log_marginal_likelihood == pytest.approx(plain.log_marginal_likelihood, abs=0.2)


def test_a_run_that_mixes_well_but_diverges_gets_smaller_steps_and_no_more_of_them(monkeypatch):
    efforts = []

    def diverging_once(density, mixture, effort, *rest):
        efforts.append(effort)
        run = nuts.run_nuts(density, mixture, effort, *rest)
        run.statistics["diverging"][0, 0] = True
        return run

    monkeypatch.setattr(sampling, "run_nuts", diverging_once)
    with pytest.warns(bl.FitWarning, match="diverged"):
        sample(BASE, "weibull")
    assert [effort.target_accept for effort in efforts] == [0.85, 0.95, 0.99, 0.998, 0.9995]
    assert {effort.thin for effort in efforts} == {1}
