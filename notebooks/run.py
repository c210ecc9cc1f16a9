"""Execute the notebooks; any error fails the run.

Usage: python notebooks/run.py [--store] [NOTEBOOK ...]
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path: Path, store: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(
            notebook, timeout=900, kernel_name="python3", resources=resources, record_timing=False
        ).execute()
    if store:
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = [output for output in cell.outputs if tidy(output)]
        nbformat.write(notebook, path)


def tidy(output: dict) -> bool:
    """Take finished progress bars and this machine's paths out of an output; say whether anything is left."""
    if output.get("name") != "stderr":
        return True
    lines = (line.rpartition("\r")[2] for line in output["text"].replace("\x1b[A", "").split("\n"))
    # Python follows a warning's file and line number with that line of source, indented.
    lines = (line for line in lines if not line.startswith("  "))
    kept = [
        line.split(": ", 1)[1] if line.startswith("/") and ": " in line else line
        for line in lines
        if line.strip()
    ]
    is_progress = output["text"].startswith("\r") and "Warning" not in output["text"]
    output["text"] = "\n".join(kept) + "\n"
    return bool(kept) and not is_progress


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path)
    parser.add_argument("--store", action="store_true", help="write the outputs back")
    options = parser.parse_args()
    # The kernel must be this interpreter, and draw its figures inline.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ.pop("MPLBACKEND", None)
    for path in options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        execute(path, options.store)
        print(f"{path.name} ran")


if __name__ == "__main__":
    main()
