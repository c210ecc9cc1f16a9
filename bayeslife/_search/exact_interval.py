"""The chi-square interval for the mean of an exponential distribution."""

import numpy as np
from scipy import special

from bayeslife._families.weibull import EXPONENTIAL
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import Observations
from bayeslife._support.errors import ModelError

NOT_TYPE_II = (
    "The chi-square interval is exact for complete data and for a test that stops at a failure (type II "
    "censoring). These data are censored at other ages, so it is approximate."
)


def is_type_ii(o: Observations) -> bool:
    """Whether units were only ever withdrawn at a failure, which includes progressive censoring."""
    o = o.informative()
    return bool(np.isin(o.lower[~o.failed], o.lower[o.failed]).all())


def exponential_interval(specification: Specification, level: float) -> list[float]:
    """Twice the total time on test over the mean is chi-square, with two degrees of freedom a failure."""
    o = specification.observations
    if (
        specification.family._recipe() != EXPONENTIAL._recipe()
        or specification.formulas
        or specification.fixed
    ):
        raise ModelError(
            "The exact interval is for the plain exponential, with no formula, threshold, cure fraction, "
            "failure modes or fixed value. Use method='profile'."
        )
    if o.has_intervals:
        raise ModelError("The exact interval needs exact or right-censored times. Use method='profile'.")
    total, failures = float(o.count @ (o.lower - o.entry)), int(o.count @ o.failed)
    # With no failures, the lower limit is the mean at which seeing none has the tail's probability.
    lower = 2 * total / special.chdtri(2 * max(failures, 1), (1 - level) / 2)
    return [lower, 2 * total / special.chdtri(2 * failures, (1 + level) / 2) if failures else np.inf]
