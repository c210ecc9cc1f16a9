"""Finding the data, and checking the output files before any time is spent on fitting."""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from bayeslife import datasets
from bayeslife._cli.arguments import UsageError
from bayeslife._support.errors import suggest
from bayeslife._support.files import atomic


class _TrialOverError(Exception):
    """Leaves `atomic` without putting the file in place."""


def data_file(name: str) -> Path:
    """The user's file if there is one, or else the bundled data set of that name."""
    path = os.path.expanduser(name)
    if name in datasets.names() and not os.path.isfile(path):
        return datasets._FOLDER / f"{name}.csv"
    if not os.path.exists(path) and "." not in name and not os.path.dirname(name):
        raise UsageError(f"There is no file or bundled data set {name!r}. {suggest(name, datasets.names())}")
    return Path(path)


@contextmanager
def writing(path: str) -> Iterator[None]:
    """Turn the system's refusal to write a file into a plain message."""
    try:
        yield
    except OSError as error:
        raise UsageError(f"Cannot write {path!r}: {error.strerror or error}.") from None


def _is_same(first: str | Path, second: str | Path) -> bool:
    first, second = (os.path.realpath(os.path.expanduser(path)) for path in (first, second))
    return first == second or (all(map(os.path.exists, (first, second))) and os.path.samefile(first, second))


def check_outputs(outputs: Mapping[str, str | None], inputs: Mapping[str, str | Path]) -> None:
    """Refuse any of the files, given by flag, that cannot be written or that would replace another."""
    taken = dict(inputs)
    for flag, path in outputs.items():
        if path is None:
            continue
        for owner, other in taken.items():
            if _is_same(path, other):
                raise UsageError(f"{flag} {path!r} would overwrite {owner}. Give another name.")
        taken[f"the file of {flag}"] = path
        target = os.path.expanduser(path)
        if target.endswith(("/", os.sep)) or (os.path.exists(target) and not os.path.isfile(target)):
            raise UsageError(f"Cannot write {path!r}: it is a folder or a device. Give {flag} a file's name.")
        with writing(path), suppress(_TrialOverError), atomic(target):
            if os.path.exists(target) and not os.access(target, os.W_OK):
                raise PermissionError(errno.EACCES, "it is read-only")
            raise _TrialOverError
