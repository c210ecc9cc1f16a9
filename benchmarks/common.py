"""What the benchmarks share."""

import os
import platform
from importlib import metadata
from pathlib import Path


def hardware() -> str:
    """The processor and the versions that a figure was measured with."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine()
    )
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("pymc", "nutpie", "numpy"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"
