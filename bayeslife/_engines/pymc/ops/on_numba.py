"""How PyTensor's Numba back end compiles a formula, and calls a family's NumPy code."""

import hashlib
import math
import warnings

from numba.extending import intrinsic
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch import basic

from bayeslife._engines.pymc.ops.formula import Formula
from bayeslife._engines.pymc.ops.random_ops import InNumPy
from bayeslife._engines.pymc.ops.source import PythonSource
from bayeslife._engines.pymc.ops.tensor_special import scalar_node
from bayeslife._maths.ops import Operation
from bayeslife._support.types import Value


@intrinsic
def _select(_: Value, condition: Value, a: Value, b: Value) -> Value:
    """A choice without a branch: Numba's analysis of hundreds of branches is what would take the time."""
    return a(condition, a, b), lambda context, builder, signature, values: builder.select(*values)


@basic.register_funcify_and_cache_key(Formula)
def _compile(op: Formula, **_: Value) -> tuple[Operation, str | None]:
    names = [f"argument_{i}" for i in range(op.nin)]
    source = PythonSource(op.program, names)
    lines = [
        *(f"{name} = {value}" for name, value in source.statements),
        f"return {', '.join(source.outputs)}",
    ]
    text = "\n    ".join([f"def formula({', '.join(names)}):", *lines])
    scope, keys = {"math": math, "select": _select}, [text]
    for name in sorted(source.special):
        node = scalar_node(name)
        scope[f"special_{name}"], key = basic.numba_funcify_and_cache_key(node.op, node=node)
        keys.append(key)
    function = compile_numba_function_src(text, "formula", scope)
    key = None if None in keys else hashlib.sha256(repr(keys).encode()).hexdigest()
    return basic.numba_njit(function, fastmath=False, error_model="numpy"), key


@basic.numba_funcify.register(InNumPy)
def _call_from_numba(op: InNumPy, node: Value, **_: Value) -> Operation:
    with warnings.catch_warnings():
        # The warning is about falling back on Python by accident; here it is the design.
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return basic.generate_fallback_impl(op, node)
