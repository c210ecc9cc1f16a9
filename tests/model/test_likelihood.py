"""The one likelihood: against SciPy, in the tails, and in each form that it is run in."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from studies import BASE, mixed_observations, with_doubts

import bayeslife as bl
from bayeslife._engines.native.density import CompiledPosterior
from bayeslife._maths.ops import NUMPY
from bayeslife._model import likelihood
from bayeslife._optimisation.multistart import starts
from bayeslife._posterior.coordinates import Coordinates
from bayeslife._posterior.likelihood_surface import LikelihoodSurface


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.floats(0.5, 3), st.floats(-0.5, 0.5))
def test_every_kind_of_row_agrees_with_scipy(seed, shape, slope):
    data = mixed_observations(20, seed)
    law = stats.weibull_min(shape, scale=np.exp(1.5 + slope * data["x"]))
    lower = np.maximum(data["lower"], data["entry"])
    chance = np.where(
        lower == data["upper"], law.pdf(data["upper"].clip(upper=1e3)), law.sf(lower) - law.sf(data["upper"])
    )
    expected = data["count"] @ np.log(chance / law.sf(data["entry"]))
    model = bl.Model(data, "weibull", formula="x")
    assert model.loglik({"Intercept": 1.5, "x": slope, "shape": shape}) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("row", "cure", "expected"),
    [
        ({"lower": 50, "upper": 51}, None, -50.458675),
        ({"time": 801, "entry": 800}, None, -1),
        ({"lower": 0, "upper": 2, "entry": 1}, None, -0.458675),
        ({"time": 2, "entry": 1}, 0.4, -2.033963),
        ({"lower": 50, "upper": 51}, 0.4, -50.458675 + np.log(0.6)),
        ({"lower": 1e-30, "upper": 3e-30}, None, np.log(2e-30)),
        ({"lower": 1, "upper": 1 + 2**-40}, None, -1 - 40 * np.log(2)),
    ],
)
def test_far_tails_and_narrow_intervals(row, cure, expected):
    model = bl.Model(pd.DataFrame([row]), "exponential", cure=bool(cure))
    assert model.loglik({"scale": 1} | ({"cure": cure} if cure else {})) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("family", bl.families())
def test_derivatives_and_machine_code_agree_with_the_values(family):
    specification = bl.Model(mixed_observations(), family, formula="x")._specification
    rows, layout = specification.rows, specification.layout
    point = starts(specification, rows)[:1]
    steps = 1e-5 * np.eye(layout.n_free)
    value, gradient, hessian = LikelihoodSurface(rows)(np.r_[point, point + steps, point - steps])
    assert value == pytest.approx(
        likelihood.total(rows, layout.report(np.r_[point, point + steps, point - steps]))
    )
    for slope, (up, down) in ((gradient[0], np.split(value[1:], 2)), (hessian[0], np.split(gradient[1:], 2))):
        assert slope == pytest.approx((up - down) / 2e-5, abs=1e-4 * np.abs(hessian[0]).max())

    assert_machine_code_agrees(specification, point)


@pytest.mark.parametrize("width", [12, 13, 16, 23, 41])
def test_machine_code_agrees_on_wide_designs(width):
    rng = np.random.default_rng(width)
    columns = {f"z{i}": rng.normal(size=150) for i in range(width - 1)}
    data, formula = mixed_observations(150).assign(**columns), " + ".join(columns)
    specification = bl.Model(data, "weibull", formula=formula, ancillary={"shape": formula})._specification
    assert_machine_code_agrees(specification, rng.normal(0, 0.05, (1, 2 * width)))


def assert_machine_code_agrees(specification, point):
    rows, layout = specification.rows, specification.layout
    steps, (value, gradient, _) = 1e-5 * np.eye(layout.n_free), LikelihoodSurface(rows)(point)
    coordinates = Coordinates(specification.priors)

    def log_prior(points):
        return specification.priors.logp(NUMPY, list(layout.linked(points).T))

    density = CompiledPosterior(coordinates, rows).density(jacobian=False)
    [compiled], [compiled_gradient] = density(coordinates.place(point))
    assert compiled == pytest.approx(value[0] + log_prior(point)[0], rel=1e-10)
    # A prior may bend the coordinates.
    bend = (coordinates.place(point + steps) - coordinates.place(point - steps)) / 2e-5
    prior_gradient = (log_prior(point + steps) - log_prior(point - steps)) / 2e-5
    assert bend @ compiled_gradient == pytest.approx(gradient[0] + prior_gradient, abs=1e-6)


KINDS = {
    "exact": [(2, 2), (3, 3), (5, 5), (7, 7)],
    "right": [(4, np.inf), (6, np.inf), (9, np.inf)],
    "left": [(0, 3), (0, 5), (0, 10)],
    "interval": [(1, 2), (3, 6), (7, 9)],
}


@pytest.mark.parametrize(
    "mix", [m for n in range(1, 5) for m in itertools.combinations(KINDS, n)], ids="+".join
)
def test_each_mix_of_rows_fits_or_says_why_not(mix):
    data = pd.DataFrame([row for kind in mix for row in KINDS[kind]], columns=["lower", "upper"])
    estimate = with_doubts(bl.Model(data, "weibull").mle)
    if "exact" in mix or "interval" in mix:
        censored = stats.CensoredData.interval_censored(data["lower"].replace(0, -np.inf), data["upper"])
        shape, _, scale = stats.weibull_min.fit(censored, 2, floc=0, scale=5)
        assert estimate.status == "converged"
        assert estimate.params.to_numpy() == pytest.approx([scale, shape], rel=1e-3)
    else:
        assert estimate.status == "no_maximum"
        assert "no maximum" in estimate.warnings[0]


def test_rows_without_information_change_nothing():
    extra = pd.DataFrame({"time": [0.0, 4.0], "event": [0, 1], "count": [3, 0]})
    padded, plain = bl.Model(pd.concat([BASE.assign(count=1), extra]), "weibull"), bl.Model(BASE, "weibull")
    assert padded.mle().bic == pytest.approx(plain.mle().bic)
    assert padded.priors.equals(plain.priors)


def test_loglik_names_a_wrong_parameter():
    model = bl.Model(BASE, "weibull")
    for params, message in [
        ({"scale": 1}, "shape"),
        ({"scale": 1, "shap": 1}, "Did you mean 'shape'"),
        ({"scale": -1, "shape": 1}, "positive"),
    ]:
        with pytest.raises(bl.ModelError, match=message):
            model.loglik(params)
