"""The errors and the warning that users meet."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

_PACKAGE = str(Path(__file__).parents[1])
_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)
# What PyMC, lifelines, R and scikit-learn call our arguments.
_OTHERS_NAMES = {
    theirs: ours
    for ours, names in {
        "seed": "random_seed random_state rng",
        "time": "duration duration_col durations T",
        "event": "event_col event_observed status censored E",
        "entry": "entry_col left_truncation truncation",
        "weights": "weights_col sample_weight",
        "id": "id_col cluster",
        "formula": "covariates",
        "draws": "samples n_samples iter",
        "tune": "warmup burn",
        "target_accept": "adapt_delta",
        "executor": "cores n_jobs",
        "progressbar": "verbose quiet",
        "engine": "nuts_sampler backend",
        "by": "group groupby strata",
        "missing": "na_action dropna",
        "sheet": "sheet_name worksheet",
    }.items()
    for theirs in names.split()
}


class DataError(ValueError):
    """The data cannot be read, or cannot be lifetimes."""


class ModelError(ValueError):
    """The model, or the question put to it, makes no sense."""


class ArgumentError(ModelError, TypeError):
    """A call has an argument that it does not take."""


class SettingError(ModelError):
    """The user has set something that cannot work, so no fallback should hide it."""


class FitWarning(UserWarning):
    """A reason to doubt a result. Its text also stays in the result's ``warnings``."""


@contextmanager
def gathering() -> Iterator[list[str]]:
    """Collect, once each, what this thread passes to `warn`. ``catch_warnings`` would take other threads' too."""
    messages: list[str] = []
    token = _gathered.set(messages)
    try:
        yield messages
    finally:
        _gathered.reset(token)
        messages[:] = dict.fromkeys(messages)


def warn(*messages: str) -> None:
    """Raise each message as a `FitWarning` that points at the user's own line."""
    if (gathered := _gathered.get()) is not None:
        return gathered.extend(messages)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=level)


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence with the near matches of a misspelt name, or else the choices."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), names, n=3, cutoff=0.6)
    if near:
        return f"Did you mean {' or '.join(repr(names[name]) for name in near)}?"
    shown = ", ".join(map(repr, list(names.values())[:30]))
    return f"The choices are {shown}{', ...' if len(names) > 30 else '.'}" if names else "There are none."


def check_arguments(caller: str, given: Iterable[str], *takers: Callable[..., object]) -> None:
    """Refuse a keyword that none of the functions or classes in `takers` has, and name the one that was meant."""
    known = [
        name
        for taker in takers
        for name, parameter in inspect.signature(taker).parameters.items()
        if name != "self" and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    ]
    for name in given:
        if name not in known:
            ours = _OTHERS_NAMES.get(name)
            hint = f"Did you mean {ours!r}?" if ours in known else suggest(name, known)
            raise ArgumentError(f"{caller} has no argument {name!r}. {hint}")


def check_level(level: float) -> None:
    """Refuse a coverage that is not a number between 0 and 1."""
    if not (isinstance(level, int | float | np.number) and 0 < level < 1):
        raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
