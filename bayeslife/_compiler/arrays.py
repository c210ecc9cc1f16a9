"""Run a program on arrays of points by rows, as NumPy would but several times faster."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bayeslife._compiler.ir import LANES, Function
from bayeslife._compiler.jit import Compiled, Table
from bayeslife._compiler.plan import Calls, plan
from bayeslife._compiler.routines import BLOCK, Slot
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._support.types import Array, Value


class _Job(NamedTuple):
    calls: Value
    scratch_size: Value
    n_points: Value
    n_rows: Value
    inputs: Value
    n_inputs: Value
    outputs: Value
    n_outputs: Value
    # By output, point and row, with the rows filled up to whole vectors.
    results: Value
    n_padded: Value


class _Input(NamedTuple):
    values: Value
    point_stride: Value
    start: Value
    step: Value


@cache
def _driver() -> Compiled:
    def write(code: Function, table: Value) -> None:
        job = code.record(_Job, table)
        calls = code.record(Calls, job.calls)
        with code.scratch(job.scratch_size) as scratch, code.loop(job.n_points) as point:
            with code.loop(job.n_inputs) as k:
                given = code.record(_Input, job.inputs, k)
                scratch.store(given.start, code.array(given.values)[point * given.point_stride])
            calls.start(code, scratch)
            with code.loop(job.n_padded, step=BLOCK) as first:
                n_rows, last = code.minimum(job.n_padded - first, BLOCK), job.n_rows - first - 1
                whole = code.minimum((last + 1) & -LANES, BLOCK)
                with code.loop(job.n_inputs) as k:
                    given = code.record(_Input, job.inputs, k)
                    source = code.array(given.values).at(point * given.point_stride + first)
                    target = scratch.at(given.start)
                    with code.loop(whole * given.step, step=LANES) as i:
                        target.store(i, source.load(i))
                    with code.loop((n_rows - whole) * given.step) as i:
                        target[whole + i] = source[code.minimum(whole + i, last)]
                calls.run(code, scratch, n_rows)
                with code.loop(job.n_outputs) as k:
                    slot = code.record(Slot, job.outputs, k)
                    target = code.array(job.results).at((k * job.n_points + point) * job.n_padded + first)
                    with code.loop(n_rows, step=LANES) as i:
                        target.store(i, slot.load(scratch, i))
        code.finish()

    return Compiled(1, write)


def run(program: Program, inputs: Sequence[Value], fused: bool = False) -> list[Array]:
    """The outputs, each of the inputs' common shape. Its last axis should be the long one."""
    arrays = [np.asarray(x, float) for x in inputs]
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    *leading, n_rows = shape or (1,)
    n_points, n_padded = int(np.prod(leading)), n_rows + -n_rows % LANES
    results = np.empty((len(program.steps.outputs), *leading, n_padded))
    if results.size:
        calls = plan(program, [x.shape[-1:] not in ((), (1,)) for x in arrays], fused=fused)
        entries: list[Value] = []
        for x, slot in zip(arrays, calls.inputs, strict=True):
            width = n_rows if slot.step else 1
            is_shared = x.size == width
            is_whole = is_shared or x.size == n_points * width
            entries += _Input(
                x if is_whole else np.broadcast_to(x, (*leading, width)), 0 if is_shared else width, *slot
            )
        job = _Job(
            *(calls.table(program.constants), calls.size, n_points, n_rows, Table(entries), len(arrays)),
            *(np.array(calls.outputs, np.int64), len(results), results, n_padded),
        )
        table, driver = Table(job), _driver()
        if driver.call(table.address):
            raise MemoryError
    return [result[..., :n_rows].reshape(shape) for result in results]


@cache
def check() -> None:
    """Raise unless `run` agrees with NumPy on this machine."""
    xp = Trace()
    x, y = xp.inputs(2)
    program = Program(xp, [x, y], [xp.where(x < y, xp.exp(x * y) - x, xp.log(x) / y + 2)])
    given = np.linspace(0.1, 30, BLOCK + 3), np.array([[0.7], [9.0]])
    if not np.allclose(run(program, given), program(*given), rtol=1e-13, atol=0):
        raise ArithmeticError("The compiled arithmetic disagrees with NumPy's.")
