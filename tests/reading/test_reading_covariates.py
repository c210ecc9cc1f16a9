import numpy as np
import pandas as pd
import polars as pl
import pytest

from bayeslife import DataError
from bayeslife._tables import read_table
from bayeslife._tables.covariates import read_covariates, read_labels


def read(values, levels=None):
    return read_covariates(read_table({"X (mm)": values}), ["x"], levels and {"x": levels})["x"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.array([1, 200], np.uint8), [1, 200]),
        (pd.array([1, 2], "Int32"), [1, 2]),
        ([True, False], [1, 0]),
        (["TRUE", "false"], [1, 0]),
        ([" 1", "2"], [1, 2]),
        (["1,5", 2], [1.5, 2.0]),
        (pd.Series([1.0, 2.0], index=[7, 3]), [1.0, 2.0]),
    ],
)
def test_numbers(values, expected):
    pd.testing.assert_series_equal(read(values), pd.Series(expected, name="x"))


def test_spellings_merge_into_the_commonest():
    column = read(["b", " B", "b ", "a", "C", "None"])
    assert column.cat.categories.tolist() == ["a", "b", "C", "None"]
    assert column.tolist() == ["b", "b", "b", "a", "C", "None"]


def test_own_categories_keep_their_order():
    assert read(pd.Categorical([1, 3], categories=[3, 2, 1])).cat.categories.tolist() == [3, 1]
    assert read(pl.Series(["a", "z"], dtype=pl.Enum(["z", "a"]))).cat.categories.tolist() == ["z", "a"]


def test_training_levels():
    assert read([" c"], ["A", "B", "C"]).cat.codes.tolist() == [2]
    assert read(["3.0", 1.0], [3, 1]).tolist() == [3, 1]
    assert read(["a", "A"], ["A", "a"]).cat.codes.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("values", "levels", "message"),
    [
        ([1, np.nan], None, r"'X \(mm\)' has a missing value in row 1"),
        (["a", " "], None, "missing value in row 1"),
        ([1, np.inf], None, "infinite value in row 1"),
        ([1, 2, "two"], None, r"row 2 \('two'\)"),
        (["a", "#REF!"], None, "spreadsheet error"),
        ([f"{n}%" for n in range(20)], None, "unit or sign"),
        (pd.to_datetime(["2024-01-01"]), None, "dates"),
        (["A", "D"], ["A", "B"], r"not fitted to in row 1 \('D'\)"),
        (["A", None], ["A", "B"], "missing value"),
    ],
)
def test_bad_covariates(values, levels, message):
    with pytest.raises(DataError, match=message):
        read(values, levels)


def test_labels():
    labels = read_labels(read_table({"id": [10, 3.0, "3", 2.5]}), "ID")
    assert labels.tolist() == ["10", "3", "3", "2.5"]


def test_a_sub_table_keeps_its_row_names():
    with pytest.raises(DataError, match="row 2"):
        read_covariates(read_table({"x": [1, 2, None]}).take([2]), ["x"])
