"""The doubts that a posterior carries as warnings."""

from bayeslife._checks.diagnosis import sampling_warnings
from bayeslife._engines.draws import Draws
from bayeslife._model.specification import Specification
from bayeslife._results.estimate import Estimate
from bayeslife._search.verdict import Verdict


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


def posterior_doubts(
    specification: Specification, draws: Draws, verdict: Verdict | None, mle: Estimate | None
) -> list[str]:
    """All that is doubtful about a posterior, given the search's verdict and the MLE where there are any."""
    return [
        *_likelihood_warnings(verdict),
        *_threshold_warnings(specification, draws),
        *sampling_warnings(draws, specification.layout.names),
    ]
