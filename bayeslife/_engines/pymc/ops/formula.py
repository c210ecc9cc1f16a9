"""A formula and its derivatives as one PyTensor scalar operation.

PyTensor cannot see inside it, so a stable formula stays stable and costs its rewrites nothing. Derivatives
come from `Trace.derivatives`, in which a branch not taken cannot leave a NaN.
"""

import hashlib
import importlib
import operator
from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
import pytensor.scalar as ps
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.tensor.elemwise import Elemwise

from bayeslife._engines.pymc.ops import tensor_special
from bayeslife._engines.pymc.ops.source import CSource
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._support.types import Value


class Function:
    """A traced function of doubles. Two with the same steps and constants are equal."""

    def __init__(self, program: Program, name: str) -> None:
        self.program, self.name = program, name
        self.digest = hashlib.sha256(repr((self.program.steps, self.program.constants)).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def reads(self, position: int) -> bool:
        steps = self.program.steps
        return position in steps.outputs or any(position in slots for _, slots in steps.operations)


class Output(NamedTuple):
    """A function, differentiated in turn in the inputs at these positions."""

    function: Function
    wrt: tuple[int, ...] = ()

    def derivative(self, position: int) -> "Output":
        return Output(self.function, tuple(sorted((*self.wrt, position))))


@lru_cache(maxsize=256)
def _program(outputs: tuple[Output, ...]) -> Program:
    trace, values = Trace(), []
    inputs = trace.inputs(outputs[0].function.program.steps.n_inputs)
    for function, wrt in outputs:
        own = function.program.replay(trace, inputs)
        for position in wrt:
            own = trace.derivatives(own, inputs[position])
        values += own
    return Program(trace, inputs, values)


class Formula(ps.ScalarOp):
    """Some functions of the same inputs, or derivatives of them, which share their common steps."""

    def __init__(self, outputs: Sequence[Output]) -> None:
        self.outputs = tuple(outputs)
        self.nin, self.nout = outputs[0].function.program.steps.n_inputs, len(outputs)
        super().__init__()

    @property
    def program(self) -> Program:
        return _program(self.outputs)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr([(o.function.digest, o.wrt) for o in self.outputs]).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.outputs == other.outputs

    def __hash__(self) -> int:
        return hash(self.outputs)

    def __str__(self) -> str:
        return "+".join(dict.fromkeys(o.function.name + "_grad" * len(o.wrt) for o in self.outputs))

    def make_node(self, *inputs: Value) -> Value:
        return Apply(self, [ps.as_scalar(value) for value in inputs], [ps.float64() for _ in self.outputs])

    def output_types(self, types: Sequence[Value]) -> list[Value]:
        return [ps.float64] * self.nout

    def resolve_dtypes(self, dtypes: Sequence[Value]) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return ("float64",) * self.nin, ("float64",) * self.nout

    def impl(self, *inputs: float) -> Value:
        values = tuple(map(float, self.program(*map(np.float64, inputs))))
        return values if self.nout > 1 else values[0]

    def pullback(self, inputs: Sequence[Value], outputs: Sequence[Value], weights: Sequence[Value]) -> Value:
        def share(position: int, output: Output, weight: Value) -> Value:
            if isinstance(weight.type, DisconnectedType) or not output.function.reads(position):
                return _ZERO
            return _product(weight, Formula([output.derivative(position)])(*inputs))

        return [
            reduce(operator.add, (share(i, *pair) for pair in zip(self.outputs, weights, strict=True)))
            for i in range(self.nin)
        ]

    # PyTensor 2's name for it.
    L_op = pullback

    def c_support_code(self, **_: Value) -> str:
        return tensor_special.FIND_IN_SCIPY

    def c_headers(self, **_: Value) -> list[str]:
        return ["<math.h>"]

    def c_code(self, node: Value, name: str, inputs: list[str], outputs: list[str], sub: Value) -> str:
        names = [f"argument_{i}" for i in range(self.nin)]
        source = CSource(self.program, names)
        lines = [tensor_special.in_c(special, sub["fail"]) for special in sorted(source.special)]
        lines += [
            f"const double {a} = {b};" for a, b in (*zip(names, inputs, strict=True), *source.statements)
        ]
        lines += [f"{a} = {b};" for a, b in zip(outputs, source.outputs, strict=True)]
        return "\n".join(["{", *lines, "}"])

    def c_code_cache_version(self) -> tuple[int, ...]:
        return (1,)


_ZERO = ps.constant(0.0, dtype="float64")


def _product(weight: Value, slope: Value) -> Value:
    """A product in which 0 beats infinity and NaN: `pm.Censored` gives weight 0 to the terms it discards."""
    product = weight * slope
    return ps.switch(ps.isnan(product) & (ps.eq(weight, 0) | ps.eq(slope, 0)), _ZERO, product)


class _ShareSteps(GraphRewriter):
    """Compute all that is asked of the same inputs, such as a density, a survival and their slopes, at once."""

    def apply(self, fgraph: Value) -> None:
        alike: dict[tuple[Value, ...], list[Value]] = {}
        for node in fgraph.toposort():
            if isinstance(getattr(node.op, "scalar_op", None), Formula) and isinstance(node.op, Elemwise):
                alike.setdefault(tuple(node.inputs), []).append(node)
        for nodes in (nodes for nodes in alike.values() if len(nodes) > 1):
            asked = [pair for n in nodes for pair in zip(n.op.scalar_op.outputs, n.outputs, strict=True)]
            # In a fixed order, so that the compiled code is found again in the cache.
            outputs = sorted({output for output, _ in asked}, key=lambda o: (o.function.digest, o.wrt))
            merged = Elemwise(Formula(outputs))(*nodes[0].inputs, return_list=True)
            fgraph.replace_all([(old, merged[outputs.index(o)]) for o, old in asked], reason="share_steps")


class _PrepareJax(GraphRewriter):
    """Teach JAX the formulas only when a graph is about to go there, since importing it is slow."""

    def apply(self, fgraph: Value) -> None:
        importlib.import_module("bayeslife._engines.pymc.ops.on_jax")


# Just before PyTensor fuses elementwise operations. The guard is for a module that is reloaded.
if "bayeslife_share_steps" not in optdb:
    optdb.register("bayeslife_share_steps", _ShareSteps(), "fast_run", position=47.9)
    optdb.register("bayeslife_jax", _PrepareJax(), "jax", position=47.95)
