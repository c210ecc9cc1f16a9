"""The one place that knows how the two generations of PyMC and ArviZ differ."""

import inspect
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from bayeslife._support.types import Array


@cache
def arviz() -> Any:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import, which says nothing about a fit.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def _is_arviz_1() -> bool:
    return not arviz().__version__.startswith("0.")


def _array_stats() -> Any:
    from arviz_stats.base import array_stats

    return array_stats


def container(groups: Mapping[str, Any]) -> Any:
    """ArviZ's own container for xarray data sets by group name."""
    import xarray

    return xarray.DataTree.from_dict(dict(groups)) if _is_arviz_1() else arviz().InferenceData(**groups)


def ess(chains: Array, method: str = "bulk") -> float:
    """The effective sample size of a (chain, draw) array."""
    if _is_arviz_1():
        return float(
            _array_stats().ess(chains, method=method, **({"prob": (0.05, 0.95)} if method == "tail" else {}))
        )
    return float(arviz().ess(chains, method=method))


def rhat(chains: Array) -> float:
    """The rank-normalised split R-hat; a single chain is judged by its halves."""
    if len(chains) == 1:
        chains = chains[0, : chains.shape[1] // 2 * 2].reshape(2, -1)
    return float((_array_stats() if _is_arviz_1() else arviz()).rhat(chains))


def smooth_weights(log_weights: Array, efficiency: float = 1.0) -> tuple[Array, Array]:
    """Pareto-smoothed, normalised log weights along the last axis of a matrix, and each row's k."""
    smoothed = np.empty_like(log_weights)
    k = np.zeros(len(log_weights))
    # Weights that hardly vary at the top have no tail to fit, and need no smoothing.
    top = np.partition(log_weights, -6, axis=-1)[:, -6:]
    with np.errstate(all="ignore"):
        has_tail = np.ptp(top, axis=-1) > 1e-12
        if log_weights.shape[-1] < 25:
            # Too few to fit a tail to, so nothing vouches for them.
            k[has_tail], has_tail = np.inf, np.zeros_like(has_tail)
        flat = log_weights[~has_tail] - top[~has_tail].max(axis=-1, keepdims=True)
        smoothed[~has_tail] = flat - np.log(np.exp(flat).sum(axis=-1, keepdims=True))
        if has_tail.any() and _is_arviz_1():
            # ArviZ 1 takes log-likelihoods, and negates them itself.
            smoothed[has_tail], k[has_tail] = _array_stats().psislw(-log_weights[has_tail], r_eff=efficiency)
        elif has_tail.any():
            smoothed[has_tail], k[has_tail] = arviz().psislw(log_weights[has_tail], efficiency)
    return smoothed, k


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
