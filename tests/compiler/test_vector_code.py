"""The vector routines against the libraries that they stand in for, and every family in the far tails."""

from functools import cache

import numpy as np
import pytest
from family_cases import METHODS, every_family, grid, table
from family_oracle import check_slopes, check_values, mp
from scipy import special

import bayeslife as bl
from bayeslife._compiler import arrays, jit, plan, routines
from bayeslife._maths.ops import NUMPY
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace

_SIZES = np.r_[
    np.exp(np.random.default_rng(0).uniform(-40, 6.6, 4000)),
    np.random.default_rng(1).uniform(0, 3, 2000),
    10.0 ** np.arange(-323, 309, 7),
    [0, 1, 709.7, 709.8, 745, 746, np.inf, np.nan],
]
NUMBERS = np.r_[_SIZES, -_SIZES]


@pytest.fixture(autouse=True, scope="module", params=["", "generic"], ids=["host", "generic"])
def processor(request):
    """Compile for this processor, and then for the plainest of its kind: on x86-64, two lanes and no FMA."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param:
            patch.setenv(jit.PROCESSOR, request.param)
            patch.setattr(routines, "_compiled", {})
            patch.setattr(plan, "_plan", plan.Plan)
            patch.setattr(arrays, "_driver", cache(arrays._driver.__wrapped__))
        yield


def compiled(name, *arguments):
    xp = Trace()
    inputs = xp.inputs(len(arguments))
    return arrays.run(Program(xp, inputs, [getattr(xp, name)(*inputs)]), arguments)[0]


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        *((name, 7e-16) for name in ("exp", "expm1", "log", "log1p", "sqrt", "sin", "gammaln")),
        *((name, 2e-15) for name in ("log1mexp", "softplus", "arctan")),
        # These pass through exp(x^2), which magnifies the rounding of x^2.
        *((name, 5e-13) for name in ("erfcx", "log_ndtr")),
    ],
)
def test_functions_match_the_libraries(name, tolerance):
    with np.errstate(all="ignore"):
        expected = getattr(NUMPY, name)(NUMBERS)
    np.testing.assert_allclose(compiled(name, NUMBERS), expected, rtol=tolerance, atol=1e-307)


def test_other_functions_match_the_libraries():
    x = NUMBERS[np.abs(NUMBERS) < 700]
    y = np.random.default_rng(2).permutation(x)
    sizes = np.abs(x[np.abs(x) > 1e-100])
    for own, expected in (
        (compiled("sinh", x), np.sinh(x)),
        (compiled("sigmoid", x), special.expit(x)),
        (compiled("arctan2", x, y), np.arctan2(x + 0.0, y + 0.0)),
        (compiled("trigamma", sizes), special.polygamma(1, sizes)),
        (compiled("inverse_mills", -sizes), NUMPY.inverse_mills(-sizes)),
    ):
        np.testing.assert_allclose(own, expected, rtol=2e-14, atol=1e-307)
    a, b = table(*[[-np.inf, -800, -1, 0, 1e-9, 40]] * 2)
    np.testing.assert_allclose(compiled("logaddexp", a, b), np.logaddexp(a, b), rtol=1e-15)


SHAPES = [1e-4, 0.03, 0.6, 1, 2, 3.7, 40, 2500]
LEVELS = [1e-80, 1e-9, 0.01, 0.3, 0.5, 0.7]


@pytest.mark.parametrize("side", [1, -1])
def test_incomplete_gamma_matches_scipy(side):
    a, p = table([*SHAPES, 1e5], LEVELS)
    x = (special.gammaincinv if side > 0 else special.gammainccinv)(a, p)
    given = a[x > 1e-300], x[x > 1e-300], side
    np.testing.assert_allclose(compiled("log_gamma_tail", *given), NUMPY.log_gamma_tail(*given), rtol=1e-9)
    slope = NUMPY.log_gamma_tail_slope(*given)
    np.testing.assert_allclose(compiled("log_gamma_tail_slope", *given), slope, rtol=1e-6)


@pytest.mark.parametrize("side", [1, -1])
def test_incomplete_beta_matches_scipy(side):
    a, b, p = table(SHAPES, SHAPES, LEVELS)
    x = special.betaincinv(*(a, b)[::side], p)
    given = *(column[(x > 1e-300) & (x < 1 - 1e-12)] for column in (a, b, x)), side
    for name, tolerance in (("", 1e-8), ("_slope_a", 1e-5), ("_slope_b", 1e-5)):
        name = f"log_beta_tail{name}"
        np.testing.assert_allclose(compiled(name, *given), getattr(NUMPY, name)(*given), rtol=tolerance)


def test_the_slope_goes_on_where_a_whole_shape_ends_the_fraction():
    exact = mp.diff(lambda a: mp.log(mp.gammainc(a, 4.5, mp.inf, regularized=True)), 2)
    assert compiled("log_gamma_tail_slope", 2, 4.5, -1) == pytest.approx(float(exact), rel=1e-10)


def check_family(family, columns, fused):
    xp = Trace()
    inputs = xp.inputs(len(columns))
    outputs = [getattr(family, method)(xp, *inputs) for method in METHODS]
    slopes = [slope for node in inputs for slope in xp.derivatives(outputs, node)]
    results = np.reshape(
        arrays.run(Program(xp, inputs, outputs + slopes), columns, fused), (-1, 3, columns.shape[1])
    )
    check_values(family, columns, results[0])
    check_slopes(family, columns, results[1:])


@every_family
def test_families_match_mpmath_in_the_far_tails(family):
    check_family(family, grid(family), fused=False)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("generalized_gamma", table(np.exp([-21, -0.3, 2, 21]), 0, 1, [-0.021, 0.01, 0.15])),
        ("gamma", table([0.9e4, 1e4, 1.2e4], 1, 1e4)),
        ("gamma", table([1e-5, 0.4, 0.6, 2.9, 3, 480, 520, 1e4], 1, [1e-3, 1, 300])),
        ("beta_half_cauchy", table([1e-9, 0.2, 1, 1e9], 1, [0.01, 1, 900], [0.01, 900])),
        ("ull_gl", table(2, 2, 1, [1, 2], [1, 2])),
    ],
)
def test_fused_code_where_formulas_change_branch(name, columns):
    check_family(bl.family(name), columns, fused=True)


@pytest.mark.parametrize(
    "shapes", [[(), ()], [(3, 1), (131,)], [(2, 1, 9), (5, 1)], [(4, 1), (1,)], [(0, 3), (3,)]]
)
def test_arrays_broadcast_as_in_numpy(shapes):
    xp = Trace()
    a, b = xp.inputs(2)
    program = Program(xp, [a, b], [xp.where(a < b, xp.exp(a) * b, xp.gammaln(b)), a, 2.5])
    given = [np.random.default_rng(k).random(shape) for k, shape in enumerate(shapes)]
    for own, expected in zip(arrays.run(program, given), program(*given), strict=True):
        np.testing.assert_allclose(
            own, np.broadcast_to(expected, np.broadcast_shapes(*shapes)), 1e-14, strict=True
        )
