"""Turning whatever was passed as data into a `Table`."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import DataError
from bayeslife._tables.grid import FileOptions
from bayeslife._tables.table import Table


def read_table(
    data: Any, *, borrow: bool = False, sheet: str | int | None = None, options: FileOptions | None = None
) -> Table:
    """Copy the user's data into a table.

    Parameters
    ----------
    data : DataFrame, mapping, path, sequence, Table or None
        A pandas or polars frame; a dict of columns; a CSV, TSV or xlsx file; times, which become the
        column "time"; or None, when every argument is an array.
    borrow : bool
        Use a pandas frame's own memory, for a caller that copies the few columns it keeps.
    sheet : str or int, optional
        The sheet of a workbook: its name, or its position from 0.
    options : FileOptions, optional
        How to read a file.

    Returns
    -------
    Table
        It shares no memory with `data`, unless that is borrowed or a `Table` already.
    """
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike) or hasattr(data, "readline"):
        from bayeslife._tables.files import read_file

        return read_file(data, (options or FileOptions())._replace(sheet=sheet))
    if sheet is not None:
        raise DataError("sheet= chooses a sheet of an xlsx workbook, but the data are not a file.")
    if data is None:
        return Table(pd.DataFrame())
    if isinstance(data, pd.DataFrame):
        return Table(data.copy(deep=not borrow))
    if type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
        data = {series.name: series for series in data.lazy().collect().get_columns()}
    elif type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        return Table(data.to_pandas().copy())
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return Table(_from_columns(data))
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        return Table(pd.DataFrame(list(data)))
    return Table(as_series(data, "The data").to_frame("time"))


def _from_columns(data: Mapping[Any, Any]) -> pd.DataFrame:
    """A frame of these columns, in which a single value fills its column."""
    columns = {
        name: as_series(values, f"Column {name!r}")
        for name, values in data.items()
        if not pd.api.types.is_scalar(values)
    }
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(values)}" for name, values in columns.items())
        raise DataError(f"The columns must have the same number of values, but {lengths}.")
    indexes = [values.index for values in data.values() if isinstance(values, pd.Series)]
    index = indexes[0] if indexes else pd.RangeIndex(max(map(len, columns.values()), default=1))
    if any(is_reordered(other, index) for other in indexes[1:]):
        raise DataError("The columns are Series whose rows are in different orders. Pass one DataFrame.")
    filled = {name: columns[name].array if name in columns else values for name, values in data.items()}
    return pd.DataFrame(filled, index=index, copy=False)


def is_reordered(index: pd.Index, other: pd.Index) -> bool:
    """Whether two indexes of one length would pair rows differently by label and by position."""
    return not index.equals(other) and bool(index.isin(other).all())


def as_series(values: Any, what: str) -> pd.Series:
    """A copy of any one-dimensional collection, as a Series."""
    if isinstance(values, pd.Series):
        return values.copy()
    if type(values).__module__.startswith("polars") and hasattr(values, "dtype"):
        return _from_polars(values)
    if isinstance(values, set | frozenset | dict | str | bytes):
        raise DataError(f"{what} must be a sequence of values, not a {type(values).__name__}.")
    if hasattr(values, "__array__") and not isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        values = np.asanyarray(values)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1:
            raise DataError(
                f"{what} must have one dimension, not the shape {values.shape}. "
                "For several columns, pass a DataFrame or a dict that names them."
            )
    elif not np.iterable(values):
        raise DataError(f"{what} must be a sequence of values, not {values!r}.")
    return pd.Series(values, copy=True)


def _from_polars(values: Any) -> pd.Series:
    # Not to_pandas, which needs pyarrow.
    if type(values.dtype).__name__ == "Enum":
        return pd.Series(pd.Categorical(values.to_list(), categories=values.dtype.categories.to_list()))
    # NumPy has no type for these, and polars aborts on some.
    is_exotic = type(values.dtype).__name__ in ("Int128", "UInt128", "Decimal", "Object", "Null")
    if is_exotic or values.dtype.is_nested() or getattr(values.dtype, "time_zone", None):
        return pd.Series(values.to_list())
    return pd.Series(values.to_numpy(), copy=True)
