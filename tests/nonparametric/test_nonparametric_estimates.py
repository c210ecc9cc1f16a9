import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from bayeslife import DataError, datasets
from bayeslife._nonparametric import estimates as npar
from bayeslife._reading.lifetimes import read_observations
from bayeslife._tables import read_table

quick = settings(derandomize=True, deadline=None, max_examples=60)


def observe(data=None, **columns):
    return read_observations(read_table(columns if data is None else data))


@pytest.fixture
def truncated():
    return observe(
        entry=[0, 0, 1, 2, 2, 3, 0, 4, 5, 1],
        time=[2, 3, 3, 5, 4, 7, 6, 8, 9, 2],
        event=[1, 0, 1, 1, 0, 1, 1, 0, 1, 1],
        count=[1, 2, 1, 3, 1, 1, 2, 1, 1, 1],
    )


def test_kaplan_meier_matches_scipy():
    data = datasets.load("head_neck")
    curve = npar.kaplan_meier(observe(data), level=0.9)
    expected = stats.ecdf(stats.CensoredData.right_censored(data.time, data.event == 0)).sf
    with pytest.warns(RuntimeWarning, match="undefined"):
        band = expected.confidence_interval(0.9, method="log-log")
    assert_allclose(curve.time, expected.quantiles)
    assert_allclose(curve.estimate, expected.probabilities)
    assert_allclose(curve.lower, band.low.probabilities)
    assert_allclose(curve.upper, band.high.probabilities)


def test_kaplan_meier_with_truncation_and_counts_matches_r(truncated):
    # survfit(Surv(entry, time, event) ~ 1, conf.type = "log-log", conf.int = 0.9), on repeated rows
    curve = npar.kaplan_meier(truncated, level=0.9)
    assert curve.at_risk.tolist() == [7, 9, 7, 7, 5, 3, 2, 1]
    expected = [
        [0.7142857143, 0.33872242199, 0.9007044493],
        [0.6349206349, 0.30349410869, 0.8410925753],
        [0.3628117914, 0.13386836666, 0.5997863580],
        [0.1451247166, 0.03082258951, 0.3427669256],
        [0, np.nan, np.nan],
    ]
    assert_allclose(curve.loc[[0, 1, 3, 5, 7], ["estimate", "lower", "upper"]], expected, rtol=1e-8)


def test_nelson_aalen_matches_r(truncated):
    curve = npar.nelson_aalen(truncated).loc[[0, 3, 7]]
    hazard = np.array([0.2857142857, 0.8253968254, 2.5587301587])
    factor = np.exp(stats.norm.ppf(0.975) * np.array([0.2020305089, 0.3382107262, 1.1425837415]) / hazard)
    assert_allclose(curve[["estimate", "lower", "upper"]].T, [hazard, hazard / factor, hazard * factor])


def test_turnbull_matches_r():
    # survfit(Surv(lower, upper, type = "interval2") ~ 1) stops its iteration about 1e-3 short.
    obs = observe(lower=[0, 1, 2, 2, 4, 3, 5, 6, 0, 7], upper=[2, 3, 2, 5, 6, None, 8, None, 4, 9])
    assert_allclose(
        npar.survival_at(obs, [1, 2, 4, 5, 7, 8]), [1, 0.6005, 0.5996, 0.3601, 0.36, 0], atol=1e-3
    )


def test_turnbull_of_single_inspections_is_the_isotonic_regression():
    obs = observe(datasets.load("turbine_wheel"))
    ages, group = np.unique(np.where(obs.failed, obs.upper, obs.lower), return_inverse=True)
    units = np.bincount(group, obs.count)
    cracked = optimize.isotonic_regression(np.bincount(group, obs.count * obs.failed) / units, weights=units)
    assert_allclose(1 - npar.survival_at(obs, ages), cracked.x, atol=1e-7)


def test_turnbull_of_yearly_inspections_is_the_life_table():
    curve = npar.survival_estimate(observe(datasets.load("heat_exchanger")))
    assert curve[["start", "time"]].to_numpy().tolist() == [[0, 1], [1, 2], [2, 3]]
    assert_allclose(curve.estimate, np.cumprod([1 - 4 / 300, 1 - 5 / 197, 1 - 2 / 97]))
    assert curve[["lower", "upper"]].isna().all(axis=None)


def rows(widths):
    row = st.tuples(st.integers(0, 3), st.integers(0, 5), st.sampled_from(widths), st.integers(1, 4))

    def build(drawn):
        entry, wait, width, count = np.array(drawn).T
        lower = entry + np.maximum(wait, width == 0)
        return observe(entry=entry, lower=lower, upper=lower + width, count=count)

    return st.lists(row, min_size=1, max_size=12).map(build)


@quick
@given(rows([0, np.inf]))
def test_turnbull_reduces_to_kaplan_meier(obs):
    steps = npar.kaplan_meier(obs).query("failures > 0")
    assert_allclose(npar.turnbull(obs)[["time", "estimate"]], steps[["time", "estimate"]], atol=1e-7)


