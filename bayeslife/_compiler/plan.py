"""A program as a list of calls to routines, each of which works on a block of rows.

Any program can run on the routines for single operations, which are compiled once. One that will run very
often has its arithmetic `fused` into routines of its own, between the calls to exp, log and the like.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from bayeslife._compiler import routines
from bayeslife._compiler.ir import LANES, WHOLE, Function, Memory
from bayeslife._compiler.jit import Compiled, Table
from bayeslife._compiler.lowering import lowered
from bayeslife._compiler.routines import BLOCK, Slot
from bayeslife._compiler.schedule import Group, as_steps, in_groups
from bayeslife._maths.program import Program, Steps
from bayeslife._support.types import Value

# A call is a routine's address and room for this many operands and one more number.
_OPERANDS = 7
_CALL = 2 + 2 * _OPERANDS


def _write_fused(
    group: Group, slots: dict[int, Slot], code: Function, address: Value, n_rows: Value, _operands: Value
) -> None:
    scratch, values = code.array(address), {}
    with code.loop(n_rows, step=LANES) as i:
        here = scratch.at(i)
        for name, arguments, [result], _ in group:
            for a in arguments:
                if a not in values:
                    values[a] = (here if slots[a].step else scratch).load(slots[a].start)
            values[result] = routines.arithmetic(code, name, [values[a] for a in arguments])
            if result in slots:
                here.store(slots[result].start, routines.storable(code, name, values[result]))
    code.finish()


class Plan:
    """The calls that compute a program whose inputs are `varying` by row, or else the same for all.

    The constants' slots come first in the scratch space, which is `size` numbers long.
    """

    def __init__(self, steps: Steps, varying: tuple[bool, ...], fused: bool) -> None:
        program = lowered(steps)
        self._constants, self.size, own = program.constants, 0, program.steps
        self._slots: dict[int, Slot] = {}
        self._free: list[Slot] = []
        for value in (*range(steps.n_inputs, own.n_inputs + own.n_constants), *range(steps.n_inputs)):
            self._place(value, value < steps.n_inputs and varying[value])
        by_row, once, each = {k for k, flag in enumerate(varying) if flag}, [], []
        for step in as_steps(own):
            if by_row.isdisjoint(step.arguments):
                once.append([step])
                for value in step.results:
                    self._place(value, False)
            else:
                each.append(step)
                by_row.update(step.results)
        groups = in_groups(each, own.outputs, fused)
        self._allocate(groups, {*own.outputs, *range(steps.n_inputs)})
        self.inputs = [self._slots[k] for k in range(steps.n_inputs)]
        self.outputs = [self._slots[k] for k in own.outputs]
        writers = [partial(_write_fused, group, self._slots) for group in groups if len(group) > 1]
        self._fused = Compiled(3, *writers) if writers else None
        calls = self._calls([*once, *groups])
        self._once, self._each = calls[: len(once)], calls[len(once) :]

    def _place(self, value: int, is_varying: bool) -> None:
        if is_varying and self._free:
            self._slots[value] = self._free.pop()
        else:
            self._slots[value] = Slot(self.size, int(is_varying))
            self.size += BLOCK if is_varying else LANES

    def _allocate(self, groups: list[Group], kept: set[int]) -> None:
        """Give a slot to each result that outlives its routine, and use it again after its last reader."""
        last_read = {a: k for k, group in enumerate(groups) for step in group for a in step.arguments}
        for k, group in enumerate(groups):
            results = [value for step in group for value in step.results]
            for value in results:
                if len(group) == 1 or value in kept or last_read[value] > k:
                    self._place(value, True)
            for value in dict.fromkeys([*(a for step in group for a in step.arguments), *results]):
                slot = self._slots.get(value)
                if slot and slot.step and value not in kept and last_read.get(value, k) == k:
                    self._free.append(slot)

    def _calls(self, groups: list[Group]) -> Value:
        single = routines.addresses(
            {group[0].name: len(group[0].arguments) for group in groups if len(group) == 1}
        )
        fused = iter(self._fused.addresses if self._fused else ())
        calls = np.zeros((len(groups), _CALL), np.int64)
        for call, ((name, arguments, results, n_skipped), *others) in zip(calls, groups, strict=True):
            entries = (
                [next(fused)]
                if others
                else [single[name], *(x for v in arguments + results for x in self._slots[v]), n_skipped]
            )
            call[: len(entries)] = entries
        return calls

    def table(self, constants: Sequence[float]) -> Table:
        """The `Calls` for these values of the program's constants."""
        numbers = np.array([*constants, *self._constants], float)
        calls = Calls(numbers, len(numbers), self._once, len(self._once), self._each, len(self._each))
        return Table(calls, needs=self)


_plan = lru_cache(maxsize=512)(Plan)


def plan(program: Program, varying: Sequence[bool], *, fused: bool) -> Plan:
    return _plan(program.steps, tuple(varying), fused)


class Calls(NamedTuple):
    """A plan as machine code reads it."""

    constants: Value
    n_constants: Value
    once: Value
    n_once: Value
    each: Value
    n_each: Value

    def start(self, code: Function, scratch: Memory) -> None:
        """Compute what is the same for all rows, once the inputs of that kind are in their slots."""
        with code.loop(self.n_constants) as k:
            scratch.store(k * LANES, code.array(self.constants)[k])
        _make_calls(code, self.once, self.n_once, scratch, LANES)

    def run(self, code: Function, scratch: Memory, n_rows: Value) -> None:
        """Compute a block's outputs from its inputs. `n_rows` is a whole number of vectors."""
        _make_calls(code, self.each, self.n_each, scratch, n_rows)


def _make_calls(code: Function, calls: Value, count: Value, scratch: Memory, n_rows: Value) -> None:
    place = [code.constant(0, WHOLE)]
    with code.loop(count, place, only_while=lambda: place[0] < count):
        call = code.array(calls, WHOLE).at(place[0] * _CALL)
        place[0] += 1 + code.call(call[0], scratch.address, n_rows, call.at(1).address)
