"""What can be predicted of a unit that is alive at a given age, for one value of the parameters."""

from collections.abc import Sequence

import numpy as np

from bayeslife._distribution import evaluate
from bayeslife._families import vectorised
from bayeslife._families.base import Family
from bayeslife._prediction.ensemble import Quantity
from bayeslife._support.types import Array

# An integral costs about this many evaluations of the survival function.
INTEGRAL_COST = 50
# An age that stands for infinity, but leaves the share that never fails.
LONG_AFTER = 1e250


def log_survival(family: Family, params: Sequence[Array], t: Array, given: Array) -> Array:
    later = evaluate.logsf(family, np.minimum(np.maximum(t, given), LONG_AFTER), params)
    if not np.any(given):
        return np.minimum(later, 0.0) if later.max() > 0 else later
    return np.where(t <= given, 0.0, np.minimum(later - evaluate.logsf(family, given, params), 0.0))


def cumulative_hazard(family: Family, params: Sequence[Array], t: Array, given: Array) -> Array:
    return 0.0 - log_survival(family, params, t, given)


def survival(family: Family, params: Sequence[Array], t: Array, given: Array) -> Array:
    return vectorised.exp(log_survival(family, params, t, given))


def failure(family: Family, params: Sequence[Array], t: Array, given: Array) -> Array:
    return 0.0 - np.expm1(log_survival(family, params, t, given))


def log_hazard(family: Family, params: Sequence[Array], t: Array, given: Array) -> Array:
    return np.where(t < given, -np.inf, evaluate.log_hazard(family, np.minimum(t, LONG_AFTER), params))


def hazard(family: Family, params: Sequence[Array], t: Array, given: Array) -> Array:
    return vectorised.exp(log_hazard(family, params, t, given))


def density(family: Family, params: Sequence[Array], t: Array, given: Array) -> Array:
    log_density = evaluate.logpdf(family, t, params)
    if not np.any(given):
        return vectorised.exp(log_density)
    return np.where(t < given, 0.0, np.exp(log_density - evaluate.logsf(family, given, params)))


def quantile(family: Family, params: Sequence[Array], p: Array, given: Array) -> Array:
    return evaluate.conditional_quantile(family, np.log1p(-p), given, params)


def restricted_mean(family: Family, params: Sequence[Array], end: Array, given: Array) -> Array:
    return evaluate.restricted_mean(family, end, given, params)


CUMULATIVE_HAZARD, SURVIVAL, FAILURE = Quantity(cumulative_hazard), Quantity(survival), Quantity(failure)
LOG_HAZARD, HAZARD, DENSITY = Quantity(log_hazard), Quantity(hazard), Quantity(density)
QUANTILE = Quantity(quantile, cost=5)
# Quadrature bounds its own memory, and the cases of a block share the quantiles that cut their panels.
RESTRICTED_MEAN = Quantity(restricted_mean, INTEGRAL_COST, room=6)


def mean_for(given: Array) -> Quantity:
    """The restricted mean with no horizon, which from age 0 most families have in closed form."""
    return RESTRICTED_MEAN if given.any() else Quantity(restricted_mean)
