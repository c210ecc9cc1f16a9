"""Life tables as they are published, in any unit, and with calendar years."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import bayeslife as bl

MEN = bl.datasets.load("us_life_table_2010").query("sex == 'male'")[["age", "hazard"]].reset_index(drop=True)
PEOPLE = pd.DataFrame(
    {
        "time": [0.4, 1.1, 1.9, 2.6, 3.3, 4.2, 5.5, 6.4, 8, 8, 8, 8],
        "event": [1] * 8 + [0] * 4,
        "age": [81, 66, 77, 84, 59, 79, 83, 72, 61, 70, 75, 64],
    }
)
IN_DAYS, DAILY = PEOPLE.assign(time=PEOPLE["time"] * 365.25), MEN * [365.25, 1 / 365.25]
EXCESS_LIFE = 12.15


def excess_life(data, table, **arguments):
    return bl.Model(data, "exponential", background=table, age="age", **arguments).mle().params["scale"]


def published(table=MEN):
    """All the columns of a statistical office's table, whose last band is open."""
    ages, mx = table["age"].to_numpy(), table["hazard"].to_numpy()
    qx = -np.expm1(-mx * np.diff(ages, append=np.inf))
    lx = 1e5 * np.cumprod(np.r_[1, 1 - qx[:-1]])
    lived = lx * qx / mx
    left = np.cumsum(lived[::-1])[::-1]
    labels = [str(a) if b == a + 1 else f"{a}-{b - 1}" for a, b in itertools.pairwise(ages)]
    columns = {
        "mx": mx,
        "qx": qx,
        "ax": 0.5,
        "lx": lx,
        "dx": lx * qx,
        "Lx": lived,
        "Tx": left,
        "ex": left / lx,
    }
    return pd.DataFrame({"Year": 2010, "Age": [*labels, f"{ages[-1]}+"], **columns})


def known_hazard(table, people, times, **arguments):
    """The background's cumulative hazard for each of some people, at a time for each."""
    model = bl.Model(people.assign(time=1.0), "exponential", background=table, age="age", **arguments)
    estimate = model.mle()
    overall, net = (
        r.predict("survival", times, people) for r in (estimate, estimate.without_mode("background"))
    )
    return np.diag(np.log(np.asarray(net) / np.asarray(overall)))


def mortality_database():
    rows = published().to_string(index=False, float_format="{:.7f}".format)
    return io.StringIO(
        f"U.S.A., Life tables (period 1x1), Males\tLast modified: 01 Jan 2020;  Protocol: v6\n\n{rows}"
    )


@pytest.mark.parametrize(
    "table",
    [
        MEN,
        published(),
        published()[::-1],
        published().drop(columns="mx"),
        published()[["Age", "qx"]].rename(columns={"Age": "x", "qx": "q(x)"}),
        published()[["Age", "Lx", "lx"]],
        published()[["Age", "mx"]].rename(columns={"mx": "nMx"}).replace({"0": "<1", "109+": "109 and over"}),
        mortality_database(),
    ],
    ids=["hazard", "all", "reversed", "qx", "q(x)", "lx", "words", "text"],
)
def test_tables_as_published(table):
    assert excess_life(PEOPLE, table) == pytest.approx(EXCESS_LIFE, abs=0.005)


@pytest.mark.parametrize("columns", [["mx"], ["qx", "ex"], ["lx", "ex"]])
def test_an_abridged_table_and_its_open_band(columns):
    abridged = MEN[MEN["age"].isin([0, 1, *range(5, 90, 5)])]
    table = published(abridged)[["Age", *columns]]
    rate, people = abridged.set_index("age")["hazard"], pd.DataFrame({"age": [2, 78]})
    expected = [3 * rate[1] + rate[5], 2 * rate[75] + 5 * rate[80] + 13 * rate[85]]
    assert_allclose(known_hazard(table, people, [4, 20]), expected)


