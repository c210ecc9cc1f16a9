import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import bayeslife as bl

DATA = (
    bl.datasets.load("gbsg")
    .iloc[::4]
    .assign(time=lambda d: d["days"], w=lambda d: 1 + d["meno"] / 2, other=2e-5)
)
EXTERNAL = {"start": [3000], "stop": [4000], "at_risk": [100], "survivors": [70]}
QUICK = {"method": "laplace", "draws": 250, "seed": 1}


def estimate(data=DATA, **arguments):
    return bl.Model(data, "weibull", **arguments).mle()


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"weights": "w"}, "different weights"),
        ({"resolution": 1}, "different resolution"),
        ({"entry": DATA["time"].to_numpy() / 4}, "different late entries"),
        (
            {"seen_by": np.where((DATA["event"] == 1) & (DATA["age"] > 60), 9000, np.inf)},
            "different right truncation",
        ),
        ({"background": "other"}, "different kinds of background"),
        ({"external": EXTERNAL}, "different external"),
    ],
)
def test_likelihoods_of_different_things_are_refused(arguments, reason):
    with pytest.raises(bl.ModelError, match=reason):
        bl.compare([estimate(), estimate(**arguments)])


def test_whole_likelihoods_of_the_same_units_are_compared():
    assert len(bl.compare([estimate(), estimate(background=2e-5), estimate(weights=np.ones(len(DATA)))])) == 3
    heart = bl.datasets.load("stanford_heart")
    table = bl.compare(
        [estimate(heart, id="patient"), estimate(heart.groupby("patient")[["time", "event"]].last())]
    )
    assert np.ptp(table["aic"]) < 1e-6


def test_posteriors_with_different_external_counts_have_loo_but_no_aic():
    table = bl.compare(
        {"own": bl.fit(DATA, "weibull", **QUICK), "more": bl.fit(DATA, "weibull", external=EXTERNAL, **QUICK)}
    )
    assert table["elpd_loo"].notna().all()
    assert table["aic"].isna().all()


def test_spells_are_compared_by_unit():
    fits = bl.fit_many(bl.datasets.load("stanford_heart"), ["weibull", "lognormal"], id="patient", **QUICK)
    gaps = fits["lognormal"].loo().pointwise - fits["weibull"].loo().pointwise
    assert len(gaps) == 103
    assert bl.compare(fits).loc["weibull", "dse_loo"] == pytest.approx(np.sqrt(103) * np.std(gaps))


def test_groups_are_ranked_each_by_itself():
    results = bl.fit_many(DATA, ["weibull", "lognormal"], by="hormon", method="mle")
    table = bl.compare(results)
    assert table.index.names == ["hormon", "model"]
    for group, own in results.items():
        assert_frame_equal(table.loc[group], bl.compare(own), check_frame_type=False)
    assert "lognormal" in repr(table)
