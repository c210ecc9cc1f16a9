"""The log-likelihood that an estimate maximises, in the form that suits the model."""

from bayeslife._model.rows import Rows
from bayeslife._search.density import NoPrior, Posterior
from bayeslife._search.newton import Objective
from bayeslife._search.surface import Surface


def objective(rows: Rows) -> Objective:
    """The value, gradient and Hessian at standard values, one point a row."""
    if rows.settings.history and rows.layout.n_free:
        return Posterior(NoPrior(rows.layout), rows).density().with_hessian  # type: ignore[arg-type]
    return Surface(rows)
