"""SciPy's special functions."""

from typing import Any

from scipy import special


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(special, name)