@quick
@given(rows([0, 1, 2, 4, np.inf]))
def test_no_optimiser_beats_turnbull(obs):
    grid = np.arange(0.5, 13, 0.5)
    lower = obs.lower - 0.5 * (obs.lower == obs.upper)
    survived = (obs.entry[:, None] < grid) & (grid <= lower[:, None])
    spanned = ((lower[:, None] < grid) & (grid <= obs.upper[:, None]))[obs.failed]

    def loss(jumps):
        return obs.count @ survived @ jumps - obs.count[obs.failed] @ np.log(-np.expm1(-(spanned @ jumps)))

    best = optimize.minimize(loss, np.full(len(grid), 0.1), bounds=[(1e-12, 40)] * len(grid))
    survival = np.concatenate([[1], npar.survival_at(obs, grid)])
    # Once the estimate is 0 it no longer shows the hazards that later entrants meet.
    if survival[int(2 * lower.max())] > 0:
        jumps = np.diff(-np.log(np.maximum(survival, 1e-300)))
        assert loss(jumps) <= best.fun + 1e-6
    else:
        assert np.exp(-best.x[grid <= lower.max()].sum()) < 1e-3


@quick
@given(rows([0, 0, 2, np.inf]))
def test_counts_are_repeated_rows(obs):
    columns = {
        name: np.repeat(getattr(obs, name), obs.count.astype(int)) for name in ("entry", "lower", "upper")
    }
    for estimate in (npar.survival_estimate, npar.ttt, npar.plotting_positions):
        pd.testing.assert_frame_equal(estimate(obs), estimate(observe(columns)))


def test_rows_that_say_nothing_change_nothing():
    plain = observe(time=[1, 2, 3], event=[1, 0, 1])
    padded = observe(time=[0, 1, 2, 3, 9], event=[0, 1, 0, 1, 1], count=[1, 1, 1, 1, 0])
    for estimate in (npar.kaplan_meier, npar.turnbull, npar.ttt, npar.plotting_positions):
        pd.testing.assert_frame_equal(estimate(plain), estimate(padded))


def test_no_failures():
    obs = observe(time=[1, 2], event=[0, 0])
    assert npar.survival_at(obs, [0, 5]).tolist() == [1, 1]
    assert len(npar.turnbull(obs)) == len(npar.ttt(obs)) == len(npar.plotting_positions(obs)) == 0


def test_a_failure_on_entry_is_at_risk():
    assert npar.kaplan_meier(observe(time=[2, 3], entry=[2, 0])).at_risk.tolist() == [2, 1]


def test_kaplan_meier_refuses_intervals():
    with pytest.raises(DataError, match="Turnbull"):
        npar.kaplan_meier(observe(lower=[1], upper=[2]))


def test_ttt_of_complete_data_with_ties():
    times = np.sort(datasets.load("aarset").time)
    i, n = np.arange(1, 51), 50
    curve = npar.ttt(observe(times))
    assert_allclose(curve.p, i / n)
    assert_allclose(curve.estimate, (np.cumsum(times) + (n - i) * times) / times.sum())


def test_ttt_of_censored_data():
    # Survival is 4/5 after age 1, 8/15 after 3 and 4/15 after 4.
    curve = npar.ttt(observe([1, "2+", 3, 4, "9+"]))
    area = np.cumsum([1, 2 * 4 / 5, 8 / 15])
    assert_allclose(curve[["p", "estimate"]].T, [np.array([3, 7, 11]) / 11, area / area[-1]])


def test_ttt_of_a_constant_hazard_is_the_diagonal():
    # A tenth of those at risk fail at each age, and then some survivors are withdrawn.
    obs = observe(time=[1, 1, 2, 2, 3, 3], event=[1, 0] * 3, count=[100, 10, 89, 11, 79, 711])
    curve = npar.ttt(obs).groupby("time").last()
    assert_allclose(curve.estimate, curve.p)


def test_johnson_ranks():
    points = npar.plotting_positions(observe(time=[1, 2, 3, 4, 5], event=[1, 0, 1, 0, 1]))
    # Each rank adds (n + 1 - previous) / (1 + units left): 6/6, then 5/4, then 3.75/2.
    assert_allclose(points.probability, (np.array([1, 2.25, 4.125]) - 0.3) / 5.4)


def test_positions_of_truncated_data_are_step_midpoints(truncated):
    assert_allclose(npar.plotting_positions(truncated).probability[:2], [1 / 7, 1 - (5 / 7 + 40 / 63) / 2])


def test_positions_of_inspections_are_the_share_failed_by_then():
    points = npar.plotting_positions(observe(lower=[0, 1, 2], upper=[1, 2, np.inf], count=[2, 3, 5]))
    assert_allclose(points.T, [[1, 2], [0.2, 0.5]])


def test_ttt_counts_from_the_first_entry(truncated):
    later = observe(
        entry=truncated.entry + 50,
        lower=truncated.lower + 50,
        upper=truncated.upper + 50,
        count=truncated.count,
    )
    assert_allclose(npar.ttt(later)[["p", "estimate"]], npar.ttt(truncated)[["p", "estimate"]])


def test_aalen_johansen_by_hand():
    table = read_table({"time": [1, 2, 3, 4, 5], "event": [1, 0, 1, 1, 0], "m": ["a", None, "b", "a", None]})
    obs = read_observations(table, mode="m")
    # Survival is 4/5 after age 1 and 8/15 after 3, where three and then two units are at risk.
    assert_allclose(npar.aalen_johansen(obs, "a").estimate, np.array([3, 3, 3, 7, 7]) / 15)
    assert_allclose(npar.aalen_johansen(obs, "b").estimate, np.array([0, 0, 4, 4, 4]) / 15)
