"""Fitting several families, or several groups, in one call."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from bayeslife._engines.interface import Sampling
from bayeslife._families import registry
from bayeslife._families.base import Family
from bayeslife._model.study import Study
from bayeslife._priors.belief import LIVES
from bayeslife._results.collection import Results
from bayeslife._results.failure import Failure
from bayeslife._support.errors import DataError, ModelError, check_arguments, suggest, warn
from bayeslife._support.parallel import run_all
from bayeslife._tables.covariates import read_labels
from bayeslife._workflow.model import Model, split_sampling
from bayeslife._workflow.point_estimates import maximum_likelihood
from bayeslife._workflow.posterior import sample_posterior


def _fit_one(task: tuple[Study, str, Any, Sampling | None]) -> Any:
    study, name, family, sampling = task
    try:
        specification = study.specify(family, skip_unknown=True)
        return sample_posterior(specification, sampling) if sampling else maximum_likelihood(specification)
    except (DataError, ModelError) as error:
        return Failure(name, str(error))
    except Exception as error:
        # A user's own family can raise anything, and must not cost the others their results.
        return Failure(name, f"{type(error).__name__}: {error}")


def _named(families: Any) -> dict[str, Any]:
    if not isinstance(families, Iterable | Family):
        raise ModelError(f"families must be a list, such as ['weibull', 'lognormal'], not {families!r}.")
    if isinstance(families, Mapping):
        named = {name: f if isinstance(f, Mapping) else registry.family(f) for name, f in families.items()}
    else:
        chosen = [
            (f, registry.family(f)) for f in ([families] if isinstance(families, str | Family) else families)
        ]
        names = [family.name for _, family in chosen]
        # Two splines have one name, and are told apart by how they were written.
        named = {
            given.strip()
            if isinstance(given, str) and "(" in given and names.count(family.name) > 1
            else family.name: family
            for given, family in chosen
        }
        if len(named) < len(chosen):
            raise ModelError(
                "Two families have the same name. List each once, or pass a dict that names them."
            )
    if not named:
        raise ModelError("There are no families to fit.")
    return named


def _check_parameter_names(study: Study, families: Iterable[Any]) -> None:
    """Refuse a prior or fixed value that no family takes, which is a misspelling."""
    if given := {
        *study.fixed,
        *study.priors,
        *(b.quantity for b in study.beliefs if b.quantity not in LIVES),
    }:
        known = {name for family in families for name in study.parameter_names(family)}
        for name in (given - known) if known else ():
            raise ModelError(f"None of the families has a parameter {name!r}. {suggest(name, sorted(known))}")


def _groups(study: Study, by: str | None) -> dict[str, Study]:
    """Each group's study, without the user's table, which workers have no use for."""
    bare = replace(study, table=None)
    if by is None or study.table is None:
        return {"": bare}
    labels = read_labels(study.table, by)
    order = np.argsort(labels.codes, kind="stable")
    rows = np.split(order, np.cumsum(np.bincount(labels.codes))[:-1])
    return {label: bare.take(own) for label, own in zip(labels.categories, rows, strict=True)}


def _with_seeds(
    studies: Iterable[Study], sampling: Sampling | None
) -> Iterator[tuple[Study, Sampling | None]]:
    """One seed gives other draws for other data, but groups whose data happen to be equal need a seed each."""
    seen: Counter[tuple[float, str]] = Counter()
    for study in studies:
        o = study.observations
        totals = o.n_units, f"{o.count @ o.lower:.9g}"
        yield study, sampling and replace(sampling, seed=sampling.drawn_seed() + seen[totals])
        seen[totals] += 1


def _announce(study: Study, studies: Mapping[str, Study], results: Mapping[str, Any], by: str | None) -> None:
    """Raise each group's warnings and each result's own, once."""
    for label, own in results.items():
        where, of_data = f"{by} = {label}", studies[label].observations.warnings
        warn(*(f"{where}: {text}" for text in of_data if text not in study.observations.warnings))
        for name, result in own.items():
            title = name if by is None else f"{name} ({where})"
            warn(*(f"{title}: {text}" for text in result.warnings if text not in of_data))


def fit_many(
    data: Any,
    families: Iterable[str | Family] | Mapping[str, Any],
    *,
    method: Literal["sample", "mle", "laplace"] = "sample",
    executor: Executor | None = None,
    by: str | None = None,
    **arguments: Any,
) -> dict[str, Any]:
    """Fit several families to the same data, ready for `compare`.

    Parameters
    ----------
    data
        As for `Model`.
    families : list or dict
        Names or family objects; a dict gives the results your own names.
    method : {"sample", "mle", "laplace"}, default "sample"
        Posteriors by NUTS, maximum likelihood estimates alone, or Laplace posteriors.
    executor : concurrent.futures.Executor, optional
        Where the fits run, such as Dask's ``client.get_executor()``. By default the local cores. The results
        for a seed are the same.
    by : str, optional
        A column whose groups are fitted separately.
    **arguments
        Those of `Model` and `Model.sample`. A prior, belief or fixed value applies to each family that has the
        parameter.

    Returns
    -------
    dict
        From name to result, or with `by` from group to such a dict. A family that cannot be fitted gives a
        warning, and a placeholder whose ``reason`` says why. It shows as a table, and a group is found by
        its label or by its value in the data.

    Examples
    --------
    >>> fits = bl.fit_many(bl.datasets.load("leukemia_6mp"), ["weibull", "lognormal"], method="mle")
    >>> list(fits)
    ['weibull', 'lognormal']
    """
    if method not in ("sample", "mle", "laplace"):
        raise ModelError(f"There is no method {method!r}. {suggest(method, ['sample', 'mle', 'laplace'])}")
    options = Sampling(**split_sampling(arguments), method="laplace" if method == "laplace" else "nuts")
    check_arguments("fit_many", arguments, Model, Sampling, fit_many)
    sampling = None if method == "mle" else replace(options, seed=options.drawn_seed(), progressbar=False)
    if by is not None and not isinstance(by, str):
        raise ModelError(
            "by is the name of one column. For groups of several, make a column that joins them."
        )
    named, study = _named(families), Study.read(data, by=by, **arguments)
    _check_parameter_names(study, named.values())
    warn(*study.observations.warnings)
    studies = _groups(study, by)

    tasks = [
        (part, name, family, own)
        for part, own in _with_seeds(studies.values(), sampling)
        for name, family in named.items()
    ]
    cores = options.chains if method == "sample" else 1
    outcomes = iter(
        run_all(
            _fit_one,
            tasks,
            executor=executor,
            label="fitting",
            progressbar=options.progressbar,
            cores_each=cores,
        )
    )
    results = {label: Results({name: next(outcomes) for name in named}) for label in studies}
    reasons = [getattr(result, "reason", None) for own in results.values() for result in own.values()]
    if len(reasons) > 1 and reasons[0] and len(set(reasons)) == 1:
        raise ModelError(reasons[0])
    _announce(study, studies, results, by)
    return results[""] if by is None else Results(results, by)
