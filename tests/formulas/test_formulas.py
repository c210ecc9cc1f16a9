import copy
import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayeslife as bl
from bayeslife._formulas.design import Covariates
from bayeslife._formulas.formula import parse
from bayeslife._model.earlier_releases import formula_rules
from bayeslife._model.study import Study
from bayeslife._tables import read_table

FALL = pd.DataFrame({"time": [90, 70, 80, 40, 50, 20, 30, 10], "x": np.arange(1, 9)})
HUMP = pd.DataFrame({"time": [9, 22, 31, 48, 41, 52, 33, 27, 12, 8], "x": np.arange(1, 11)})
WIDE = HUMP.assign(z=[0.5, 2, 1, 4, 3, 3.5, 1, 2, 8, 6], g=list("abcabcabca"), ward=[1, 1, 1, 2, 2] * 2)
X, Z = WIDE.x.to_numpy(float), WIDE.z.to_numpy()


def mle(data, formula, **arguments):
    return bl.Model(data, "weibull", formula=formula, **arguments).mle()


def median(estimate, **newdata):
    return estimate.predict("median", newdata=newdata).to_numpy()[:, 0]


def design(data, formula, **arguments):
    study = Study.read(data, formula=formula, **arguments)
    return study.covariates.design(study.formula)


@pytest.mark.parametrize(
    "formula",
    [
        "I(x - x.mean())",
        "I(x / x.max())",
        "I((x - np.mean(x)) / x.std())",
        "center(x - x.iloc[0])",
        "{x / (x @ x)}",
    ],
)
def test_what_a_term_learns_from_the_data_is_kept(formula):
    estimate = mle(FALL, formula)
    assert_allclose(median(estimate, x=[8]), 18.12129, rtol=1e-6)
    assert_allclose(median(estimate, x=[8, 9.5]), median(mle(FALL, "x"), x=[8, 9.5]), rtol=1e-6)


def demeaned(x):
    return x - x.mean()


@pytest.mark.parametrize("formula", ["I(x.rank())", "demeaned(x)", "C(pd.qcut(x, 2))", "pd.cut(x, 2)"])
def test_a_term_that_needs_the_other_rows_is_known_only_where_fitted(formula):
    estimate = mle(FALL, formula)
    assert_allclose(median(estimate, x=[8]), median(estimate, x=FALL.x)[-1])
    with pytest.raises(bl.ModelError, match="depends on the other rows"):
        median(estimate, x=[8.5])


def test_a_median_split_keeps_its_median():
    estimate, plain = mle(FALL, "I(x > x.median())"), mle(FALL, "I(x > 4.5)")
    assert_allclose(median(estimate, x=[5, 7, 100]), median(plain, x=[5, 7, 100]))


def test_a_running_total_has_no_prediction():
    with pytest.raises(bl.ModelError, match="depends on the other rows"):
        median(mle(FALL.assign(x=[1, 1, 2, 2, 3, 3, 4, 4]), "I(x.cumsum())"), x=[1])


def test_names_that_python_would_confuse_stay_apart():
    data = WIDE.rename(columns={"x": "my x", "z": "my_x"})
    rows = {"my x": [8], "my_x": [2]}
    assert_allclose(
        median(mle(data, "center(`my x`) + my_x"), **rows), median(mle(WIDE, "x + z"), x=[8], z=[2])
    )


@pytest.mark.parametrize(
    ("times", "formula", "loglik"),
    [
        (1, "x + I(x^2)", -24.736972),
        (1, "x + {x ^ 2}", -24.736972),
        (400_000, "I(x**3)", -38.461777),
        (400_000, "np.power(x, 3)", -38.461777),
        (400_000, "I(x * x * x)", -38.461777),
        (1, "I(x**-1)", -39.322646),
        (1, "I(x^-1)", -39.322646),
    ],
)
def test_powers(times, formula, loglik):
    assert mle(HUMP.assign(x=HUMP.x * times), formula).loglik == pytest.approx(loglik, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("exp10(z)", 10**Z),
        ("I(10^z)", 10**Z),
        ("I(2 * x^2 + 1)", 2 * X**2 + 1),
        ("I((x > 3) ^ (z > 2))", (X > 3) != (Z > 2)),
        ("np.where(x > 3, 'late', 'early')", X > 3),
        ("I(x & 1)", X % 2),
        ("exp(`x`)", np.exp(X)),
        ("log(Q('z'))", np.log(Z)),
        ("I(x * math.pi)", X * math.pi),
        ("scipy.special.expit(z)", 1 / (1 + np.exp(-Z))),
        ("I(x.apply(lambda v: v + 1))", X + 1),
        ('I(g == "o\'k") + z', Z),
    ],
)
def test_values(formula, expected):
    assert_allclose(design(WIDE, formula).matrix[:, 1], expected)


