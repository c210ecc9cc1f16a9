"""Passes over many rows, a piece at a time."""

from collections.abc import Iterator

# Elements in one piece: enough to hide Python's overhead, few enough to stay in cache. Temporary arrays of this
# size are also reused, whereas a large one is fresh memory, which can cost more than the arithmetic on it.
CHUNK = 16_384


def chunks(size: int, step: int = CHUNK) -> Iterator[slice]:
    """Consecutive slices that cover `size` rows."""
    return (slice(start, min(start + step, size)) for start in range(0, size, step))
