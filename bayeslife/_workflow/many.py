"""Fitting several families, or several groups, in one call."""

import inspect
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from bayeslife._engines.interface import Sampling
from bayeslife._families import registry
from bayeslife._families.base import Family
from bayeslife._model.study import Study
from bayeslife._observations.covariates import read_labels
from bayeslife._results.failure import Failure
from bayeslife._support.errors import DataError, ModelError, suggest, warn
from bayeslife._support.parallel import run_all
from bayeslife._tables import read_table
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
    if isinstance(families, Mapping):
        named = {name: f if isinstance(f, Mapping) else registry.family(f) for name, f in families.items()}
    else:
        chosen = [
            registry.family(f) for f in ([families] if isinstance(families, str | Family) else families)
        ]
        named = {family.name: family for family in chosen}
        if len(named) < len(chosen):
            raise ModelError(
                "Two families have the same name. List each once, or pass a dict that names them."
            )
    if not named:
        raise ModelError("There are no families to fit.")
    return named


def _check_parameter_names(study: Study, families: Iterable[Any]) -> None:
    """Refuse a prior or fixed value that no family takes, which is a misspelling."""
    if study.fixed or study.priors:
        known = {name for family in families for name in study.parameter_names(family)}
        for name in ({*study.fixed, *study.priors} - known) if known else ():
            raise ModelError(f"None of the families has a parameter {name!r}. {suggest(name, sorted(known))}")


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
        Those of `Model` and `Model.sample`. A prior or fixed value applies to each family that has the
        parameter.

    Returns
    -------
    dict
        From name to result, or with `by` from group to such a dict. A family that cannot be fitted gives a
        warning, and a placeholder whose ``reason`` says why.
    """
    if method not in ("sample", "mle", "laplace"):
        raise ModelError(f"There is no method {method!r}. {suggest(method, ['sample', 'mle', 'laplace'])}")
    options = Sampling(**split_sampling(arguments), method="laplace" if method == "laplace" else "nuts")
    inspect.signature(Model).bind(data, None, **arguments)
    sampling = None if method == "mle" else replace(options, seed=options.drawn_seed(), progressbar=False)
    named, table = _named(families), read_table(data, borrow=True)
    study = Study.read(table, **arguments)
    _check_parameter_names(study, named.values())
    warn(*study.observations.warnings)
    studies = {"": study}
    if by is not None:
        labels = read_labels(table, by)
        studies = {
            label: study.take(np.flatnonzero(labels.codes == i)) for i, label in enumerate(labels.categories)
        }

    tasks = [(part, name, family, sampling) for part in studies.values() for name, family in named.items()]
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
    results = {label: {name: next(outcomes) for name in named} for label in studies}
    flat = [
        (f"{name} ({by} = {label})" if by else name, r)
        for label, own in results.items()
        for name, r in own.items()
    ]
    if (
        all(isinstance(r, Failure) for _, r in flat)
        and len({r.reason for _, r in flat}) == 1
        and len(flat) > 1
    ):
        raise ModelError(flat[0][1].reason)
    for title, result in flat:
        shared = 0 if isinstance(result, Failure) else len(study.observations.warnings)
        warn(*(f"{title}: {text}" for text in result.warnings[shared:]))
    return results[""] if by is None else results
