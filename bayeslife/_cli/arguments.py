"""The commands and their flags."""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from bayeslife._engines.interface import ENGINES, Sampling
from bayeslife._support.errors import suggest
from bayeslife._tables import Table
from bayeslife._version import __version__

DEFAULT_FAMILIES = ("exponential", "weibull", "lognormal", "loglogistic", "gamma")
QUANTITIES = (
    "survival",
    "cdf",
    "hazard",
    "cumulative_hazard",
    "density",
    "quantile",
    "rmst",
    "median",
    "mean",
)
BELIEF_EXAMPLES = "'shape=1.5..3', 'B10=200..2000' or 'survival(10)=10%..20%'"

# The arguments of `Model` that say how to read the observations, with each flag's placeholder and help.
OBSERVATIONS = {
    "time": ("COL", "age at failure or censoring"),
    "event": ("COL", "whether the row is a failure"),
    "failure": ("VALUE", "the value of --event that means a failure; repeat it for several"),
    "count": ("COL", "number of units in the row"),
    "entry": ("COL", "age at which observation began (left truncation)"),
    "lower": ("COL", "in place of --time: last age known to be working"),
    "upper": ("COL", "with --lower: first age known to have failed"),
    "start": ("COL", "in place of --time: date of entering service"),
    "end": ("COL", "with --start: date of failure or censoring"),
    "as_of": ("DATE", "date at which units with no end were still running"),
    "unit": ("UNIT", "what ages from dates are counted in (default: days)"),
    "mode": ("COL", "cause of each failure, for competing failure modes"),
    "id": ("COL", "the unit whose spell the row is, where covariates change"),
    "seen_by": ("COL", "age by which a unit had to fail to be in the data (right truncation)"),
    "weights": ("COL", "sampling or propensity weight"),
    "resolution": ("STEP", "the step to which failure times were recorded"),
    "rounding": ("WAY", "with --resolution: nearest (default), down or up"),
    "missing": ("WHAT", "error (default), or drop to leave out incomplete rows"),
}

_SHEET = "the sheet of a workbook that holds the data"
_EXAMPLES = """examples:
  bayeslife fit shock_absorber --method mle
  bayeslife fit pumps.xlsx --time hours --event status --family weibull --report pumps.html
  bayeslife fit weaning --time weeks --event weaned --formula "race + smoke" --seed 1
  bayeslife fit shock_absorber --family weibull --belief "shape=1.5..3" --save shocks.bayeslife
  bayeslife predict shocks.bayeslife fleet.csv --at 20000 --given km"""


class UsageError(Exception):
    """A mistake in the command, already worded for the command line."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later flag shares it.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")


class _Once(argparse.Action):
    """Refuse a second, different value, where argparse would silently drop the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if getattr(namespace, self.dest) not in (None, values):
            parser.error(f"{option_string} is given twice, and takes one value")
        setattr(namespace, self.dest, values)


def flag(argument: str) -> str:
    return f"--{argument.replace('_', '-')}"


def column_or_number(text: str, table: Table) -> str | float:
    """A number that names no column is one value for all rows."""
    if table.find(text) is None:
        with suppress(ValueError):
            return float(text)
    return text


def _add_fit_flags(fit: argparse.ArgumentParser) -> None:
    fit.register("action", None, _Once)
    fit.add_argument("data", metavar="DATA", help="a CSV, TSV or xlsx file, or a bundled data set's name")

    add = fit.add_argument_group(
        "observations", "Columns named time, event, count, entry, lower or upper are used without a flag."
    ).add_argument
    for name, (placeholder, text) in OBSERVATIONS.items():
        action, kind = "append" if name == "failure" else _Once, float if name == "resolution" else str
        add(flag(name), metavar=placeholder, help=text, action=action, type=kind)
    add("--sheet", metavar="NAME", help=_SHEET)
    add("--nevada", action="store_true", help="DATA is a warranty chart of shipments by returns")
    add(
        "--warranty",
        metavar="AGE",
        type=float,
        help="with --nevada: the age at which returns stop being reported",
    )
    add("--by", metavar="COL", help="fit each group of this column apart")

    add = fit.add_argument_group("model").add_argument
    default = ", ".join(DEFAULT_FAMILIES)
    add(
        "--family",
        metavar="NAME",
        action="append",
        help=f"a name, or a call such as 'mixture(weibull, weibull)'; repeat it to compare (default: {default})",
    )
    add("--formula", help='covariates of the scale, such as "race + smoke"')
    add("--ancillary", metavar="NAME=FORMULA", action="append", help="covariates of another parameter")
    add("--fixed", metavar="NAME=VALUE", action="append", help="hold a parameter at a value")
    add("--threshold", action="store_true", help="add an age before which nothing fails")
    add("--cure", metavar="FORMULA", nargs="?", const=True, help="add a share of units that never fails")

    add("--effect", choices=["time", "hazard", "odds"], help="what the formula multiplies")

    add = fit.add_argument_group("outside knowledge").add_argument
    add(
        "--belief",
        metavar="WHAT=LOW..HIGH",
        action="append",
        help=f"as in {BELIEF_EXAMPLES}; repeatable".replace("%", "%%"),
    )
    add("--no-shrinkage", action="store_true", help="give every coefficient a wide prior of its own")
    add("--default-priors", type=int, choices=[1, 2, 3], help="1 and 2 give those of the earlier releases")
    add(
        "--external",
        metavar="FILE",
        help="survivor counts: start, stop, at_risk, survivors and any covariates",
    )
    add(
        "--background",
        metavar="HAZARD",
        help="a known hazard to add: a number, a column or a life table's file",
    )
    add("--age", metavar="COL", help="with a life table: each unit's age at time 0")

    add = fit.add_argument_group("fitting").add_argument
    add(
        "--method",
        choices=["sample", "mle", "laplace"],
        help="the posterior by NUTS (default), maximum likelihood alone, or a quick approximate posterior",
    )
    add("--engine", choices=ENGINES, help="the sampler (default: auto, which is native where that works)")
    add("--draws", metavar="N", type=int, help=f"draws from each chain (default: {Sampling.draws})")
    add("--chains", metavar="N", type=int, help=f"number of chains (default: {Sampling.chains})")
    add("--seed", metavar="N", type=int, help="the same seed gives the same draws")

    add = fit.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of tables")
    add("--report", metavar="FILE.html", help="write a self-contained HTML report")
    add("--use", metavar="NAME=VALUE", action="append", help="a use condition for the report; repeatable")
    add("--save", metavar="FILE", help="save the best fit, for bayeslife.load")
    add("--quiet", action="store_true", help="show no progress; warnings still appear")


