"""Limits that need no large sample: the exponential's chi-square interval, and the bound when nothing fails."""

import numpy as np
import scipy
from scipy import special

from bayeslife._families.weibull import EXPONENTIAL
from bayeslife._model import likelihood
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import Observations
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array

NOT_TYPE_II = (
    "The chi-square interval is exact for complete data and for a test that stops at a failure (type II "
    "censoring). These data are censored at other ages, so it is approximate."
)


def is_type_ii(o: Observations) -> bool:
    """Whether units were only ever withdrawn at a failure, which includes progressive censoring."""
    o = o.take(o.is_last).informative()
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
    if o.likelihood_fields() or specification.external:
        raise ModelError(
            "The exact interval does not allow for weights, right truncation, a background hazard or external "
            "counts. Use method='profile'."
        )
    if o.has_intervals:
        raise ModelError("The exact interval needs exact or right-censored times. Use method='profile'.")
    total, failures = float(o.count @ (o.lower - o.entry)), int(o.count @ o.failed)
    # With no failures, the lower limit is the mean at which seeing none has the tail's probability.
    lower = 2 * total / special.chdtri(2 * max(failures, 1), (1 - level) / 2)
    return [lower, 2 * total / special.chdtri(2 * failures, (1 + level) / 2) if failures else np.inf]


def has_survival_bound(specification: Specification) -> bool:
    """Whether nothing has failed, and all that is unknown is how long lives are."""
    o, layout = specification.observations, specification.layout
    if layout.n_free != 1 or o.is_weighted or (o.failed & o.is_informative).any() or specification.external:
        return False
    [block] = (block for block in layout.blocks if block.basis.size)
    return block.parameter.is_location and (
        block.design is None or (block.has_intercept and not block.is_fixed[0])
    )


def survival_bounds(specification: Specification, level: float) -> Array:
    """Reported values at which seeing no failure has probability ``1 - level``, and at which lives have no end.

    For a Weibull of shape k, the first has the scale ``(sum(age**k) / -log(1 - level)) ** (1 / k)``.
    """
    layout = specification.layout

    def loglik(standard: float) -> float:
        return float(likelihood.total(specification.rows, layout.report(np.array([[standard]])))[0])

    short, long = sorted((-300.0, 300.0), key=loglik)
    # A background hazard's own share of the likelihood says nothing about the parameter.
    cut = loglik(long) + np.log1p(-level)
    bound = scipy.optimize.brentq(
        lambda standard: max(loglik(standard) - cut, -50.0), short, long, xtol=1e-13, maxiter=500
    )
    with np.errstate(all="ignore"):
        ends = layout.report(np.array([[bound], [long]]))
    [i] = (i for i, name in enumerate(layout.names) if name not in layout.fixed)
    ends[1, i] = layout.links[i].range[int(ends[1, i] > ends[0, i])]
    return ends
