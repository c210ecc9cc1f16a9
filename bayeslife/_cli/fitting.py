"""``bayeslife fit``."""

import os
import sys
import warnings
from argparse import Namespace
from contextlib import nullcontext, redirect_stdout, suppress
from typing import Any

from bayeslife._cli import output, paths, terminal
from bayeslife._cli.arguments import DEFAULT_FAMILIES, OBSERVATIONS
from bayeslife._cli.wording import in_flags
from bayeslife._families import registry
from bayeslife._report import render
from bayeslife._report.doubts import collected
from bayeslife._report.ranking import Ranking
from bayeslife._support.errors import FitWarning
from bayeslife._support.files import atomic
from bayeslife._support.progress import silenced
from bayeslife._tables import Table, read_table
from bayeslife._workflow.many import fit_many
from bayeslife._workflow.model import Model


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _model_arguments(options: Namespace, table: Table) -> dict[str, Any]:
    arguments = _given(options, *OBSERVATIONS, "formula", "ancillary", "fixed", "threshold", "cure")
    for name in arguments.keys() & {"count", "entry"}:
        # A number that names no column is one value for all rows.
        if table.find(arguments[name]) is None:
            with suppress(ValueError):
                arguments[name] = float(arguments[name])
    return arguments


def _fit(options: Namespace, names: list[str], table: Table) -> dict[str, Any]:
    model = _model_arguments(options, table)
    sampling: dict[str, Any] = _given(options, "draws", "chains", "seed")
    if len(names) > 1:
        return fit_many(table, names, method=options.method, **model, **sampling)
    only = Model(table, names[0], **model)
    if options.method == "mle":
        return {names[0]: only.mle()}
    return {names[0]: only.sample(method="laplace" if options.method == "laplace" else "nuts", **sampling)}


def _write_files(options: Namespace, ranking: Ranking) -> None:
    if options.save is not None:
        with paths.writing(options.save):
            ranking.results[ranking.best].save(options.save)
        which = (
            f"the best by {ranking.criterion}, {ranking.best}," if len(ranking.results) > 1 else ranking.best
        )
        terminal.tell(f"Saved {which} to {options.save}")
    if options.report is not None:
        page = render(ranking, os.path.basename(options.data))
        with paths.writing(options.report), atomic(options.report) as file:
            file.write(page)
        terminal.tell(f"Wrote the report to {options.report}")


def run(options: Namespace) -> None:
    """Fit, print the results with the warnings below them, where they are seen, and write the files."""
    names = list(dict.fromkeys(registry.family(name).name for name in options.family or DEFAULT_FAMILIES))
    data = paths.data_file(options.data)
    paths.check_outputs({"--save": options.save, "--report": options.report}, data)
    with warnings.catch_warnings(record=True) as caught, silenced() if options.quiet else nullcontext():
        # Standard output is for the results alone, whatever a library prints.
        with redirect_stdout(sys.stderr), collected():  # the ranking holds these doubts too, by model
            ranking = Ranking.of(_fit(options, names, read_table(data)))
            text = output.as_json(ranking) if options.json else output.as_text(ranking)
        terminal.show(text)
        for owners, doubt in ranking.doubts():
            terminal.tell(f"Warning: {f'{owners}: ' if owners and len(names) > 1 else ''}{in_flags(doubt)}")
        warnings.simplefilter("always", FitWarning)
        with redirect_stdout(sys.stderr):
            _write_files(options, ranking)
    # One library's notice to another about its future is nothing that the user can act on.
    others = (
        str(w.message) for w in caught if not issubclass(w.category, DeprecationWarning | FutureWarning)
    )
    for doubt in dict.fromkeys(others):
        terminal.tell(f"Warning: {doubt}")
