"""The mode of the posterior with the group effects integrated out; their joint mode says nothing of their SD."""

import numpy as np

from bayeslife._maths.newton import Ascent, climb
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._model.specification import Specification
from bayeslife._optimisation.marginal_likelihood import MarginalLikelihood
from bayeslife._optimisation.multistart import bounds
from bayeslife._posterior.coordinates import Coordinates
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array


def _log_prior(specification: Specification) -> Program:
    """The log prior density, and its gradient, at the standard values before the group effects."""
    xp, layout = Trace(), specification.layout
    point = xp.inputs(layout.n_main)
    linked = [
        sum((float(w) * z for w, z in zip(weights, point[block.standard], strict=True) if w), float(origin))
        for block in layout.blocks
        for weights, origin in zip(block.basis, block.origin, strict=True)
    ]
    logp = specification.priors.logp(xp, [*linked, *[0.0] * (layout.n_free - layout.n_main)])
    return Program(xp, point, [logp, *xp.gradient(logp, point)])


def integrated_map_ends(specification: Specification, likelihood_ends: list[Ascent]) -> list[Ascent]:
    layout, n = specification.layout, specification.layout.n_main
    integrated, log_prior = MarginalLikelihood(specification.fitted_rows), _log_prior(specification)
    steps = 1e-6 * np.r_[np.zeros((1, n)), np.eye(n), -np.eye(n)]

    def log_posterior(points: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = integrated(points)
        outputs = log_prior(*np.moveaxis(points[:, None] + steps, -1, 0))
        prior = np.stack([np.broadcast_to(x, (len(points), len(steps))) for x in outputs], axis=-1)
        half = (prior[:, 1 : n + 1, 1:] - prior[:, n + 1 :, 1:]) / 4e-6
        return value + prior[:, 0, 0], gradient + prior[:, 0, 1:], hessian + half + half.swapaxes(1, 2)

    # A start that ran off is brought back, and every start is moved inside the priors' bounds.
    starts = np.clip([end.point[:n] for end in likelihood_ends[:3]] or np.zeros((1, n)), -3, 3)
    coordinates = Coordinates(specification.priors)
    starts = layout.standardize(coordinates.report(coordinates.place(starts)))[:, :n]
    low, high = (side[:n] for side in bounds(layout))
    if not (ends := climb(log_posterior, starts, low, high, iterations=60, patience=10)):
        raise ModelError(
            "The posterior is zero at every starting point: check the priors and the fixed values."
        )
    return ends
