"""SciPy's special functions, each imported at its first call: that takes as long as a fit, and most fits call none."""

from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from bayeslife._support.types import Array, Value


def _call(name: str, /, *arguments: Value, **options: Value) -> Value:
    from scipy import special

    return getattr(special, name)(*arguments, **options)


def __getattr__(name: str) -> Callable[..., Any]:
    if name.startswith("_"):
        raise AttributeError(name)
    return globals().setdefault(name, partial(_call, name))


def softmax(logs: Value, axis: int | None = None) -> Array:
    shares = np.exp(logs - np.max(logs, axis=axis, keepdims=True))
    return shares / shares.sum(axis=axis, keepdims=True)


def normal_quantiles(probabilities: Array) -> Array:
    """``ndtri`` for a short list strictly between 0 and 1."""
    return np.array(list(map(NormalDist().inv_cdf, probabilities.tolist())))
