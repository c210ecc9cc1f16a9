"""The PyTensor back end. A formula enters a graph whole, as one elementwise operation on doubles."""

from functools import cache, partial

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.tensor.elemwise import Elemwise

from bayeslife._engines.pymc.ops.formula import Formula, Function, Output
from bayeslife._maths.ops import PRIMITIVES, Operation, Ops
from bayeslife._maths.program import Program
from bayeslife._maths.rules import RULES
from bayeslife._maths.trace import Trace
from bayeslife._support.types import Value

try:
    from bayeslife._engines.pymc.ops import on_numba  # noqa: F401

    HAS_NUMBA = True
except (OSError, ImportError):
    # Numba needs a working llvmlite, and memory that may be made executable. PyTensor's C and Python need neither.
    HAS_NUMBA = False
    if pytensor.config.linker == "auto":
        pytensor.config.linker = "cvm" if pytensor.config.cxx else "vm"

# PyTensor's own versions of these are as good, and it can fuse them with their neighbours.
_PLAIN = ("exp", "log", "sinh", "sigmoid", "sqrt")


def as_double(value: Value) -> Value:
    """A float64 tensor; left to itself PyTensor stores Python's numbers in the narrowest type that fits."""
    if isinstance(value, int | float):
        value = np.float64(value)
    return pt.cast(pt.as_tensor_variable(value), "float64")


def elementwise(formula: Operation, n_inputs: int, name: str) -> Operation:
    """``formula(xp, *inputs)`` as a differentiable function of tensors, which it broadcasts."""
    trace = Trace()
    nodes = trace.inputs(n_inputs)
    output = formula(trace, *nodes)
    # A known function, such as a life table's look-up, is of the data alone, and NumPy computes it beforehand.
    known = [node for node in trace.ancestors([output]) if callable(node.name)]
    look_up, for_look_up = Program(trace, nodes, known), set(trace.ancestors(known))
    op = Elemwise(Formula([Output(Function(Program(trace, [*nodes, *known], [output]), name))]))

    def function(*inputs: Value) -> Value:
        tensors = [as_double(value) for value in inputs]
        data = [
            constant_fold([t])[0] if node in for_look_up else 0.0
            for node, t in zip(nodes, tensors, strict=True)
        ]
        return op(*tensors, *map(as_double, look_up(*data)))

    return function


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
        if name in _PLAIN:
            return lambda x: getattr(pt, name)(as_double(x))
        return partial(self._apply, name)

    def _apply(self, name: str, *inputs: Value) -> Value:
        return _single(name, len(inputs))(*inputs)


TENSOR: Ops = _TensorOps()
