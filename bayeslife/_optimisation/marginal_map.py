"""The peak of the posterior with the group effects integrated out; their joint peak says nothing of their SD."""

import numpy as np

from bayeslife._maths.newton import Ascent, climb
from bayeslife._maths.ops import affine
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._model.specification import Specification
from bayeslife._optimisation.marginal_likelihood import MarginalLikelihood
from bayeslife._optimisation.multistart import bounds
from bayeslife._optimisation.objective import ZERO_POSTERIOR
from bayeslife._posterior.coordinates import Coordinates
from bayeslife._posterior.density import Density
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array


class _LogPrior(Density):
    """The log prior density, and its gradient, at the standard values before the group effects."""

    def __init__(self, specification: Specification) -> None:
        xp, layout = Trace(), specification.layout
        point = xp.inputs(layout.n_main)
        linked = [u for b in layout.blocks for u in affine(b.basis, point[b.standard], b.origin)]
        logp = specification.priors.logp(xp, [*linked, *[0.0] * (layout.n_free - layout.n_main)])
        self.size, self._program = layout.n_main, Program(xp, point, [logp, *xp.gradient(logp, point)])

    def __call__(self, points: Array) -> tuple[Array, Array]:
        value, *slopes = (np.broadcast_to(x, len(points)) for x in self._program(*points.T))
        return value, np.column_stack(slopes)


def integrated_map_ends(specification: Specification, likelihood_ends: list[Ascent]) -> list[Ascent]:
    layout, n = specification.layout, specification.layout.n_main
    integrated, log_prior = MarginalLikelihood(specification.fitted_rows), _LogPrior(specification)

    def log_posterior(points: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = integrated(points)
        logp, slope, bend = log_prior.with_hessian(points)
        return value + logp, gradient + slope, hessian + bend

    # A start that ran off is brought back, and every start is moved inside the priors' bounds.
    starts = np.clip([end.point[:n] for end in likelihood_ends[:3]] or np.zeros((1, n)), -3, 3)
    coordinates = Coordinates(specification.priors)
    starts = layout.standardize(coordinates.report(coordinates.place(starts)))[:, :n]
    low, high = (side[:n] for side in bounds(layout))
    if not (ends := climb(log_posterior, starts, low, high, iterations=60, patience=10)):
        raise ModelError(ZERO_POSTERIOR)
    return ends
