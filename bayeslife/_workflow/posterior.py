"""From a specification to a MAP or a `Fit`. Nothing here raises a warning: doubts are left on the result."""

from dataclasses import dataclass

import numpy as np

from bayeslife._checks.diagnosis import sampling_warnings
from bayeslife._engines.native.sampling import Draws, sample_laplace, sample_nuts
from bayeslife._model.specification import Specification
from bayeslife._results.estimate import Estimate
from bayeslife._results.fit import Fit
from bayeslife._search.modes import Modes
from bayeslife._search.multistart import search
from bayeslife._search.verdict import Verdict, judge
from bayeslife._support import progress
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.parallel import one_blas_thread
from bayeslife._workflow.point_estimates import from_posterior_ends, from_verdict, refuse_groups


@dataclass(frozen=True)
class Sampling:
    """The arguments of `Model.sample`, checked."""

    draws: int = 1000
    chains: int = 4
    seed: int | np.random.Generator | None = None
    progressbar: bool = True
    method: str = "nuts"
    tune: int | None = None
    target_accept: float | None = None
    log_likelihood: bool | None = None

    def __post_init__(self) -> None:
        if self.method not in ("nuts", "laplace"):
            raise ModelError(
                f"There is no method {self.method!r}. {suggest(self.method, ['nuts', 'laplace'])}"
            )
        for name, least in (("draws", 8), ("chains", 1), ("tune", 20), ("seed", 0)):
            value = getattr(self, name)
            is_left_open = name in ("tune", "seed") and (
                value is None or isinstance(value, np.random.Generator)
            )
            if not is_left_open and not (isinstance(value, int | np.integer) and value >= least):
                raise ModelError(f"{name} must be a whole number from {least}, not {value!r}.")
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ModelError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")

    def drawn_seed(self) -> int:
        """The seed, or a fresh one, so that every fit can be repeated."""
        is_given = isinstance(self.seed, int | np.integer)
        return int(self.seed if is_given else np.random.default_rng(self.seed).integers(2**31))  # type: ignore[arg-type]


def _map(modes: Modes) -> Estimate:
    return from_posterior_ends(modes.specification, modes.map_ends(), modes.posterior.coordinates.report)


@one_blas_thread
def maximum_a_posteriori(specification: Specification) -> Estimate:
    refuse_groups(specification)
    return _map(Modes(specification, search(specification)))


def _likelihood_warnings(verdict: Verdict | None) -> list[str]:
    """What the MLE's troubles mean for the posterior."""
    if verdict is None or not verdict.finding:
        return []
    if verdict.status == "no_maximum":
        return [
            f"{verdict.finding} So the prior decides {' and '.join(verdict.runaways)}: the posterior is proper, but "
            "try other priors before relying on it. The MLE shown is only where the search stopped."
        ]
    return [f"{verdict.finding} This concerns the MLE, not the posterior."]


def _threshold_warnings(specification: Specification, draws: Draws) -> list[str]:
    """Tied first failures can pull a threshold all the way up to them."""
    return [
        f"The posterior piles {block.names[0]} up against the first failure, {block.link.unit:g}, which happens "
        f"when failures are tied there. Give rounded times as intervals with lower= and upper=, or fix it."
        for block in specification.layout.family_blocks
        if block.parameter.role == "threshold"
        and (draws.values[..., block.reported] > block.link.unit * (1 - 1e-8)).mean() > 0.05
    ]


@one_blas_thread
def sample_posterior(specification: Specification, options: Sampling) -> Fit:
    seed = options.drawn_seed()
    rng, draws, chains = np.random.default_rng(seed), int(options.draws), int(options.chains)
    with progress.status(specification.family.name, options.progressbar) as announce:
        announce("finding the optima")
        ends = None if specification.layout.groups else search(specification)
        verdict = None if ends is None else judge(specification, ends)
        modes = Modes(specification, ends)
        mle, map_ = (from_verdict(specification, verdict), _map(modes)) if verdict else (None, None)
        if options.method == "laplace":
            announce("importance sampling")
            result = sample_laplace(*modes.for_sampling()[0], draws=draws, chains=chains, rng=rng)
        else:
            result = sample_nuts(
                modes.for_sampling(),
                draws=draws,
                chains=chains,
                rng=rng,
                tune=options.tune,
                target_accept=options.target_accept,
                progressbar=options.progressbar,
                announce=announce,
            )
    doubts = (
        *_likelihood_warnings(verdict),
        *_threshold_warnings(specification, result),
        *sampling_warnings(result, specification.layout.names),
    )
    warnings = (*specification.observations.warnings, *doubts)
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
