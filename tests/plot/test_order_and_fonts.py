import io
import warnings

import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure

import bayeslife as bl
from bayeslife import plot

TRIAL = bl.datasets.load("gbsg")


@pytest.fixture(scope="module")
def regressions():
    models = [("weibull", "hormon + nodes"), ("lognormal", "hormon + nodes"), ("weibull", "hormon + size")]
    return {
        f"{family}, {formula}": bl.Model(TRIAL, family, time="days", formula=formula).mle()
        for family, formula in models
    }


def data_drawn(draw, results, **options):
    frame = plot.frame(draw(dict(results), ax=Figure().subplots(), **options))
    return frame.loc[frame["curve"] != "fitted", ["group", "curve", "x", "y"]].reset_index(drop=True)


@pytest.mark.parametrize(
    ("draw", "n"),
    [
        (plot.hazard, 2),
        (plot.hazard_ratio, 2),
        (plot.proportional_hazards, 3),
        (plot.constant_acceleration, 3),
    ],
)
def test_the_data_do_not_follow_the_order_of_the_models(regressions, draw, n):
    results = list(regressions.items())[:n]
    forwards = data_drawn(draw, results)
    assert len(forwards)
    pd.testing.assert_frame_equal(forwards, data_drawn(draw, results[::-1]))


def test_no_data_are_adjusted_to_different_typical_units(regressions):
    assert data_drawn(plot.hazard, regressions.items()).empty


def glyph_warnings(label):
    data = TRIAL.assign(arm=TRIAL["hormon"].map({0: "control", 1: label}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ax = plot.kaplan_meier(data, time="days", by="arm", ax=Figure().subplots())
        ax.figure.savefig(io.BytesIO(), format="png")
    return [w.category for w in caught if "font" in str(w.message)]


@pytest.fixture
def _bundled_fonts_only(monkeypatch):
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)


@pytest.mark.usefixtures("_bundled_fonts_only")
def test_a_label_takes_a_font_that_has_it():
    # Of matplotlib's own fonts, only STIX has this one Japanese character.
    assert glyph_warnings("\N{HIRAGANA LETTER NO}") == []


@pytest.mark.usefixtures("_bundled_fonts_only")
def test_one_warning_if_no_font_has_it():
    assert glyph_warnings("\u6cbb\u7642\u7fa4") == [bl.FitWarning]
