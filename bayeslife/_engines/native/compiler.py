"""A back end that writes machine code for this processor through llvmlite, in hundredths of a second."""

import ctypes
import operator
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import TypeVar

import numpy as np
from llvmlite import binding, ir
from scipy.special import cython_special

from bayeslife._maths.ops import Operation, Ops
from bayeslife._maths.program import Steps
from bayeslife._maths.trace import Operand
from bayeslife._support.types import Value

REAL, WHOLE = ir.DoubleType(), ir.IntType(64)
_C_NAMES = {"arctan": "atan", "arctan2": "atan2"} | {
    name: name for name in ("exp", "expm1", "log", "log1p", "sqrt", "sin", "sinh")
}
_INSTRUCTIONS = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}
_COMPARISONS = {"lt": "<", "le": "<=", "equal": "=="}
# A vector's length. LLVM splits it to suit a processor whose own are shorter.
LANES = 8
VECTOR = ir.VectorType(REAL, LANES)
# Names a processor to compile for in place of the host's, such as "generic".
PROCESSOR = "BAYESLIFE_CPU"
# LLVM's global context is not thread-safe.
_LOCK = threading.Lock()

Record = TypeVar("Record", bound=tuple[Value, ...])


@cache
def _scipy_address(name: str, n_arguments: int) -> int:
    """The address of the double-precision version of a function in SciPy's public Cython interface."""
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = f"double ({'double, ' * n_arguments}int __pyx_skip_dispatch)".encode()
    for exported, capsule in vars(cython_special)["__pyx_capi__"].items():
        if (
            exported.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name
            and get_name(capsule) == signature
        ):
            return get_pointer(capsule, signature)
    raise NotImplementedError(f"SciPy exports no compiled {name}.")


@lru_cache(maxsize=1024)
def _constant_vector(kind: Value, number: Value, _sign: float) -> Value:
    """`_sign` keeps the two zeros apart."""
    return ir.Constant(kind, [ir.Constant(kind.element, number)] * LANES)


def _is_vector(value: Value) -> bool:
    return isinstance(value, Register) and isinstance(value.value.type, ir.VectorType)


class Table:
    """What machine code reads: whole numbers, and the addresses of arrays, code and tables, which it keeps alive."""

    def __init__(self, entries: Sequence[Value], needs: object = None) -> None:
        # `needs` owns any code whose address is among the numbers.
        self._needs = needs
        self._entries = [np.ascontiguousarray(e) if isinstance(e, np.ndarray) else e for e in entries]
        self.numbers = np.array(
            [e.ctypes.data if isinstance(e, np.ndarray) else getattr(e, "address", e) for e in self._entries],
            np.int64,
        )
        self.address: int = self.numbers.ctypes.data


class Register(Operand):
    """A number or truth value, or a vector of them, in the function being written."""

    __slots__ = ("code", "value")

    def __init__(self, code: "Function", value: Value) -> None:
        self.code, self.value = code, value

    def _apply(self, name: str, *arguments: Value) -> Value:
        kind = next(filter(_is_vector, arguments), self).value.type
        builder, is_real = self.code.builder, kind in (REAL, VECTOR)
        values = [self.code.lower(argument, kind) for argument in arguments]
        if name in _COMPARISONS:
            compare = builder.fcmp_ordered if is_real else builder.icmp_signed
            return Register(self.code, compare(_COMPARISONS[name], *values))
        method = {"neg": "fneg", "invert": "not_"}.get(name) or "f" * is_real + _INSTRUCTIONS.get(name, name)
        return Register(self.code, getattr(builder, method)(*values))


class Memory:
    """An array in the function being written."""

    def __init__(self, code: "Function", pointer: Value, kind: Value) -> None:
        self.code, self.pointer, self.kind = code, pointer, kind

    def at(self, offset: Value) -> "Memory":
        return Memory(
            self.code, self.code.builder.gep(self.pointer, [self.code.lower(offset, WHOLE)]), self.kind
        )

    @property
    def address(self) -> Value:
        return Register(self.code, self.code.builder.ptrtoint(self.pointer, WHOLE))

    def __getitem__(self, index: Value) -> Value:
        return Register(self.code, self.code.builder.load(self.at(index).pointer))

    def __setitem__(self, index: Value, value: Value) -> None:
        self.code.builder.store(self.code.lower(value, self.kind), self.at(index).pointer)

    def _vector_at(self, index: Value) -> Value:
        return self.code.builder.bitcast(self.at(index).pointer, VECTOR.as_pointer())

    def load(self, index: Value) -> Value:
        """The vector that starts at an element."""
        return Register(self.code, self.code.builder.load(self._vector_at(index), align=8))

    def store(self, index: Value, value: Value) -> None:
        self.code.builder.store(self.code.lower(value, VECTOR), self._vector_at(index), align=8)


