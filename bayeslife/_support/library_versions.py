"""The one place that knows how the two generations of PyMC and ArviZ differ."""

import inspect
import sys
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from bayeslife._support.types import Array


@cache
def arviz() -> Any:
    # ArviZ 0.23 announces its successor on import, which says nothing about a fit. The filter stays, since
    # putting the old ones back would undo what other threads did meanwhile.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    if not _is_arviz_1():
        try:
            import numba  # noqa: F401
        except OSError:
            # As where memory may not be made executable. ArviZ 0.23 does without Numba only if it is absent.
            sys.modules["numba"] = None  # type: ignore[assignment]
    import arviz

    return arviz


@cache
def _is_arviz_1() -> bool:
    return not metadata.version("arviz").startswith("0.")


def container(groups: Mapping[str, Any]) -> Any:
    """ArviZ's own container for xarray data sets by group name."""
    import xarray

    return xarray.DataTree.from_dict(dict(groups)) if _is_arviz_1() else arviz().InferenceData(**groups)


def stacking_weights(pointwise: Array) -> Array:
    """ArviZ's stacking weights for a (model, unit) matrix of leave-one-out log densities."""
    import xarray

    # Shifting each unit's values changes no weight, and keeps ArviZ's exponentials from underflowing.
    pointwise = np.maximum(pointwise - pointwise.max(axis=0), -600)
    results = {}
    for i, values in enumerate(pointwise):
        common = {"se": 0.0, "n_samples": 1, "n_data_points": len(values), "warning": False, "scale": "log"}
        if _is_arviz_1():
            import arviz_stats.utils

            kind = getattr(arviz_stats.utils, "ELPDDataLOO", arviz_stats.utils.ELPDData)
            given = common | {
                "elpd": values.sum(),
                "p": 0.0,
                "good_k": 0.7,
                "kind": "loo",
                "elpd_i": xarray.DataArray(values),
            }
            results[str(i)] = kind(
                **{k: v for k, v in given.items() if k in inspect.signature(kind).parameters}
            )
        else:
            given = {"elpd_loo": values.sum(), "p_loo": 0.0, "loo_i": xarray.DataArray(values)} | common
            results[str(i)] = arviz().stats.stats_utils.ELPDData(data=list(given.values()), index=list(given))
    table = arviz().compare(results, method="stacking", **({"round_to": "none"} if _is_arviz_1() else {}))
    weights = np.maximum(table["weight"].loc[list(results)].to_numpy(dtype=float), 0).round(10)
    return weights / weights.sum()
