"""Random streams for replicates, which give the same numbers wherever they run."""

from typing import Any

import numpy as np

from bayeslife._support.errors import ModelError


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{name} must be a whole number from {least}, not {value!r}.")
    return int(value)


def streams(seed: int | np.random.Generator | None, n: int) -> list[np.random.SeedSequence]:
    """Independent seeds, one for each of `n` tasks."""
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    return np.random.SeedSequence(None if seed is None else whole_number("seed", seed, 0)).spawn(n)
