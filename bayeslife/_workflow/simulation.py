"""How the maximum likelihood estimate behaves on samples from a known distribution."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslife._distribution import evaluate
from bayeslife._families import registry
from bayeslife._families.base import Family
from bayeslife._formulas.design import Covariates
from bayeslife._model.label_switching import LabelSwitching
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import Observations
from bayeslife._results.intervals import wald
from bayeslife._results.predictions import ensemble_of
from bayeslife._support.display import Summary
from bayeslife._support.errors import DataError, ModelError, check_level
from bayeslife._support.parallel import run_all
from bayeslife._support.streams import streams, whole_number
from bayeslife._support.types import Array
from bayeslife._workflow.point_estimates import maximum_likelihood, renumbered


class _Trial(NamedTuple):
    family: Family
    truth: list[float]
    size: int
    censoring: float
    level: float
    seed: np.random.SeedSequence


def _sample(trial: _Trial) -> Observations:
    """Lifetimes censored at independent times whose hazard is proportional to theirs (Koziol and Green).

    That censors the same expected share whatever the family.
    """
    failure, withdrawal = np.random.default_rng(trial.seed).standard_exponential((2, trial.size))
    withdrawal *= (1 - trial.censoring) / trial.censoring if trial.censoring else np.inf
    time = evaluate.conditional_quantile(trial.family, -np.minimum(failure, withdrawal), 0.0, trial.truth)
    is_seen = np.isfinite(time)
    # Units that never fail are watched until the last recorded age.
    time = np.where(is_seen, np.maximum(time, np.finfo(float).tiny), time[is_seen].max(initial=0.0))
    return Observations.right_censored(time, is_seen & (failure <= withdrawal))


def _run(trial: _Trial) -> tuple[str, Array, Array]:
    """One sample's status, its estimates, and whether each interval holds the true value."""
    try:
        estimate = maximum_likelihood(
            Specification(trial.family, _sample(trial), Covariates.empty(trial.size))
        )
    except (DataError, ModelError):
        return "no_maximum", np.full(len(trial.truth), np.nan), np.zeros(len(trial.truth), bool)
    estimate = renumbered(estimate, np.array(trial.truth), LabelSwitching(estimate._specification))
    lower, upper = wald(ensemble_of(estimate), trial.level)[["lower", "upper"]].to_numpy().T
    return estimate.status, estimate.params.to_numpy(), (lower <= trial.truth) & (trial.truth <= upper)


def _tabulate(trial: _Trial, outcomes: Sequence[tuple[str, Array, Array]]) -> pd.DataFrame:
    status, estimates, covers = map(np.array, zip(*outcomes, strict=True))
    is_used = status == "converged"
    errors = pd.DataFrame(estimates[is_used] - trial.truth)
    columns = {
        "n": trial.size,
        "parameter": trial.family._names,
        "true": trial.truth,
        "bias": errors.mean(),
        "median_bias": errors.median(),
        "sd": errors.std(),
        "coverage": pd.DataFrame(covers[is_used]).mean(),
        "converged": int(is_used.sum()),
        "boundary": (status == "boundary").mean(),
        "no_maximum": (status == "no_maximum").mean(),
    }
    return pd.DataFrame(columns)


def _true_values(family: Family, params: Any) -> list[float]:
    if not hasattr(params, "items") or any(np.ndim(value) for _, value in params.items()):
        raise ModelError(f"params maps each of {', '.join(family._names)} to one number.")
    values = np.array(list(family(**params).params.values()), float)
    # Estimates have a mixture's like parts in order of life, so the truth must too.
    any_data = Observations.right_censored(np.arange(1.0, 4), np.ones(3, bool))
    return (
        LabelSwitching(Specification(family, any_data, Covariates.empty(3)))
        .in_order(values[None])[0]
        .tolist()
    )


def simulation_study(
    family: str | Family,
    params: Mapping[str, float],
    sizes: int | Sequence[int],
    *,
    censoring: float = 0.0,
    replicates: int = 500,
    level: float = 0.95,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Measure the MLE's bias, spread and coverage by simulation.

    Each sample is fitted by the same search as `Model.mle`, which is not told the true values.

    Parameters
    ----------
    family : str or Family
        The family to draw from and to fit.
    params : dict
        The true value of each parameter. Like parts of a mixture are renumbered in order of median life.
    sizes : int or list of int
        The sample sizes.
    censoring : float, default 0
        The expected share of units that are right-censored, at random ages whose hazard is proportional to
        the lifetime's. With a cure fraction, any others that never fail are censored at the last recorded age.
    replicates : int, default 500
        The samples of each size.
    level : float, default 0.95
        The nominal coverage of the Wald intervals.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same table on any executor.
    executor : concurrent.futures.Executor, optional
        Where the fits run. By default the local cores.
    progressbar : bool, default True
        Show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        A row for each size ``n`` and ``parameter``, with its ``true`` value. ``bias``, ``median_bias``, ``sd``
        and ``coverage`` are over the samples with an interior maximum, whose number is ``converged``.
        ``boundary`` and ``no_maximum`` are shares of all samples.

    Examples
    --------
    >>> study = bl.simulation_study("weibull", {"scale": 1, "shape": 2}, 30, replicates=5, seed=1)
    >>> list(study["parameter"])
    ['scale', 'shape']
    """
    chosen = registry.family(family)
    truth, replicates = _true_values(chosen, params), whole_number("replicates", replicates, 1)
    counts = [whole_number("A sample size", size, 1) for size in np.ravel(sizes).tolist()]
    check_level(level)
    if not counts:
        raise ModelError("sizes is empty. Give at least one sample size.")
    if not (isinstance(censoring, int | float | np.number) and 0 <= censoring < 1):
        raise ModelError(f"censoring is a share from 0 to below 1, such as 0.2, not {censoring!r}.")
    # A spline without knots has no distribution to draw from, which is better said here than in a worker.
    chosen(**params).median()

    seeds = streams(seed, len(counts) * replicates)
    trials = [
        _Trial(chosen, truth, counts[i // replicates], censoring, level, s) for i, s in enumerate(seeds)
    ]
    outcomes = run_all(_run, trials, executor=executor, label="simulating", progressbar=progressbar)
    parts = [_tabulate(trials[i], outcomes[i : i + replicates]) for i in range(0, len(trials), replicates)]
    heading = f"{chosen.name}: {replicates} samples of each size, {100 * censoring:g}% censored on average"
    note = (
        f"Bias, SD and the coverage of {100 * level:g}% Wald intervals are over the converged samples alone; "
        "boundary and no_maximum are shares of all samples."
    )
    return Summary.of(pd.concat(parts, ignore_index=True), [heading], [note], {"n": "d", "converged": "d"})
