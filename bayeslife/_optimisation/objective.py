"""The log-likelihood that an estimate maximises, in the form that suits the model."""

import numpy as np

from bayeslife._maths.newton import Ascent, Objective, climb
from bayeslife._model import likelihood
from bayeslife._model.rows import Rows
from bayeslife._optimisation.marginal_likelihood import MarginalLikelihood
from bayeslife._posterior.density import NoPrior, Posterior
from bayeslife._posterior.likelihood_surface import LikelihoodSurface
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array

ZERO_POSTERIOR = "The posterior is zero at every starting point: check the priors and the fixed values."


def objective(rows: Rows) -> Objective:
    """The value, gradient and Hessian at standard values, one point a row; any group effects are left off."""
    if rows.layout.groups:
        return MarginalLikelihood(rows)
    if rows.has_history and rows.layout.n_free:
        return Posterior(NoPrior(rows.layout), rows).accelerated().with_hessian  # type: ignore[arg-type]
    return LikelihoodSurface(rows)


def climb_likelihood(rows: Rows, starts: Array, low: Array, high: Array, **options: int) -> list[Ascent]:
    """`climb` on the log-likelihood, from and to all the standard values."""
    if rows.layout.groups:
        return MarginalLikelihood(rows).climb(starts, low, high, **options)
    return climb(objective(rows), starts, low, high, **options)


def climb_posterior(log_posterior: Objective, starts: Array) -> list[Ascent]:
    """`climb`, in coordinates that have no bounds."""
    limit = np.full(starts.shape[1], 300.0)
    if not (ends := climb(log_posterior, starts, -limit, limit, iterations=200)):
        raise ModelError(ZERO_POSTERIOR)
    return ends


def height(rows: Rows, reported: Array) -> Array:
    """The log-likelihood for each row of reported values, with any group effects integrated out."""
    layout = rows.layout
    if not layout.groups:
        return likelihood.total(rows, reported)
    return np.array(
        list(map(MarginalLikelihood(rows).value, layout.standardize(reported)[:, : layout.n_main]))
    )
