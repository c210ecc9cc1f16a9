"""From a specification to an `Estimate`. Nothing here raises a warning: doubts are left on the result."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayeslife._model import likelihood
from bayeslife._model.specification import Specification
from bayeslife._results.estimate import NO_POINT_ESTIMATE, Estimate
from bayeslife._search.multistart import search
from bayeslife._search.newton import Climb, End
from bayeslife._search.verdict import Verdict, judge
from bayeslife._support.errors import ModelError
from bayeslife._support.parallel import one_blas_thread
from bayeslife._support.types import Array


def refuse_groups(specification: Specification) -> None:
    if specification.layout.groups:
        raise ModelError(f"{NO_POINT_ESTIMATE} Use sample().")


def _root(specification: Specification, end: Climb, report: Callable[[Array], Array], is_peak: bool) -> Array:
    """A root of the reported values' covariance, or NaN for the free ones if there is no peak."""
    names, size = specification.layout.names, len(end.point)
    if not is_peak or not size:
        return np.array([[0.0 if name in specification.fixed else np.nan] * size for name in names]).reshape(
            len(names), size
        )
    curvature, axes = np.linalg.eigh(-end.hessian)
    # Short steps along each axis, so that a flat one does not reach where the links bend.
    up, down = report(end.point + 1e-5 * axes.T), report(end.point - 1e-5 * axes.T)
    return (up - down).T / (2e-5 * np.sqrt(curvature))


def from_verdict(specification: Specification, verdict: Verdict) -> Estimate:
    layout, ends = specification.layout, [verdict.best, *verdict.others]
    values = layout.report(np.array([end.point for end in ends]))
    optima = pd.DataFrame(np.c_[[end.value for end in ends], values], columns=["loglik", *layout.names])
    root = _root(specification, verdict.best, layout.report, verdict.status == "converged")
    doubts = [f"{verdict.finding} {verdict.advice}".strip()] if verdict.finding else []
    warnings = (*specification.observations.warnings, *doubts)
    return Estimate(
        specification,
        "mle",
        verdict.status,
        verdict.best.value,
        values[0],
        root,
        optima,
        warnings,
        verdict.note,
    )


@one_blas_thread
def maximum_likelihood(specification: Specification, extra_starts: Array | None = None) -> Estimate:
    """The MLE; `extra_starts` are standard values to climb from, beside the search's own."""
    refuse_groups(specification)
    return from_verdict(specification, judge(specification, search(specification, extra_starts)))


def from_posterior_ends(
    specification: Specification, ends: list[Climb], report: Callable[[Array], Array]
) -> Estimate:
    """The MAP, given the ends of a search of the posterior density."""
    roles = [parameter.role for parameter in specification.family.parameters]
    peaks = [end for end in ends if end.end == End.PEAK]
    # As for the MLE, a density that is unbounded at a threshold's limit yields to an interior peak.
    is_interior = bool(peaks) and (peaks[0].value > ends[0].value - 1e-6 or "threshold" in roles)
    ends = peaks if is_interior else [ends[0], *peaks]
    values = report(np.array([end.point for end in ends]))
    loglik = likelihood.total(specification.fitted_rows, values)
    columns = ["loglik", "log_posterior", *specification.layout.names]
    optima = pd.DataFrame(np.c_[loglik, [end.value for end in ends], values], columns=columns)
    status, warnings = "converged", specification.observations.warnings
    if not is_interior:
        direction = np.abs(
            np.linalg.eigh(ends[0].hessian)[1][:, -1] if ends[0].end == End.FLAT else ends[0].drift
        )
        name = specification.layout.free_names[int(direction.argmax())]
        status = "boundary"
        warnings += (
            f"The posterior density is highest at an edge or a kink in {name}, so the MAP has no standard errors. "
            "The posterior itself is not affected.",
        )
    root = _root(specification, ends[0], report, is_interior)
    return Estimate(
        specification,
        "map",
        status,
        float(loglik[0]),
        values[0],
        root,
        optima,
        warnings,
        "" if is_interior else "boundary",
    )