@pytest.mark.parametrize(
    ("data", "table"),
    [
        (IN_DAYS, MEN),
        (IN_DAYS, published()),
        (IN_DAYS, MEN * [1, 1 / 365.25]),
        (IN_DAYS.assign(age=PEOPLE["age"] * 365.25), published()),
        (IN_DAYS.assign(age=PEOPLE["age"] * 365.25), DAILY),
    ],
    ids=["by years", "published", "daily rates", "ages in days", "all in days"],
)
def test_a_table_serves_times_in_a_known_unit(data, table):
    assert excess_life(data, table, unit="days") / 365.25 == pytest.approx(EXCESS_LIFE, abs=0.005)


@pytest.mark.parametrize("rates", ["qx", "mx"])
def test_a_table_printed_at_every_fifth_age_is_read_by_its_survivors(rates):
    people = pd.DataFrame({"age": [60, 70]})
    found = known_hazard(published()[::5][["Age", rates, "lx"]], people, [10, 15])
    assert_allclose(found, [MEN["hazard"][60:70].sum(), MEN["hazard"][70:85].sum()])


@pytest.mark.parametrize("columns", [["qx"], ["qx", "ex"]])
@pytest.mark.parametrize("level", [0.45, 1])
def test_without_them_its_qx_is_doubted(columns, level):
    single = published(MEN.assign(hazard=level * MEN["hazard"]))
    with pytest.warns(bl.FitWarning, match="that of one year"):
        bl.Model(PEOPLE, "exponential", background=single[::5][["Age", *columns]], age="age")
    abridged = single[::5].assign(qx=lambda t: 1 - t["lx"].shift(-1, fill_value=0) / t["lx"])
    assert (
        not bl.Model(PEOPLE, "exponential", background=abridged[["Age", *columns]], age="age").mle().warnings
    )


def test_dates_give_the_unit():
    start = pd.Timestamp("2001-01-01")
    data = PEOPLE.drop(columns="time").assign(start=start, end=start + pd.to_timedelta(IN_DAYS["time"], "D"))
    assert excess_life(data, MEN, start="start", end="end") / 365.25 == pytest.approx(EXCESS_LIFE, abs=0.005)


@pytest.mark.parametrize(
    ("data", "table", "arguments", "message"),
    [
        (IN_DAYS, DAILY, {}, "like years"),
        (PEOPLE, DAILY, {}, "like years"),
        (PEOPLE, MEN * [12, 1 / 12], {}, "ages are in months"),
        (PEOPLE, MEN * [1, 1 / 365.25], {}, "ages in years and its hazards per day"),
        (PEOPLE, MEN * [1, 1 / 12], {"unit": "years"}, "hazards per month"),
        (PEOPLE, DAILY, {"unit": "years"}, "but the times are in years"),
        (IN_DAYS, published(), {}, "unit='days'"),
        (PEOPLE.assign(time=PEOPLE["time"] * 12), MEN, {}, "unit='days'"),
        (PEOPLE.assign(age=PEOPLE["age"] * 365.25), MEN, {}, "unit of the times"),
        (PEOPLE, MEN[:50], {}, "ends at age 49"),
        (PEOPLE, MEN.loc[[0, 30, 45, 50]], {}, "ends at age 50"),
        (PEOPLE, MEN[:20], {}, "ends at age 19"),
        (PEOPLE, MEN[:80], {}, "ends at age 79"),
        (PEOPLE, MEN, {"unit": "days"}, "read by years"),
    ],
)
def test_a_table_that_does_not_suit_the_data_is_doubted(data, table, arguments, message):
    with pytest.warns(bl.FitWarning, match=message):
        bl.Model(data, "exponential", background=table, age="age", **arguments)


def test_a_few_uneven_steps_end_in_an_open_band():
    assert not bl.Model(PEOPLE, "exponential", background=MEN.loc[[0, 45, 60, 70]], age="age").mle().warnings


def by_year(years=range(1970, 2011)):
    table = pd.MultiIndex.from_product([range(110), ["male", "female"], years], names=["age", "sex", "year"])
    table = table.to_frame(index=False)
    level = 0.09 * np.where(table["sex"] == "male", 1, 0.6)
    return table.assign(hazard=level * np.exp(0.085 * (table["age"] - 80) - 0.02 * (table["year"] - 1970)))


