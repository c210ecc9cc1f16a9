"""A trace cut down to what its outputs need, ready to replay."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslife._maths.ops import NUMPY, Operation, Ops
from bayeslife._maths.trace import Node, Trace, operation
from bayeslife._support.types import Value


@dataclass(frozen=True)
class Steps:
    """Operations on numbered slots: the inputs, then the constants, then each step's result.

    The constants' values are left out, so equal steps can share machine code.
    """

    n_inputs: int
    n_constants: int
    operations: tuple[tuple[str, tuple[int, ...]], ...]
    outputs: tuple[int, ...]

    def replay(self, xp: Ops, given: Sequence[Value]) -> list[Value]:
        """The outputs on any back end, `given` the inputs and the constants."""
        slots = list(given)
        for name, arguments in self.operations:
            slots.append(operation(xp, name)(*(slots[i] for i in arguments)))
        return [slots[i] for i in self.outputs]


class Program:
    """A function from inputs to outputs. Calling it replays the steps on NumPy arrays."""

    def __init__(self, trace: Trace, inputs: Sequence[Node], outputs: Sequence[Value]) -> None:
        nodes = [node for node in trace.ancestors(outputs, set(inputs)) if node.arguments]
        used = [*(argument for node in nodes for argument in node.arguments), *outputs]
        self.constants = list(dict.fromkeys(float(v) for v in used if not isinstance(v, Node)))
        slot: dict[Value, int] = {v: i for i, v in enumerate([*inputs, *self.constants, *nodes])}
        self.steps = Steps(
            len(inputs),
            len(self.constants),
            tuple((node.name, tuple(slot[a] for a in node.arguments)) for node in nodes),
            tuple(slot[output] for output in outputs),
        )

    @cached_property
    def _plan(self) -> list[tuple[Operation, tuple[int, ...], list[int]]]:
        """Each step with the slots that it is the last to read; freeing them keeps the work in cache."""
        plan, read_later = [], set(self.steps.outputs)
        for name, arguments in reversed(self.steps.operations):
            plan.append((operation(NUMPY, name), arguments, list(set(arguments) - read_later)))
            read_later.update(arguments)
        return plan[::-1]

    def replay(self, xp: Ops, inputs: Sequence[Value]) -> list[Value]:
        """The outputs on any back end."""
        return self.steps.replay(xp, [*inputs, *self.constants])

    def __call__(self, *inputs: Value) -> list[Value]:
        slots = [*inputs, *self.constants]
        with np.errstate(all="ignore"):
            for function, arguments, finished in self._plan:
                slots.append(function(*[slots[i] for i in arguments]))
                for i in finished:
                    slots[i] = None
        return [slots[i] for i in self.steps.outputs]
