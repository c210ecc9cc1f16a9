"""Regression coefficients as the factors by which they stretch life or multiply the hazard."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayeslife._families.modifiers import Threshold
from bayeslife._families.weibull import Exponential, Weibull
from bayeslife._model.blocks import Block
from bayeslife._prediction.ensemble import Ensemble, Member
from bayeslife._prediction.intervals import Interval
from bayeslife._support.display import Summary
from bayeslife._support.errors import ModelError, check_level
from bayeslife._support.types import Array


def _log_time_factor(member: Member, block: Block) -> Array | float:
    if block.parameter.role == "log_hazard":
        raise ModelError("A spline's formula acts on the hazard, not on time. Use hazard_ratios().")
    return 1.0


def _log_hazard_factor(member: Member, block: Block) -> Array | float:
    """What turns a coefficient into a log hazard ratio, where the hazards are proportional."""
    family, layout = member.specification.family, member.specification.layout
    family = next(part.family for part in family._parts(()) if part.prefix == block.prefix)
    family = family.base if isinstance(family, Threshold) else family
    own = [b for b in layout.family_blocks if b is not block and b.names[0].startswith(block.prefix)]
    if not any(b.design or b.parameter.role == "probability" for b in own):
        if family.name == "royston_parmar":
            return 1.0
        if type(family) in (Exponential, Weibull):
            return -member.vectors[:, own[0].reported] if type(family) is Weibull else -1.0
    raise ModelError(
        "Hazards are proportional only for the exponential, the Weibull and the spline, with no cure fraction "
        "or ancillary formula. Use time_ratios(), or compare hazard() at the ages that matter."
    )


def _log_ratios(member: Member, factor: Callable[[Member, Block], Array | float]) -> pd.DataFrame:
    """Each vector's log ratio for every coefficient of the main formula but the intercept."""
    blocks = [b for b in member.specification.layout.family_blocks if b.parameter.is_location and b.design]
    if not any(len(block.names) > block.has_intercept for block in blocks):
        raise ModelError("The model has no covariates in formula=, so there are no ratios.")
    if not all(block.has_intercept for block in blocks):
        raise ModelError("Ratios are relative to the intercept, which this formula leaves out. Put it back.")
    parts = [
        pd.DataFrame(member.vectors[:, b.reported] * factor(member, b), columns=b.names).iloc[:, 1:]
        for b in blocks
    ]
    return pd.concat(parts, axis=1)


def _ratios(
    ensemble: Ensemble, factor: Callable[[Member, Block], Array | float], level: float
) -> pd.DataFrame:
    check_level(level)
    parts = [_log_ratios(member, factor) for member in ensemble.members]
    if any(set(part) != set(parts[0]) for part in parts):
        raise ModelError("The averaged fits have different coefficients. Ask each fit for its own ratios.")
    logs = pd.concat(parts)
    with np.errstate(over="ignore"):
        interval = ensemble.interval(np.exp(logs.to_numpy()), level, "log")
    return pd.DataFrame(np.transpose(interval), index=logs.columns, columns=list(Interval._fields))


def time_ratios(ensemble: Ensemble, level: float) -> pd.DataFrame:
    """The factor by which one unit of each covariate stretches life: the exponential of its coefficient."""
    table = _ratios(ensemble, _log_time_factor, level)
    others = [b for m in ensemble.members for b in m.specification.layout.family_blocks]
    roles = {block.parameter.role for block in others}
    notes = ["The ratios are of the life after the threshold."] * ("threshold" in roles)
    notes += ["The ratios are among the units that ever fail."] * ("probability" in roles)
    if any(b.design and not b.parameter.is_location and b.parameter.role != "probability" for b in others):
        notes += ["The ratios are of the scale: for a covariate in ancillary=, other quantiles differ."]
    return Summary.of(table, notes=notes) if notes else table


def hazard_ratios(ensemble: Ensemble, level: float) -> pd.DataFrame:
    """The factor by which one unit of each covariate multiplies the hazard, where hazards are proportional."""
    return _ratios(ensemble, _log_hazard_factor, level)
