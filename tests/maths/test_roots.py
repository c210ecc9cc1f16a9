"""Our root finder against SciPy's, which it stands in for."""

import numpy as np
import pytest
from scipy import special
from scipy.optimize.elementwise import find_root

from bayeslife._maths.roots import find_roots

RISING = {
    "straight": lambda x, c: 3 * (x - c),
    "flat tails": lambda x, c: special.expit(x - c) - 0.3,
    "flat root": lambda x, c: (x - c) ** 3,
    "steep root": lambda x, c: np.cbrt(x - c),
    "a jump": lambda x, c: np.where(x < c, -800.0, 1 + x - c),
    "clipped": lambda x, c: np.expm1(np.minimum(40 * (x - c), 6)),
}


@pytest.mark.parametrize("name", RISING)
def test_roots_match_scipys_in_about_as_many_steps(name):
    centres, calls = np.random.default_rng(0).normal(size=300) * np.geomspace(1e-9, 150, 300), []
    found = find_roots(lambda x, c: calls.append(len(x)) or RISING[name](x, c), -700, 700, [centres], 200)
    expected = find_root(RISING[name], (-700.0, 700.0), args=(centres,), tolerances={"xatol": 2e-16})
    np.testing.assert_allclose(found, expected.x, rtol=2e-15, atol=1e-15)
    assert sum(calls) < 1.15 * expected.nfev.sum()


def test_roots_at_and_beyond_the_bounds():
    found = find_roots(RISING["straight"], -1, 1, [np.array([-2.0, -1.0, 0.0, 1.0, 2.0])], 200)
    assert found.tolist() == [-np.inf, -1, 0, 1, np.inf]