@pytest.mark.parametrize("formula", ["x + x^2", "x + x**2", "x + (x)^2", "x*x", "x + x:x"])
def test_a_power_outside_a_call_is_a_warning(formula):
    with pytest.warns(bl.FitWarning, match=r"I\(x\*\*2\)"):
        bl.Model(HUMP, "weibull", formula=formula)


def test_a_power_of_a_sum_is_its_interactions():
    bl.Model(WIDE, "weibull", formula="(x + z)^2")
    assert design(WIDE, "(x + z)^2").columns == ("Intercept", "x", "z", "x:z")


def test_the_first_rules_still_read_an_old_formula():
    covariates = Covariates(pd.DataFrame({"x": HUMP.x, "big": HUMP.x * 400_000}))
    x, old = HUMP.x.to_numpy(), covariates.design(parse("I(x^2) + exp10(x) + I(big**3)", formula_rules(1)))
    assert old.columns == ("Intercept", "I(x ^ 2)", "exp10(x)", "I(big ** 3)")
    assert_allclose(old.matrix[:, 1:], np.c_[x ^ 2, x**10, (x * 400_000) ** 3])


@pytest.mark.parametrize("name", ["lab.grade", "`lab.grade`", "`class`", "class", "`a (b)`", "`it's`"])
def test_awkward_names_in_calls(name):
    column = name.strip("`")
    estimate = mle(WIDE.rename(columns={"g": column}), f"C({name})")
    assert_allclose(median(estimate, **{column: ["b"]}), median(mle(WIDE, "g"), g=["b"]))


def test_whole_numbers_name_their_levels():
    assert design(WIDE, "C(ward) + C(x // 6)").columns == ("Intercept", "C(ward)[T.2]", "C(x // 6)[T.1]")


@pytest.mark.parametrize("spline", ["bs(x, knots={}, degree=1)", "cr(x, knots={}, constraints='center')"])
def test_knots_in_an_array_are_copied(spline):
    knots = np.array([3.5, 6.5])
    estimate = bl.Model(HUMP, "weibull", formula=spline.format("knots")).mle()
    knots[:] = 0
    assert_allclose(median(estimate, x=[4]), median(mle(HUMP, spline.format([3.5, 6.5])), x=[4]))


@pytest.mark.parametrize("formula", ["scipy.special.expit(z)", "I(x * math.pi)", "I(x - x.mean()) + C(g)"])
def test_a_result_can_be_pickled_and_copied(formula):
    estimate, rows = mle(WIDE, formula), {"x": [3], "z": [1.5], "g": ["b"]}
    for twin in (pickle.loads(pickle.dumps(estimate)), copy.deepcopy(estimate)):
        assert_allclose(median(twin, **rows), median(estimate, **rows))
    assert scipy.special.expit(0) == 0.5


@pytest.mark.parametrize("formula", ["serial", "C(number)", "x:serial", "poly(x, 20000)"])
def test_too_many_columns_are_refused_unbuilt(formula):
    number = np.arange(20_000)
    data = {"time": number + 1.0, "x": number / 7, "number": number, "serial": [f"SN{i}" for i in number]}
    with pytest.raises(bl.ModelError, match=r"limit is 2,000 .*(serial|number)|limit of 2000"):
        bl.Model(data, "weibull", formula=formula)


def test_kelvins_are_doubted():
    data = HUMP.assign(t=np.linspace(423, 493, 10))
    with pytest.warns(bl.FitWarning, match="423 to 493, look like kelvins"):
        bl.Model(data, "weibull", formula="arrhenius(t)")
    for formula in ("arrhenius(t - 273.15)", "arrhenius(t, unit='C')"):
        assert not Study.read(data, formula=formula).observations.warnings


