"""Run the README's example outside the checkout, from a built wheel and from a local git URL."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WHERE = """
import importlib.resources, os, bayeslife
assert bayeslife.__file__.startswith(os.environ["PYTHONPATH"]), bayeslife.__file__
for name in ("py.typed", "data/SOURCES.md"):
    assert importlib.resources.files("bayeslife").joinpath(name).is_file(), name
"""


def main() -> None:
    """Install each form of the package in a folder of its own, beside this environment's dependencies."""
    example = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL))
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True, stdout=subprocess.DEVNULL
        )
        [wheel] = Path(folder).glob("*.whl")
        for name, source in (("wheel", str(wheel)), ("git", f"git+{ROOT.as_uri()}")):
            target = str(Path(folder).resolve() / name)
            subprocess.run(
                [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, source],
                check=True,
            )
            environment = os.environ | {"PYTHONPATH": target, "MPLBACKEND": "Agg"}
            subprocess.run([sys.executable, "-c", WHERE + example], check=True, cwd=folder, env=environment)
            print(f"The README's example runs from the {name} install.")


if __name__ == "__main__":
    main()
