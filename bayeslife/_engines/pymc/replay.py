"""Replay a scalar PyTensor graph on one of our back ends, so that any PyMC density can be a prior."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from bayeslife._maths.ops import Ops
from bayeslife._support.types import Value


def _same(name: str) -> Callable[..., Value]:
    return lambda xp, *x: getattr(xp, name)(*x)


# Each is called with the back end and then the arguments.
_OPERATIONS: dict[str, Value] = {
    "Alloc": lambda xp, x: x,
    "IsNan": lambda xp, x: ~xp.equal(x, x),
    "Add": lambda xp, *x: sum(x),
    "Mul": lambda xp, *x: reduce(lambda a, b: a * b, x),
    "Sub": lambda xp, a, b: a - b,
    "TrueDiv": lambda xp, a, b: a / b,
    "Pow": lambda xp, a, b: a**b,
    "Sqr": lambda xp, x: x * x,
    "Neg": lambda xp, x: -x,
    "Reciprocal": lambda xp, x: 1 / x,
    "Sign": lambda xp, x: xp.where(x < 0, -1.0, 1.0),
    "Erfc": lambda xp, x: 2 * xp.exp(xp.log_ndtr(-math.sqrt(2) * x)),
    "Erf": lambda xp, x: 2 * xp.exp(xp.log_ndtr(math.sqrt(2) * x)) - 1,
    "LT": lambda xp, a, b: a < b,
    "LE": lambda xp, a, b: a <= b,
    "GT": lambda xp, a, b: a > b,
    "GE": lambda xp, a, b: a >= b,
    "AND": lambda xp, a, b: a & b,
    "OR": lambda xp, a, b: a | b,
    "Invert": lambda xp, x: ~x,
    "Switch": _same("where"),
    "EQ": _same("equal"),
}
_NAMED_ALIKE = "Exp Expm1 Log Log1p Sqrt Abs Sigmoid Softplus Log1mexp Erfcx GammaLn ArcTan"
for _name in _NAMED_ALIKE.split():
    _OPERATIONS[_name] = _same(_name.lower())
for _name in ("Cast", "Identity", "DimShuffle"):
    _OPERATIONS[_name] = lambda xp, x: x


class _Constant:
    """A value that does not depend on the graph's input."""

    def __init__(self, value: Value) -> None:
        value = np.asarray(value)
        self.value = (value if value.dtype == bool else value.astype(float))[()]


def replay(xp: Ops, variable: Value, known: dict[Value, Value]) -> Value:
    """The variable's value, given its inputs' values. A failed parameter check is a `ValueError`."""
    result = _visit(xp, variable, known)
    return result.value if isinstance(result, _Constant) else result


def _visit(xp: Ops, variable: Value, known: dict[Value, Value]) -> Value:
    if variable not in known:
        node = variable.owner
        known[variable] = (
            _Constant(variable.data)
            if node is None
            else _apply(xp, node, [_visit(xp, x, known) for x in node.inputs])
        )
    return known[variable]


def _apply(xp: Ops, node: Value, inputs: list[Value]) -> Value:
    scalar_op: Value = getattr(node.op, "scalar_op", None)
    is_elementwise = type(node.op).__name__ == "Elemwise"
    name = type(scalar_op if is_elementwise else node.op).__name__
    if name in ("CheckParameterValue", "CheckAndRaise", "Assert"):
        if not all(np.all(x.value) for x in inputs[1:] if isinstance(x, _Constant)):
            raise ValueError(f"it needs {node.op.msg}")
        return inputs[0]
    if name == "Second":
        return inputs[1]
    values = [x.value if isinstance(x, _Constant) else x for x in inputs]
    if all(isinstance(x, _Constant) for x in inputs):
        with np.errstate(all="ignore"):
            if is_elementwise:
                return _Constant(np.vectorize(scalar_op.impl)(*values))
            output: list[list[Value]] = [[None]]
            typed = [np.asarray(x, dtype=v.dtype) for x, v in zip(values, node.inputs, strict=True)]
            node.op.perform(node, typed, output)
        return _Constant(output[0][0])
    if name not in _OPERATIONS:
        raise ValueError(f"its density needs the operation {name}, which the sampler lacks")
    return _OPERATIONS[name](xp, *values)
