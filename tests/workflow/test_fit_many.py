import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayeslife as bl

OVEN = pd.DataFrame(
    {"time": [9.0, 14, 20, 31, 3, 5, 6, 11], "celsius": [170] * 4 + [190] * 4, "x": [1, 3, 2, 4, 1, 1, 1, 1]}
)


def test_a_group_is_found_by_its_value():
    fits = bl.fit_many(OVEN[["time", "celsius"]], ["exponential"], method="mle", by="celsius")
    assert list(fits) == ["170", "190"]
    assert fits[170] is fits[170.0] is fits["170"] is fits.get(np.int64(170))
    assert fits[190]["exponential"].params["scale"] == pytest.approx(6.25)
    with pytest.raises(KeyError, match=r"no celsius 200.*'170', '190'"):
        fits[200]
    assert pickle.loads(pickle.dumps(fits))[190].keys() == {"exponential"}


def test_the_results_show_as_a_table_with_their_warnings():
    data = OVEN.assign(celsius=["<b>"] * 4 + ["$x$"] * 4)
    with pytest.warns(bl.FitWarning, match=r"celsius = \$x\$: Left out .*'x' is constant") as raised:
        fits = bl.fit_many(data, ["exponential", "weibull"], method="mle", by="celsius", formula="x")
    assert sum("Left out" in str(each.message) for each in raised) == 1
    assert list(fits["<b>"]["weibull"].params.index) == ["Intercept", "x", "shape"]
    assert f"{fits['<b>']['weibull'].loglik:.2f}" in repr(fits)
    assert "Warning ($x$ exponential, $x$ weibull): Left out" in repr(fits)
    assert "&lt;b&gt;" in fits._repr_html_()
    assert "<b>" not in fits._repr_html_()


def test_rows_without_a_group_are_dropped_on_request():
    data = OVEN.assign(celsius=OVEN.celsius.where(OVEN.index != 0), time=OVEN.time.where(OVEN.index != 4))
    with pytest.warns(bl.FitWarning, match="Left out 2 of 8 rows"):
        fits = bl.fit_many(data, ["exponential"], method="mle", by="celsius", missing="drop")
    assert [own["exponential"].params["scale"] for own in fits.values()] == pytest.approx([65 / 3, 22 / 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"random_seed": 1}, "Did you mean 'seed'"),
        ({"by": ["x", "celsius"]}, "one column"),
        ({"by": "celsius", "external": {"start": [1]}}, "cannot go with by="),
        (
            {"by": "celsius", "id": [1, 2, 3, 4, 4, 5, 6, 7], "entry": [0, 0, 0, 3, 0, 0, 0, 0], "event": 0},
            "celsius that changes",
        ),
        ({"beliefs": [bl.Belief("shap", between=(1, 2))]}, "Did you mean 'shape'"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((bl.ModelError, bl.DataError), match=message):
        bl.fit_many(OVEN, ["weibull"], method="mle", **arguments)


def test_threads_leave_the_warning_filters_as_they_were():
    families, data = ["exponential", "weibull", "lognormal", "gamma"], OVEN.assign(g=list("abab") * 2)
    bl.fit_many(data, families, method="mle", formula="C(g)")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        for _ in range(3):
            bl.fit_many(data, families, method="mle", formula="C(g)", executor=pool)
    assert warnings.filters == before
