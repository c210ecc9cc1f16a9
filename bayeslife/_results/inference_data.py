"""A posterior in ArviZ's own container."""

from typing import Any

import numpy as np

from bayeslife._engines.draws import Draws
from bayeslife._engines.pymc.model import OBSERVED, UNIT, group_names, variable_name
from bayeslife._model import likelihood
from bayeslife._model.specification import Specification
from bayeslife._support import stack

# The pointwise log-likelihood is stored unasked up to this many draws times units: 200 MB.
_SMALL = 25_000_000


def inference_data(specification: Specification, draws: Draws, log_likelihood: bool | None) -> Any:
    import xarray

    layout, o, sample = specification.layout, specification.observations, ("chain", "draw")
    coords: dict[str, Any] = {
        name: np.arange(size) for name, size in zip(sample, draws.modes.shape, strict=True)
    }
    posterior: dict[str, Any] = {
        variable_name(name): (sample, draws.values[..., i].copy())
        for i, name in enumerate(layout.main_names)
        if name not in layout.fixed
    }
    levels = {}
    for term in layout.groups:
        name, dimension = group_names(layout, term)
        posterior[name], levels[dimension] = (
            ((*sample, dimension), draws.values[..., term.reported].copy()),
            list(term.levels),
        )
    statistics = {
        name: (sample, values.copy()) for name, values in (draws.statistics | {"mode": draws.modes}).items()
    }
    groups = {
        "posterior": xarray.Dataset(posterior, coords | levels),
        "sample_stats": xarray.Dataset(statistics, coords),
    }
    if layout.fixed:
        groups["constant_data"] = xarray.Dataset(
            {variable_name(name): value for name, value in layout.fixed.items()}
        )
    if log_likelihood or (log_likelihood is None and o.n_units * draws.modes.size <= _SMALL):
        # One entry a unit, so that ArviZ leaves out a unit and not a whole row of them.
        units = np.repeat(np.arange(len(o)), o.count)
        by_row = np.c_[likelihood.pointwise(specification.rows, draws.flat), np.zeros(draws.modes.size)]
        pointwise = by_row.take(specification.rows.index[units], axis=1).reshape(*draws.modes.shape, -1)
        unit_coords = {UNIT: np.arange(len(units))}
        groups["log_likelihood"] = xarray.Dataset(
            {OBSERVED: ((*sample, UNIT), pointwise)}, coords | unit_coords
        )
        recorded = {
            OBSERVED: np.where(o.lower > 0, o.lower, np.where(o.failed, o.upper, 0.0)),
            "lower": o.lower,
            "upper": o.upper,
        }
        groups["observed_data"] = xarray.Dataset(
            {name: (UNIT, values[units]) for name, values in recorded.items()}, unit_coords
        )
    return stack.container(groups)
