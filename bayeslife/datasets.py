"""The bundled data sets. ``data/SOURCES.md`` says what each measures and who published it."""

from pathlib import Path

import pandas as pd

from bayeslife._support.errors import DataError, suggest

__all__ = ["load", "names"]

_PACKAGE = Path(__file__).parent
# The wheel holds the tables inside the package; a checkout has them beside it.
_FOLDER = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


def names() -> list[str]:
    """List the bundled data sets.

    Returns
    -------
    list of str
        The names that `load` takes.
    """
    return sorted(path.stem for path in _FOLDER.glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of `names`, such as ``"weaning"``.

    Returns
    -------
    pandas.DataFrame
        A new copy of the table.
    """
    if name not in names():
        raise DataError(f"There is no data set {name!r}. {suggest(name, names())}")
    return pd.read_csv(_FOLDER / f"{name}.csv")
