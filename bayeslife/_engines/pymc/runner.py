"""One call of `pm.sample` from a given start, for each sampler on each generation of PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from bayeslife._engines.pymc.ops.tensor import HAS_NUMBA
from bayeslife._support.types import Array

_IS_PYMC_5 = pm.__version__.startswith("5.")
# Arguments that only PyMC's own samplers take.
_OWN_ONLY = {"step", "init", "trace", "callback"}


def sampler_name(given: Mapping[str, Any]) -> str:
    """The sampler that the user's arguments choose; by default the one that PyMC would."""
    is_own = _IS_PYMC_5 or _OWN_ONLY & given.keys() or isinstance(given.get("initvals"), list | tuple)
    return given.get("nuts_sampler") or ("pymc" if is_own or not HAS_NUMBA else "nutpie")


def _without_jitter(sampler: str) -> dict[str, Any]:
    """PyMC moves each start by up to 1, which can carry a chain to another peak."""
    if sampler == "pymc":
        return {"init": "adapt_diag"}
    if sampler == "nutpie":
        return {} if _IS_PYMC_5 else {"compile_kwargs": {"jitter_rvs": set()}}
    return {"nuts_sampler_kwargs" if _IS_PYMC_5 else "nuts": {"jitter": False}}


def run(model: Any, start: Mapping[str, Array], ours: Mapping[str, Any], given: Mapping[str, Any]) -> Any:
    """The trace. The user's `given` arguments take precedence over `ours`."""
    sampler = sampler_name(given)
    arguments = {**ours, "nuts_sampler": sampler, "compute_convergence_checks": False}
    arguments |= _without_jitter(sampler)
    if _IS_PYMC_5 and sampler == "nutpie":
        for name, value in start.items():
            model.set_initval(model[name], value)
    else:
        arguments["initvals"] = dict(start)
    if not _IS_PYMC_5 and "nuts_sampler_kwargs" in given and "nuts" in arguments:
        arguments["nuts_sampler_kwargs"] = arguments.pop("nuts")
    for name, value in given.items():
        is_nested = isinstance(value, Mapping) and name in arguments
        arguments[name] = arguments[name] | dict(value) if is_nested else value
    if "step" in given or any("target_accept" in given.get(n, ()) for n in ("nuts", "nuts_sampler_kwargs")):
        del arguments["target_accept"]
    # The first steps of tuning overflow as a matter of course.
    with model, np.errstate(over="ignore", invalid="ignore"):
        return pm.sample(**arguments | {"nuts_sampler": sampler})
