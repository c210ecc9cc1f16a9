"""The PyTensor back end.

A formula enters a graph whole, as one elementwise operation on doubles. PyTensor compiles what is inside but
does not rearrange it, so a stable formula stays stable. Its gradient comes from `Trace.derivatives`, in which
a branch not taken cannot leave a NaN.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial, reduce

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.tensor.elemwise import Elemwise

from bayeslife._engines.pymc.tensor_special import SPECIAL
from bayeslife._maths.ops import PRIMITIVES, Operation, Ops
from bayeslife._maths.program import Program, Steps
from bayeslife._maths.rules import RULES
from bayeslife._maths.trace import Trace, operation
from bayeslife._support.types import Value

_SCALAR_NAMES = {"where": "switch", "equal": "eq", "trigamma": "tri_gamma"}


def _double(number: float) -> Value:
    return ps.constant(number, dtype="float64")


class _ScalarOps(Ops):
    """PyTensor's scalar operations, which make up the inside of a formula."""

    def primitive(self, name: str) -> Operation:
        # Not every back end's own minimum and maximum pass a NaN on.
        selections: dict[str, Operation] = {
            "minimum": lambda a, b: self.where(a > b, b, a),
            "maximum": lambda a, b: self.where(a < b, b, a),
        }
        function = selections.get(name) or SPECIAL.get(name) or getattr(ps, _SCALAR_NAMES.get(name, name))
        return lambda *arguments: function(*(_double(a) if isinstance(a, float) else a for a in arguments))


def _replay(xp: Ops, steps: Steps, slots: list[Value]) -> list[Value]:
    for name, arguments in steps.operations:
        slots.append(operation(xp, name)(*(slots[i] for i in arguments)))
    return [slots[i] for i in steps.outputs]


class _Formula(ps.Composite):
    """A scalar operation that knows its own derivatives."""

    steps: Steps
    numbers: list[float]

    @classmethod
    def traced(cls, formula: Callable[..., Sequence[Value]], n_inputs: int, name: str) -> "_Formula":
        trace = Trace()
        nodes = trace.inputs(n_inputs)
        program = Program(trace, nodes, formula(trace, *nodes))
        inputs = [ps.float64() for _ in nodes]
        outputs = _replay(_ScalarOps(), program.steps, [*inputs, *map(_double, program.constants)])
        # Each output must be a variable of its own, even where it is an input, a constant or a repeat.
        op = cls(inputs, [ps.identity(output) for output in outputs], name=name)
        op.steps, op.numbers, op.label = program.steps, program.constants, name
        return op

    @cached_property
    def _jacobian(self) -> "_Formula":
        """Every output's derivative in the first input, then in the second, and so on."""

        def derivatives(trace: Trace, *inputs: Value) -> list[Value]:
            outputs = _replay(trace, self.steps, [*inputs, *self.numbers])
            return [slope for node in inputs for slope in trace.derivatives(outputs, node)]

        return self.traced(derivatives, self.nin, f"{self.label}_grad")

    def pullback(self, inputs: Sequence[Value], outputs: Sequence[Value], weights: Sequence[Value]) -> Value:
        slopes = self._jacobian(*inputs, return_list=True)
        used = [k for k, weight in enumerate(weights) if not isinstance(weight.type, DisconnectedType)]
        return [
            reduce(operator.add, (_product(weights[k], slopes[i * self.nout + k]) for k in used))
            for i in range(self.nin)
        ]

    # PyTensor 2's name for it.
    L_op = pullback

    def impl(self, *inputs: float) -> Value:
        with np.errstate(all="ignore"):
            return super().impl(*inputs)

    def __str__(self) -> str:
        return getattr(self, "label", "formula")


def _product(weight: Value, slope: Value) -> Value:
    """A product in which 0 beats infinity and NaN: `pm.Censored` gives weight 0 to the terms it discards."""
    product = weight * slope
    return ps.switch(ps.isnan(product) & (ps.eq(weight, 0) | ps.eq(slope, 0)), _double(0.0), product)


def as_double(value: Value) -> Value:
    """A float64 tensor; left to itself PyTensor stores Python's numbers in the narrowest type that fits."""
    if isinstance(value, int | float):
        value = np.float64(value)
    return pt.cast(pt.as_tensor_variable(value), "float64")


def elementwise(formula: Operation, n_inputs: int, name: str) -> Operation:
    """``formula(xp, *inputs)`` as a differentiable function of tensors, which it broadcasts."""
    op = Elemwise(_Formula.traced(lambda *arguments: [formula(*arguments)], n_inputs, name))
    return lambda *inputs: op(*map(as_double, inputs))


@cache
def _single(name: str, n_inputs: int) -> Operation:
    return elementwise(lambda xp, *inputs: getattr(xp, name)(*inputs), n_inputs, name)


class _TensorOps(Ops):
    """Operations one at a time, to join formulas. A whole formula is safer through `elementwise`."""

    def __init__(self) -> None:
        for name in RULES.keys() & vars(Ops).keys() - PRIMITIVES.keys():
            setattr(self, name, self.primitive(name))

    def primitive(self, name: str) -> Operation:
        if name == "where":
            return lambda condition, a, b: pt.switch(condition, as_double(a), as_double(b))
        if name == "equal":
            return pt.eq
        return partial(self._apply, name)

    def _apply(self, name: str, *inputs: Value) -> Value:
        return _single(name, len(inputs))(*inputs)


TENSOR: Ops = _TensorOps()
