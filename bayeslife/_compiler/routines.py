"""Machine code that carries out one operation, or a run of arithmetic, on a block of rows.

Every routine is ``f(scratch, n_rows, operands)``. An operand is a `Slot` of the scratch space; the arguments
come first and the results after. It returns how many of the next calls to skip. A block is small enough to stay
in cache, and its vectors are independent, so the processor overlaps their long chains of multiplications.
"""

import operator
import threading
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from bayeslife._compiler import continued_fractions, elementary
from bayeslife._compiler.ir import LANES, VECTOR, WHOLE, Function, Memory
from bayeslife._compiler.jit import Address, Compiled
from bayeslife._maths.incomplete import beta_fraction, gamma_fraction
from bayeslife._maths.trace import LOGICAL, operation
from bayeslife._support.types import Value

# The rows in a block.
BLOCK = 16 * LANES
# Operations of one instruction or two, with the number of their arguments.
ARITHMETIC = {"neg": 1, "invert": 1, "sqrt": 1, "where": 3} | dict.fromkeys(
    ("add", "sub", "mul", "truediv", "minimum", "maximum", "lt", "le", "equal", "and_", "or_"), 2
)
# Tests that skip calls unless some row's condition has a truth value. The number of calls follows the operand.
SKIPS = {True: "skip_unless_any", False: "skip_if_all"}
_TRUTHS_TAKEN = {"where": 1, "invert": 1, "and_": 2, "or_": 2}
_ELEMENTARY = ("exp", "log", "log1p", "arctan", "positive_erfcx")
# Routines that give derivatives too, with the number of their results.
_WITH_SLOPES: dict[str, tuple[int, Callable[..., list[Value]]]] = {
    "expm1": (2, elementary.expm1),
    "log1mexp": (2, elementary.log1mexp),
    "gamma_fraction": (2, partial(continued_fractions.evaluate, gamma_fraction, 1)),
    "beta_fraction": (3, partial(continued_fractions.evaluate, beta_fraction, 2)),
}


class Slot(NamedTuple):
    """Where a value is kept: a block of rows if `step` is 1, and one vector for all rows if it is 0."""

    start: Value
    step: Value

    def load(self, scratch: Memory, row: Value) -> Value:
        return scratch.load(self.start + row * self.step)


def n_results(name: str) -> int:
    return _WITH_SLOPES[name][0] if name in _WITH_SLOPES else 1


def arithmetic(code: Function, name: str, arguments: Sequence[Value]) -> Value:
    """One operation on vectors, of which those that stand for truth values may be 1 and 0."""
    n = _TRUTHS_TAKEN.get(name, 0)
    truths = [x > 0 if x.kind == VECTOR else x for x in arguments[:n]]
    return operation(code, name)(*truths, *arguments[n:])


def storable(code: Function, name: str, value: Value) -> Value:
    return code.where(value, 1.0, 0.0) if name in LOGICAL else value


def _on_vectors(code: Function, name: str, *arguments: Value) -> list[Value]:
    if name in _WITH_SLOPES:
        return _WITH_SLOPES[name][1](code, *arguments)
    if name in _ELEMENTARY:
        return [getattr(elementary, name)(code, *arguments)]
    return [storable(code, name, arithmetic(code, name, arguments))]


def _write_skip(name: str, code: Function, scratch: Memory, n_rows: Value, operands: Value) -> None:
    condition = code.record(Slot, operands)
    with code.loop(n_rows, step=LANES) as i:
        holds = condition.load(scratch, i) > 0
        with code.when(code.any_lane(holds if name == SKIPS[True] else ~holds)):
            code.finish()
    code.finish(code.array(operands, WHOLE)[len(Slot._fields)])


def _write(
    name: str, n_arguments: int, code: Function, address: Value, n_rows: Value, operands: Value
) -> None:
    scratch = code.array(address)
    if name in SKIPS.values():
        return _write_skip(name, code, scratch, n_rows, operands)
    slots = [code.record(Slot, operands, k) for k in range(n_arguments + n_results(name))]
    arguments, results = slots[:n_arguments], slots[n_arguments:]
    if name in ARITHMETIC or name in _ELEMENTARY or name in _WITH_SLOPES:
        with code.loop(n_rows, step=LANES) as i:
            values = _on_vectors(code, name, *(slot.load(scratch, i) for slot in arguments))
            for slot, value in zip(results, values, strict=True):
                scratch.store(slot.start + i, value)
    else:
        # SciPy's functions take a row at a time. They mostly get a shape, which repeats from row to row.
        last = [code.constant(np.nan)] * (n_arguments + 1)
        with code.loop(n_rows, last) as i:
            given = [scratch[slot.start + i * slot.step] for slot in arguments]
            with code.when(~reduce(operator.and_, map(code.equal, given, last)), last):
                last[:] = *given, getattr(code, name)(*given)
            scratch[results[0].start + i] = last[-1]
    code.finish()


_compiled: dict[str, Address] = {}
_LOCK = threading.Lock()


def addresses(needed: dict[str, int]) -> dict[str, Address]:
    """The routines for some operations, given how many arguments each takes. They are compiled once and kept."""
    with _LOCK:
        if missing := [name for name in needed if name not in _compiled]:
            writers: list[Callable[..., None]] = [partial(_write, name, needed[name]) for name in missing]
            _compiled.update(zip(missing, Compiled(3, *writers).addresses, strict=True))
        return {name: _compiled[name] for name in needed}