COHORT = pd.DataFrame(
    {
        "age": [62, 45.3, 80.75, 71.5],
        "sex": ["male", "female", "female", "male"],
        "year": [1970, 1985.6, 1971.25, 1999.9],
    }
)


@pytest.mark.parametrize(("unit", "year"), [(None, 1), ("days", 365.25), ("months", 12)])
def test_the_year_advances_as_in_r(unit, year):
    # survexp(t ~ 1, method = "individual.h") of R's survival package, with this table as a ratetable.
    expected = [1.18347590114, 0.19250217013, 1.04839943924, 1.02226429514]
    table, times = by_year().rename(columns={"hazard": "mx"}), np.array([25, 30.2, 12.5, 20]) * year
    fixed = {"scale": 50 * year}
    assert_allclose(known_hazard(table, COHORT, times, unit=unit, fixed=fixed), expected, 1e-9)


@pytest.mark.parametrize(
    ("name", "years"),
    [
        (lambda y: f"{y}-{y + 4}", range(1970, 2011, 5)),
        (lambda y: f"{y - 1}-{(y + 1) % 100:02}", range(1970, 2011)),
    ],
    ids=["five years", "rolling"],
)
def test_periods_of_several_years(name, years):
    table = by_year(years)
    named = table.assign(year=table["year"].map(name))
    assert_allclose(*(known_hazard(t, COHORT, [9, 8, 7, 6], fixed={"scale": 50}) for t in (table, named)))


def test_a_posterior_with_years_against_the_definition(tmp_path):
    table = by_year()
    data = IN_DAYS.assign(sex="female", year=1980.5 + np.arange(12))
    model = bl.Model(data, "exponential", background=table, age="age", unit="days")
    rates, expected = table.query("sex == 'female'").set_index(["age", "year"])["hazard"], 0.0
    for row in data.assign(time=PEOPLE["time"]).itertuples():
        steps = np.r_[np.arange(0, row.time, 0.5), row.time]
        hazards = [rates[int(row.age + t), int(row.year + t)] + 0.1 for t in steps]
        expected += row.event * np.log(hazards[-1] / 365.25) - np.diff(steps) @ hazards[:-1]
    assert model.loglik({"scale": 3652.5}) == pytest.approx(expected)

    fit, woman, grid = model.sample(seed=1, progressbar=False), data[:1], np.linspace(0, 4000, 4001)
    area = integrate.trapezoid(np.ravel(fit.mle.predict("survival", grid, woman)), grid)
    assert fit.mle.rmst(4000, woman)["estimate"][0] == pytest.approx(area, rel=1e-6)
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(bl.load(tmp_path / "fit").survival(3000, woman), fit.survival(3000, woman))


def test_years_long_after_the_table_are_doubted():
    with pytest.warns(bl.FitWarning, match="last year is 2010"):
        bl.Model(PEOPLE.assign(sex="male", year=2021), "exponential", background=by_year(), age="age")


@pytest.mark.parametrize(
    ("data", "table", "message"),
    [
        (PEOPLE.assign(sex="male"), by_year(), "calendar year at time 0"),
        (PEOPLE.assign(sex="male", year=95), by_year(), "has the year 95, but the life table starts at 1970"),
        (PEOPLE.assign(sex="male", year=1995), by_year()[1:], "but not for male, 1970"),
        (PEOPLE, published()[["Age", "qx"]].assign(qx=lambda t: 1000 * t["qx"]), "above 1"),
        (PEOPLE, published().replace({"1": "4-Jan"}), "no age in row 1"),
        (PEOPLE, published()[["Age", "ex"]], "one of hazard, mx, qx and lx"),
        (PEOPLE, pd.concat([published()[["Age", "mx"]]] * 2, axis=1), "age twice"),
    ],
)
def test_refusals(data, table, message):
    with pytest.raises(bl.DataError, match=message):
        bl.Model(data, "exponential", background=table, age="age")
