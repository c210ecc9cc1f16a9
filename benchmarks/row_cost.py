"""Nanoseconds a row for each family's log-likelihood and gradient, beside the cost of its exp and log calls alone.

Usage: python benchmarks/row_cost.py [FAMILY ...]
"""

import os
import sys
import time
from functools import partial
from unittest.mock import patch

import numpy as np
from common import hardware
from workloads import study

import bayeslife as bl
from bayeslife._compiler import arrays, plan, routines
from bayeslife._compiler.ir import WHOLE
from bayeslife._engines.native.density import CompiledPosterior
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._optimisation.multistart import search
from bayeslife._optimisation.peaks import Peaks
from bayeslife._workflow.model import study_of

# The exponentials and logarithms in each routine.
CALLS = {"exp": (1, 0), "expm1": (1, 0), "log": (0, 1), "log1p": (0, 1), "log1mexp": (1, 1)}


def nanoseconds(*timed):
    """The median cost of one unit of each (function, units). They take turns, as the machine's speed drifts."""

    def once(function, count):
        started = time.process_time()
        function()
        return 1e9 * (time.process_time() - started) / count

    return np.median([[once(*pair) for pair in timed] for _ in range(60)], axis=0)


def calls_alone(name):
    """A function that makes many calls on numbers in cache, and their number."""
    xp, x = Trace(), np.linspace(0.5, 3, 20_000)
    [given] = xp.inputs(1)
    program = Program(xp, [given], [sum(getattr(xp, name)(given + k) for k in range(1, 21))])
    return partial(arrays.run, program, [x], fused=True), 20 * len(x)


def calls_by_row(posterior, point):
    """The mean numbers of exponentials and of logarithms that a row gets, counted as the code runs."""
    counts, write = np.zeros(2, np.int64), routines._write

    def counting(name, n_arguments, code, address, n_rows, operands):
        totals = code.array(counts.ctypes.data, WHOLE)
        for k, number in enumerate(CALLS.get(name, ())):
            totals[k] += number * n_rows
        write(name, n_arguments, code, address, n_rows, operands)

    with (
        patch.multiple(routines, _write=counting, _compiled={}),
        patch.object(plan, "_plan", plan.Plan),
        patch.dict(os.environ, BAYESLIFE_CACHE="off"),
    ):
        CompiledPosterior(posterior.coordinates, posterior.rows).density()(point[None])
    return counts / len(posterior.rows)


def main():
    print(f"{hardware()}\n{'':34}{'exp':>6}{'log':>6}{'floor':>7}{'ns':>7}  ns an exp, a log")
    data, arguments = study("gbsg")
    for family in sys.argv[1:] or bl.families():
        read, chosen = study_of(bl.Model(data, family, **arguments))
        specification = read.specify(chosen)
        modes = Peaks(specification, search(specification), CompiledPosterior)
        density, points = modes.posterior.density(), np.tile(modes.ends[0].point, (100, 1))
        whole = partial(density, points), len(points) * len(specification.rows)
        cost, *each = nanoseconds(whole, calls_alone("exp"), calls_alone("log"))
        calls = calls_by_row(modes.posterior, points[0])
        figures = (
            f"{calls[0]:6.1f}{calls[1]:6.1f}{calls @ each:7.1f}{cost:7.1f}  {each[0]:.1f}, {each[1]:.1f}"
        )
        print(f"{family:34}{figures}", flush=True)


if __name__ == "__main__":
    main()