def _add_predict_flags(predict: argparse.ArgumentParser) -> None:
    predict.register("action", None, _Once)
    add = predict.add_argument
    add("saved", metavar="SAVED", help="a file from 'bayeslife fit --save', or from save() in Python")
    add(
        "data", metavar="DATA", help="the rows to predict for: a CSV, TSV or xlsx file, or a bundled data set"
    )
    add("--sheet", metavar="NAME", help=_SHEET)
    add("--quantity", help=f"{', '.join(QUANTITIES)} (default: survival with --at, or else median)")
    add(
        "--at",
        metavar="VALUE",
        type=float,
        nargs="+",
        action="extend",
        help="ages; for a quantile, shares failed",
    )
    add("--given", metavar="COL", help="the age that each unit has survived to: a column or one number")
    add("--output", metavar="FILE.csv", help="write there, not to standard output")


def _finish_fit(options: argparse.Namespace) -> None:
    options.method = options.method or "sample"
    options.ancillary = _assignments("--ancillary", options.ancillary, "shape=smoke")
    fixed = _assignments("--fixed", options.fixed, "shape=2")
    options.fixed = {name: _fixed_value(name, text) for name, text in fixed.items()}
    options.use = assignments("--use", options.use, "celsius=10")
    if options.use and options.report is None:
        raise UsageError("--use gives the report's use conditions. Add --report FILE.html.")
    if options.warranty is not None and not options.nevada:
        raise UsageError("--warranty is for a warranty chart. Add --nevada.")
    if options.by is not None and options.save is not None:
        raise UsageError(
            "--save holds one fit, so it cannot go with --by. Put the column in --formula instead."
        )
    if options.method == "mle" and (options.belief or options.engine):
        raise UsageError(
            f"{'--belief' if options.belief else '--engine'} is for a posterior. Leave out --method mle."
        )


def assignments(name: str, texts: Sequence[str] | None, example: str) -> dict[str, str]:
    """NAME=VALUE pairs, of which one text may hold several between commas."""
    return _assignments(
        name, [part for text in texts or () for part in re.split(r",(?=[^,=]+=)", text)], example
    )


def _assignments(name: str, texts: Sequence[str] | None, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise UsageError(f"{name} takes a name and a value, as in {name} {example}, not {text!r}.")
        if found.setdefault(key, value) != value:
            raise UsageError(f"{name} gives {key!r} two values. Keep one.")
    return found


def _fixed_value(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise UsageError(f"--fixed needs a number for {name}, such as 2.5, not {text!r}.") from None


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The command's options, with ``fixed`` and ``ancillary`` as dicts."""
    parser = _Parser(prog="bayeslife", description="Bayesian lifetime analysis.", epilog=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"bayeslife {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    purpose = "fit lifetime distributions to data, and compare them"
    fit = commands.add_parser("fit", help=purpose, description=f"{purpose.capitalize()}.", epilog=_EXAMPLES)
    _add_fit_flags(fit)
    purpose = "add a saved fit's predictions to a table, as CSV"
    _add_predict_flags(
        commands.add_parser("predict", help=purpose, description=f"A{purpose[1:]}.", epilog=_EXAMPLES)
    )
    commands.add_parser("families", help="list the families and their parameters")
    commands.add_parser("datasets", help="list the bundled data sets")

    options, extra = parser.parse_known_args(argv)
    if unknown := [word.partition("=")[0] for word in extra if word.startswith("-")]:
        known = commands.choices.get(options.command, parser)._option_string_actions
        raise UsageError(f"There is no flag {unknown[0]}. {suggest(unknown[0], known)}")
    if extra:
        raise UsageError(
            f"{extra[0]!r} belongs to no flag. Put quotes round a value with spaces, and repeat --family for "
            "each family."
        )
    if options.command is None:
        parser.error("give a command: fit, predict, families or datasets")
    if options.command == "fit":
        _finish_fit(options)
    return options