def test_a_new_level_is_named():
    with pytest.raises(bl.DataError, match=r"level 3 in 'C\(ward\)'"):
        median(mle(WIDE, "C(ward)"), ward=[3])
    with pytest.raises(bl.DataError, match="'c' is not among"):
        mle(WIDE, "C(g, levels=['a', 'b'])")


@pytest.mark.parametrize(
    ("formula", "groups", "varying"),
    [
        ("(1 + x | g)", ("g",), [("g", ("Intercept", "x"))]),
        ("(x | g) + z", ("g",), [("g", ("Intercept", "x"))]),
        ("(1 | g) + (0 + log(x) || g)", ("g",), [("g", ("Intercept",)), ("g", ("log(x)",))]),
        ("(x + log(z) || g)", ("g",), [("g", ("Intercept",)), ("g", ("x",)), ("g", ("log(z)",))]),
        ("z + (1 | g/ward) - 1", ("g", "g:ward"), [("g", ("Intercept",)), ("g:ward", ("Intercept",))]),
    ],
)
def test_group_terms(formula, groups, varying):
    study = Study.read(WIDE, formula=formula)
    assert study.formula.groups == groups
    assert [(name, study.covariates.design(own).columns) for name, own in study.formula.varying] == varying


def test_nested_labels():
    data = {"time": [1, 2, 3], "a": ["p:q", "p", "p"], "b": ["r", "q:r", "s"]}
    covariates = Study.read(data, formula="(1 | a/b)").covariates
    assert list(covariates.groups["a:b"]) == ["`p:q`:r", "p:`q:r`", "p:s"]
    assert list(covariates.like(read_table({"a": ["p"], "b": ["s"]})).groups["a:b"]) == ["p:s"]
    assert list(covariates.like(read_table({"a": ["p"]})).groups["a:b"]) == ["p:"]


def test_offsets_add_up_and_keep_their_training():
    study = Study.read(WIDE, formula="g + offset(log(z)) - offset(center(x))")
    trained = study.covariates.design(study.formula)
    assert trained.columns == ("Intercept", "g[T.b]", "g[T.c]")
    assert_allclose(study.covariates.like(read_table(WIDE[:2])).offset(trained), np.log(Z[:2]) - X[:2] + 5.5)


@pytest.mark.parametrize(
    ("formula", "arguments", "columns"),
    [
        (".", {}, "x z `lab no` ward"),
        (". - Z - `lab no`", {}, "x ward"),
        (". + X - ward", {}, "X z `lab no`"),
        (". + offset(z) + (1 | ward)", {}, "x `lab no`"),
        (".", {"count": "x", "weights": "z"}, "`lab no` ward"),
        (".", {"by": "ward"}, "x z `lab no`"),
    ],
)
def test_the_dot_is_all_other_columns(formula, arguments, columns):
    data = WIDE[["time", "x", "z"]].assign(**{"event": 1, "lab no": X**2, "ward": WIDE.ward})
    expected = [name.replace("_", " ") for name in columns.replace("`lab no`", "lab_no").split()]
    assert design(data, formula, **arguments).columns == ("Intercept", *expected)


def test_the_dot_takes_no_names_of_rows():
    data = pd.concat([HUMP] * 2).assign(serial=[f"SN{i}" for i in range(20)])
    data.insert(0, "Unnamed: 0", range(20))
    with pytest.raises(bl.ModelError, match=r"Write '\. - serial'"):
        design(data, ".")
    assert design(data, ". - serial").columns == ("Intercept", "x")


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.text("a1 ().+|~'\"`{}%^\\", min_size=1, max_size=6))
def test_no_heading_becomes_part_of_the_formula(heading):
    try:
        study = Study.read({"time": HUMP.time, heading: X}, formula=".")
    except (bl.DataError, bl.ModelError):
        return
    assert not study.formula.unsafe
    assert_allclose(study.covariates.design(study.formula).matrix, np.c_[np.ones(10), X])


def test_the_dot_on_numbered_columns():
    assert_allclose(design(pd.DataFrame(np.c_[X, Z, HUMP.time]), ".", time=2).matrix[:, 1:], np.c_[X, Z])


def test_the_dot_does_not_take_an_unnamed_status():
    study = Study.read(HUMP.assign(status=[0, 1] * 5), formula=".")
    assert study.formula.text == "x"
    assert "event='status'" in study.observations.warnings[0]


