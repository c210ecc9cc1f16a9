"""``bayeslife predict``."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from itertools import chain

from bayeslife._cli import paths, terminal
from bayeslife._cli.arguments import column_or_number
from bayeslife._cli.spreadsheet import as_csv
from bayeslife._cli.wording import in_flags
from bayeslife._results.loading import load
from bayeslife._support.errors import DataError, gathering
from bayeslife._support.files import atomic
from bayeslife._tables import read_table
from bayeslife._tables.grid import FileOptions


def _unused_name(name: str, headings: list[str]) -> str:
    return _unused_name(f"predicted_{name}", headings) if name in headings else name


def run(options: Namespace) -> None:
    """Write the table's own cells, as they were typed, with a column for each prediction."""
    data = paths.data_file(options.data)
    paths.check_outputs({"--output": options.output}, {"the data file": data, "the saved fit": options.saved})
    quantity = options.quantity or ("survival" if options.at else "median")
    at = options.at and list(dict.fromkeys(options.at))
    with redirect_stdout(sys.stderr), gathering() as messages:
        result = load(options.saved)
        table = read_table(data, sheet=options.sheet, options=FileOptions(keeps_text=True))
        if not len(table):
            raise DataError(f"{options.data!r} has no rows.")
        given = 0 if options.given is None else column_or_number(options.given, table)
        predicted = result.predict(quantity, at, table, given=given).to_numpy(dtype=float)
    names = [f"{quantity}_{value:.15g}" for value in at] if at else [quantity]
    header = [*table.headings, *(_unused_name(name, table.headings) for name in names)]
    own = (table.frame if table.written is None else table.written).to_numpy(dtype=object).tolist()
    text = as_csv(chain([header], map(chain, own, predicted.tolist())))
    if options.output is None:
        terminal.show(text, end="")
    else:
        with paths.writing(options.output), atomic(options.output) as file:
            # Excel needs the mark to read anything beyond ASCII.
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
        terminal.tell(f"Wrote {len(table)} rows to {options.output}")
    for message in dict.fromkeys([*table.warnings, *result.warnings, *messages]):
        terminal.tell(f"Warning: {in_flags(message)}")