class Function(Ops):
    """A function being written. Its arguments and result are 64-bit integers: sizes and addresses."""

    def __init__(self, module: Value, name: str, n_arguments: int) -> None:
        function = ir.Function(module, ir.FunctionType(WHOLE, [WHOLE] * n_arguments), name)
        self.module, self.builder = module, ir.IRBuilder(function.append_basic_block())
        self.arguments: list[Value] = [Register(self, argument) for argument in function.args]

    def lower(self, value: Value, kind: Value = REAL) -> Value:
        """LLVM's form of a register or number, repeated in every lane if `kind` is a vector."""
        element = getattr(kind, "element", kind)
        if not isinstance(value, Register):
            number = float(value) if element == REAL else int(value)
            return (
                ir.Constant(kind, number)
                if element is kind
                else _constant_vector(kind, number, np.copysign(1, float(number)))
            )
        if element is kind or _is_vector(value):
            return value.value
        first = self.builder.insert_element(ir.Constant(kind, None), value.value, WHOLE(0))
        return self.builder.shuffle_vector(
            first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        )

    def constant(self, number: Value, kind: Value = REAL) -> Value:
        return Register(self, self.lower(number, kind))

    def _select(self, condition: Value, a: Value, b: Value) -> Value:
        known = next((x.value.type for x in (a, b) if isinstance(x, Register)), REAL)
        kind = VECTOR if any(map(_is_vector, (condition, a, b))) else known
        return Register(self, self.builder.select(condition.value, self.lower(a, kind), self.lower(b, kind)))

    def external(self, name: str, result: Value, *values: Value) -> Value:
        """Call an intrinsic of LLVM's, or a function of the C library, on lowered values."""
        signature = ir.FunctionType(result, [value.type for value in values])
        callee = self.module.globals.get(name) or ir.Function(self.module, signature, name)
        return Register(self, self.builder.call(callee, values))

    def on_vectors(self, intrinsic: str, *arguments: Value) -> Value:
        return self.external(
            f"llvm.{intrinsic}.v{LANES}f64", VECTOR, *(self.lower(a, VECTOR) for a in arguments)
        )

    def multiply_add(self, a: Value, b: Value, c: Value) -> Value:
        """``a * b + c`` as a vector, in one instruction where the processor has it."""
        return self.on_vectors("fmuladd", a, b, c)

    def any_lane(self, condition: Value) -> Value:
        return self.external(f"llvm.vector.reduce.or.v{LANES}i1", ir.IntType(1), condition.value)

    def sum_lanes(self, vector: Value) -> Value:
        lanes = [Register(self, self.builder.extract_element(vector.value, WHOLE(k))) for k in range(LANES)]
        while len(lanes) > 1:
            lanes = [a + b for a, b in zip(lanes[::2], lanes[1::2], strict=True)]
        return lanes[0]

    def primitive(self, name: str) -> Operation:
        selections: dict[str, Operation] = {
            "where": self._select,
            "minimum": lambda a, b: self.where(a > b, b, a),
            "maximum": lambda a, b: self.where(a < b, b, a),
            "equal": lambda a, b: a._apply("equal", a, b),
        }
        return selections.get(name) or partial(self._call_library, name)

    def _call_library(self, name: str, *arguments: Value) -> Value:
        if name == "sqrt" and _is_vector(arguments[0]):
            return self.on_vectors(name, *arguments)
        values = [self.lower(argument) for argument in arguments]
        if name in _C_NAMES:
            return self.external(_C_NAMES[name], REAL, *values)
        address = _scipy_address({"digamma": "psi"}.get(name, name), len(values))
        return self._call_address(address, REAL, [*values, ir.Constant(ir.IntType(32), 0)])

    def _call_address(self, address: Value, result: Value, values: list[Value]) -> Value:
        signature = ir.FunctionType(result, [value.type for value in values])
        callee = self.builder.inttoptr(self.lower(address, WHOLE), signature.as_pointer())
        return Register(self, self.builder.call(callee, values))

    def call(self, address: Value, *arguments: Value) -> Value:
        """Call another function of this kind."""
        return self._call_address(address, WHOLE, [self.lower(argument, WHOLE) for argument in arguments])

    def branch(self, condition: Value, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
        incoming = []
        with self.builder.if_else(condition.value) as blocks:
            for block, compute in zip(blocks, (then, otherwise), strict=True):
                with block:
                    incoming.append((self.lower(compute()), self.builder.block))
        merged = self.builder.phi(REAL)
        for value, block in incoming:
            merged.add_incoming(value, block)
        return Register(self, merged)

    def array(self, address: Value, kind: Value = REAL) -> Memory:
        return Memory(self, self.builder.inttoptr(address.value, kind.as_pointer()), kind)

    def record(self, kind: type[Record], address: Value, index: Value = 0) -> Record:
        """One of a `Table`'s named tuples of whole numbers and addresses."""
        size = len(kind._fields)  # type: ignore[attr-defined]
        table = self.array(address, WHOLE).at(index * size)
        return kind(*(table[k] for k in range(size)))

    @contextmanager
    def scratch(self, size: Value) -> Iterator[Memory]:
        """Aligned space on the heap, for what could overflow a thread's stack. With none left, the status is 4."""
        start = self.external("malloc", WHOLE, self.lower(8 * (size + LANES), WHOLE))
        with self.when(self.equal(start, 0)):
            self.finish(4)
        yield self.array((start + (8 * LANES - 1)) & (-8 * LANES))
        self.external("free", ir.VoidType(), start.value)

    def zeros(self, size: Value) -> Memory:
        """Scratch space on the stack; not for use inside a loop."""
        memory = Memory(self, self.builder.alloca(REAL, self.lower(size, WHOLE)), REAL)
        self.clear(memory, size)
        return memory

    def clear(self, memory: Memory, size: Value) -> None:
        with self.loop(size) as i:
            memory[i] = 0.0

    @contextmanager
    def loop(
        self,
        count: Value,
        carried: list[Value] | None = None,
        *,
        step: int = 1,
        only_while: Callable[[], Value] | None = None,
    ) -> Iterator[Value]:
        """Like ``range(0, count, step)``. The body may replace what is `carried`, for the next turn and after."""
        builder, before, carried = self.builder, self.builder.block, [] if carried is None else carried
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        initial = [WHOLE(0), *(register.value for register in carried)]
        merged = [builder.phi(value.type) for value in initial]
        index, *current = (Register(self, phi) for phi in merged)
        carried[:] = current
        goes_on = (index < count) & only_while() if only_while else index < count
        builder.cbranch(goes_on.value, body, after)
        builder.position_at_end(body)
        yield index
        for phi, first, following in zip(merged, initial, [index + step, *carried], strict=True):
            phi.add_incoming(first, before)
            phi.add_incoming(self.lower(following, phi.type), builder.block)
        builder.branch(test)
        builder.position_at_end(after)
        carried[:] = current

    @contextmanager
    def when(self, condition: Value, carried: list[Value] | None = None) -> Iterator[None]:
        """Like ``if condition``. The body may replace what is `carried`."""
        builder, before, carried = self.builder, self.builder.block, [] if carried is None else carried
        skipped = [register.value for register in carried]
        with builder.if_then(condition.value):
            yield
            taken, body = [self.lower(new, old.type) for new, old in zip(carried, skipped, strict=True)], builder.block
        carried[:] = (Register(self, builder.phi(old.type)) for old in skipped)
        for merged, old, new in zip(carried, skipped, taken, strict=True):
            merged.value.add_incoming(old, before)
            merged.value.add_incoming(new, body)

    def dot(self, a: Memory, b: Memory, size: Value, start: Value = 0.0) -> Value:
        """``start + a @ b``."""
        total = [self.constant(start)]
        with self.loop(size, total) as i:
            total[0] += a[i] * b[i]
        return total[0]

    def add_scaled(self, target: Memory, factor: Value, source: Memory, size: Value) -> None:
        """``target += factor * source``."""
        with self.loop(size) as i:
            target[i] += factor * source[i]

    def is_finite(self, value: Value) -> Value:
        return self.equal(operator.sub(value, value), 0.0)

    def run(self, steps: Steps, inputs: Sequence[Value], constants: Memory) -> list[Value]:
        return steps.replay(self, [*inputs, *(constants[i] for i in range(steps.n_constants))])

    def finish(self, result: Value = 0) -> None:
        self.builder.ret(self.lower(result, WHOLE))


def _processor() -> dict[str, str]:
    if name := os.environ.get(PROCESSOR):
        return {"cpu": name}
    try:
        return {"cpu": binding.get_host_cpu_name(), "features": binding.get_host_cpu_features().flatten()}
    except RuntimeError:
        # LLVM cannot read every host's features.
        return {}


class Compiled:
    """Machine code for the functions that the `writers` write. It lives as long as this object.

    `address` and `call` are the first function's.
    """

    def __init__(self, n_arguments: int, *writers: Callable[..., None], optimise: bool = True) -> None:
        module = ir.Module()
        for k, write in enumerate(writers):
            function = Function(module, f"entry{k}", n_arguments)
            write(function, *function.arguments)
        with _LOCK:
            binding.initialize_native_target()
            binding.initialize_native_asmprinter()
            machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
                **_processor(), opt=int(optimise), jit=True
            )
            parsed = binding.parse_assembly(str(module))
            parsed.verify()
            self._engine = binding.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()
            self.addresses: list[int] = [
                self._engine.get_function_address(f"entry{k}") for k in range(len(writers))
            ]
        self.address = self.addresses[0]
        self.call = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * n_arguments)(self.address)