def test_a_collinear_column_is_left_out():
    data = WIDE.assign(
        backup=[
            "no internet" if g == "c" else "yes" if x > 4 else "no" for g, x in zip(WIDE.g, X, strict=True)
        ]
    )
    with pytest.warns(bl.FitWarning, match=r"'backup\[T.no internet\]' is collinear with 'g\[T.c\]'"):
        estimate = mle(data, "g + backup")
    plain = mle(data, "g + I(backup == 'yes')")
    assert estimate.loglik == pytest.approx(plain.loglik)
    assert list(estimate.params.index) == ["Intercept", "g[T.b]", "g[T.c]", "backup[T.yes]", "shape"]
    assert_allclose(median(estimate, g=["a"], backup=["yes"]), median(plain, g=["a"], backup=["yes"]))


@pytest.mark.parametrize(
    ("formula", "kept", "message"),
    [
        ("x + one + word", ["Intercept", "x"], "'word' is constant; 'one' is constant"),
        ("x + z + I(x + z) + I(2 * x)", ["Intercept", "x", "z"], r"'I\(x \+ z\)' is collinear with 'x', 'z'"),
        ("0 + one + x + I(x + 3)", ["one", "x"], "collinear with 'one', 'x'"),
    ],
)
def test_redundant_columns_are_named(formula, kept, message):
    with pytest.warns(bl.FitWarning, match=message):
        estimate = mle(WIDE.assign(one=1.0, word="a"), formula)
    assert list(estimate.params.index) == [*kept, "shape"]


def test_a_fixed_coefficient_keeps_its_column():
    estimate = mle(WIDE, "x + I(2 * x)", fixed={"I(2 * x)": 1.0})
    assert estimate.params["x"] == pytest.approx(mle(WIDE, "x").params["x"] - 2)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(x^z)", r"Write \*\*"),
        ("x:offset(z)", "term of its own"),
        ("offset(g)", "one number|cannot be evaluated"),
        ("x - (1 | g)", "term of its own"),
        ("x * (1 | g)", "term of its own"),
        ("(1 | log(x))", "names of columns"),
        ("time ~ x", "right-hand side"),
        ("I(x.mean())", "one value for each row"),
        ("(x + z + g)**50", "too many interactions"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(bl.ModelError, match=message):
        design(WIDE, formula)


@pytest.mark.parametrize(
    "formula",
    [
        "x + (open(z) | g)",
        "offset(__import__('os').getpid())",
        "I(x.__class__)",
        "I(x + 9**9**9)",
        "I(x + I(9)**I(999999999))",
        "`eval`(x)",
        "I(`eval`(x))",
    ],
)
def test_python_is_seen_in_every_part(formula):
    try:
        unsafe = parse(formula).unsafe
    except bl.ModelError:
        return
    assert unsafe


OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply}
LEAVES = st.sampled_from(
    [("x", X), ("`z`", Z), ("(x - x.mean())", X - X.mean()), ("(z / z.max())", Z / 8), ("x^2", X**2)]
)
SUMS = st.recursive(
    LEAVES,
    lambda parts: st.builds(
        lambda a, sign, b: (f"({a[0]} {sign} {b[0]})", OPERATIONS[sign](a[1], b[1])),
        parts,
        st.sampled_from(list(OPERATIONS)),
        parts,
    ),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(SUMS, st.lists(st.integers(0, 9), min_size=1, max_size=3))
def test_a_row_has_its_value_among_any_rows(expression, rows):
    covariates = Covariates(WIDE[["x", "z"]])
    trained = covariates.design(parse(f"I({expression[0]})"))
    values = covariates.like(read_table(WIDE.iloc[rows])).matrix(trained)
    assert_allclose(values[:, 1], expression[1][rows], atol=1e-9)


WORDS = "x z g ward nope . 0 1 2 + + - * : / ^ ** | ~ ( ) ) { } ` ' , I( C( log( poly( bs( offset( %in% [ ] ="


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=7).map(" ".join))
def test_any_text_is_read_or_refused(formula):
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            trained = design(WIDE, formula)
    except (bl.DataError, bl.ModelError):
        return
    assert trained.matrix.shape == (10, len(trained.columns))
    assert np.isfinite(trained.matrix).all()
