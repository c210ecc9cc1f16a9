"""From a specification to a MAP or a `Fit`. Nothing here raises a warning: doubts are left on the result."""

import numpy as np

from bayeslife._engines import choice
from bayeslife._engines.interface import Sampling
from bayeslife._model.specification import Specification
from bayeslife._results.estimate import Estimate
from bayeslife._results.fit import Fit
from bayeslife._search.integrated import has_estimate
from bayeslife._search.modes import Modes
from bayeslife._search.multistart import search
from bayeslife._search.newton import Climb
from bayeslife._search.verdict import judge
from bayeslife._support import progress
from bayeslife._support.parallel import one_blas_thread
from bayeslife._workflow.doubts import posterior_doubts
from bayeslife._workflow.point_estimates import from_posterior_ends, from_verdict, map_with_groups


def _map(modes: Modes, likelihood_ends: list[Climb]) -> Estimate:
    if modes.specification.layout.groups:
        return map_with_groups(modes.specification, likelihood_ends)
    return from_posterior_ends(modes.specification, modes.map_ends(), modes.posterior.coordinates.report)


@one_blas_thread
def maximum_a_posteriori(specification: Specification) -> Estimate:
    ends = search(specification)
    if specification.layout.groups:
        return map_with_groups(specification, ends)
    return _map(choice.find_modes(specification, ends), ends)


@one_blas_thread
def sample_posterior(specification: Specification, options: Sampling) -> Fit:
    seed = options.drawn_seed()
    rng = np.random.default_rng(seed)
    with progress.status(specification.family.name, options.progressbar) as announce:
        announce("finding the optima")
        ends = search(specification) if has_estimate(specification.rows) else None
        verdict = None if ends is None else judge(specification, ends)
        modes = choice.find_modes(specification, ends)
        mle, map_ = (
            (from_verdict(specification, verdict), _map(modes, ends or [])) if verdict else (None, None)
        )
        result = choice.draw(modes, options, rng, announce)
    warnings = (*specification.observations.warnings, *posterior_doubts(specification, result, verdict, mle))
    priors = specification.priors.describe()
    return Fit(
        specification,
        result,
        mle,
        map_,
        priors,
        seed,
        warnings,
        verdict.runaways if verdict else (),
        options.log_likelihood,
    )
