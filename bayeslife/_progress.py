"""Progress on standard error, or as a widget in Jupyter."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any


def bar(total: int, label: str, show: bool, **options: Any) -> Any:
    """A tqdm bar that clears itself when it closes."""
    if show and "ipykernel" in sys.modules and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    return tqdm(total=total, desc=label, disable=not show, leave=False, file=sys.stderr, **options)


@contextmanager
def status(label: str, show: bool) -> Iterator[Callable[[str], None]]:
    """One line that names the stage which a fit has reached."""
    with bar(1, label, show, bar_format="{desc} [{elapsed}]") as line:
        yield lambda stage: line.set_description_str(f"{label}: {stage}")
