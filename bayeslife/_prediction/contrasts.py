"""Differences and ratios between covariate settings."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._model.specification import Specification
from bayeslife._prediction.curves import INTEGRAL_COST, LONG_AFTER, cumulative_hazard_after, read_age
from bayeslife._prediction.ensemble import Ensemble, Quantity, read_grid
from bayeslife._prediction.intervals import Scale
from bayeslife._prediction.population import tidy
from bayeslife._support.errors import DataError, ModelError, check_level, suggest, warn
from bayeslife._support.types import Array


def _why_pace_varies(specification: Specification) -> str | None:
    """What keeps the covariates from stretching all of a life by one factor."""
    parameters, formulas = specification.family.parameters, specification.formulas
    others = [p.name for p in parameters if p.name in formulas and not p.is_location]
    reasons = {
        "each failure mode has its own (see without_mode)": sum(p.is_location for p in parameters) > 1,
        f"covariates also act on {', '.join(others)}": bool(others),
        "the threshold does not stretch with the scale": any(p.role == "threshold" for p in parameters),
        "a spline's covariates act on the hazard": any(p.role == "log_hazard" for p in parameters),
    }
    return next((reason for reason, applies in reasons.items() if applies and formulas), None)


def _log_rate(family: Family, params: Sequence[Array], _: Array) -> Array:
    """The log of the pace of ageing, up to a constant."""
    role, value = next((p.role, v) for p, v in zip(family.parameters, params, strict=True) if p.is_location)
    return np.log(value) if role == "rate" else -np.log(value) if role == "scale" else -value


def _log_inverse_quantile(family: Family, params: Sequence[Array], p: Array) -> Array:
    return -np.log(evaluate.conditional_quantile(family, np.log1p(-p), 0.0, params))


def _against(
    ensemble: Ensemble,
    quantity: Quantity,
    newdata: Any,
    reference: Any,
    grid_name: str | None,
    grid: Array,
    level: float,
    scale: Scale,
    undefined: str,
    cost: int = 1,
) -> pd.DataFrame:
    """Each row's quantity less the reference's. On the log scale the quantity is a log, and gives a ratio."""
    check_level(level)
    if not any(member.specification.has_covariates for member in ensemble.members):
        raise ModelError("This model has no covariates, so there are no settings to compare. Add formula=.")
    if reference is None or len(base := ensemble.cases(reference)) != 1:
        raise DataError("reference must be one row of covariates, such as {'celsius': 10}.")
    cases = ensemble.cases(newdata)
    different, index = cases.distinct()
    answers, is_undefined = np.empty((3, len(different), len(grid))), False
    for _, points, baseline in ensemble.blocks(quantity, base, grid, cost):
        # The grid is now short enough for these blocks to split only the rows.
        for rows, _, values in ensemble.blocks(quantity, different, grid[points], cost):
            with np.errstate(all="ignore"):
                gaps = np.exp(values - baseline) if scale == "log" else values - baseline
            estimate, _se, lower, upper = ensemble.interval(gaps, level, scale)
            is_nan = np.isnan(gaps).any(axis=0)
            answers[:, rows, points] = np.where(is_nan, np.nan, [estimate, lower, upper])
            is_undefined |= bool(is_nan.any())
    if is_undefined:
        warn(f"Some comparisons are NaN: for some or all plausible parameter values, {undefined}.")
    return tidy(cases.labels, grid_name, grid, answers[:, index])


def acceleration_factor(
    ensemble: Ensemble, newdata: Any, reference: Any, level: float, p: ArrayLike | None
) -> pd.DataFrame:
    """The life at use conditions divided by the life at each test condition."""
    if p is None:
        for reason in filter(None, (_why_pace_varies(m.specification) for m in ensemble.members)):
            raise ModelError(
                f"There is no single acceleration factor, because {reason}. "
                "Say which quantile of life to compare, such as p=0.1."
            )
        undefined = "the scale overflows at both conditions"
        return _against(ensemble, _log_rate, newdata, reference, None, np.zeros(1), level, "log", undefined)
    shares = read_grid("p", p, highest=1)
    if np.isin(shares, [0, 1]).any():
        raise DataError("p must lie above 0 and below 1.")
    undefined = "that many units never fail at either condition. Choose a smaller p"
    return _against(
        ensemble, _log_inverse_quantile, newdata, reference, "p", shares, level, "log", undefined, 5
    )


def contrast(
    ensemble: Ensemble,
    quantity: Literal["rmst", "survival", "hazard"],
    times: ArrayLike,
    newdata: Any,
    reference: Any,
    given: float,
    level: float,
) -> pd.DataFrame:
    """Compare covariate settings with a reference setting."""
    age, grid = read_age(given), read_grid("times", times)

    def rmst(family: Family, params: Sequence[Array], t: Array) -> Array:
        return evaluate.restricted_mean(family, t, age, params)

    def survival(family: Family, params: Sequence[Array], t: Array) -> Array:
        return np.expm1(-cumulative_hazard_after(age)(family, params, t))

    def log_hazard(family: Family, params: Sequence[Array], t: Array) -> Array:
        return np.where(t < age, -np.inf, evaluate.log_hazard(family, np.minimum(t, LONG_AFTER), params))

    choices: dict[str, tuple[Quantity, Scale, str, int]] = {
        "rmst": (rmst, "identity", "both means are infinite. Choose a finite horizon", INTEGRAL_COST),
        "survival": (survival, "identity", "no unit survives to the given age", 1),
        "hazard": (log_hazard, "log", "both hazards are 0 or both infinite, as they can be at age 0", 1),
    }
    if not isinstance(quantity, str) or quantity not in choices:
        raise ModelError(f"There is no contrast of {quantity!r}. {suggest(str(quantity), choices)}")
    function, scale, undefined, cost = choices[quantity]
    frame = _against(ensemble, function, newdata, reference, "time", grid, level, scale, undefined, cost)
    if quantity == "hazard":
        return frame
    widest = 1.0 if quantity == "survival" else (frame["time"] - age).clip(lower=0)
    return frame.assign(lower=np.maximum(frame["lower"], -widest), upper=np.minimum(frame["upper"], widest))
