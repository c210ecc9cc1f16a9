"""Counts and seeds, checked, and random streams that give the same numbers wherever they run."""

import hashlib
from typing import Any

import numpy as np

from bayeslife._support.errors import ModelError

# The most of each count, far above real use. Past them, a slip of the keyboard would exhaust memory or never end.
LIMITS = {
    "draws": 10_000_000,
    "tune": 1_000_000,
    "chains": 1_000,
    "replicates": 1_000_000,
    "bootstrap": 1_000_000,
    "A sample size": 10_000_000,
}


def whole_number(name: str, value: Any, least: int) -> int:
    """A count or a seed, from `least` up to any limit that it has."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{name} must be a whole number from {least}, not {value!r}.")
    if value > LIMITS.get(name, value):
        raise ModelError(f"{name} can be at most {LIMITS[name]:,}, not {value:,}.")
    return int(value)


def generator(seed: Any) -> np.random.Generator:
    """NumPy's generator for a user's `seed`."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(f"seed must be a whole number from 0, not {seed!r}.") from None


def keyed(seed: int, key: str) -> np.random.Generator:
    """One seed's stream for a `key`, which is independent of its stream for any other."""
    return np.random.default_rng([int.from_bytes(hashlib.sha256(key.encode()).digest()[:16]), seed])


def streams(seed: int | np.random.Generator | None, n: int) -> list[np.random.SeedSequence]:
    """Independent seeds, one for each of `n` tasks."""
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    return np.random.SeedSequence(None if seed is None else whole_number("seed", seed, 0)).spawn(n)
