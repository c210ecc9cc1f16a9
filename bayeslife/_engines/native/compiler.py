"""A back end that writes machine code through llvmlite, in about a tenth of a second."""

import ctypes
import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial, reduce

from llvmlite import binding, ir
from scipy.special import cython_special

from bayeslife._maths.ops import Operation, Ops
from bayeslife._maths.program import Steps
from bayeslife._maths.trace import Operand, operation
from bayeslife._support.types import Value

REAL, WHOLE = ir.DoubleType(), ir.IntType(64)
_C_NAMES = {"arctan": "atan", "arctan2": "atan2"} | {
    name: name for name in ("exp", "expm1", "log", "log1p", "sqrt", "sin", "sinh")
}
_INSTRUCTIONS = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}
_COMPARISONS = {"lt": "<", "le": "<=", "equal": "=="}
# A loop known to be this short is written out.
_UNROLLED = 12
# A longer one takes this many elements at a time. LLVM splits them to suit any processor.
_LANES = 8
_VECTOR = ir.VectorType(REAL, _LANES)
# LLVM's global context is not thread-safe.
_LOCK = threading.Lock()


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


class Register(Operand):
    """A number or truth value in the function being written."""

    __slots__ = ("code", "value")

    def __init__(self, code: "Function", value: Value) -> None:
        self.code, self.value = code, value

    def _apply(self, name: str, *arguments: Value) -> Value:
        builder, is_real = self.code.builder, self.value.type == REAL
        values = [self.code.lower(argument, self.value.type) for argument in arguments]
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


class Function(Ops):
    """A function being written. Its arguments and result are 64-bit integers: sizes and addresses."""

    def __init__(self, module: Value, name: str, n_arguments: int) -> None:
        function = ir.Function(module, ir.FunctionType(WHOLE, [WHOLE] * n_arguments), name)
        self.module, self.builder = module, ir.IRBuilder(function.append_basic_block())
        self.arguments: list[Value] = [Register(self, argument) for argument in function.args]

    def lower(self, value: Value, kind: Value = REAL) -> Value:
        if isinstance(value, Register):
            return value.value
        return ir.Constant(kind, float(value) if kind == REAL else int(value))

    def primitive(self, name: str) -> Operation:
        selections: dict[str, Operation] = {
            "where": lambda c, a, b: Register(
                self, self.builder.select(c.value, self.lower(a), self.lower(b))
            ),
            "minimum": lambda a, b: self.where(a > b, b, a),
            "maximum": lambda a, b: self.where(a < b, b, a),
            "equal": lambda a, b: a._apply("equal", a, b),
        }
        return selections.get(name) or partial(self._call_library, name)

    def _call_library(self, name: str, *arguments: Value) -> Value:
        values = [self.lower(argument) for argument in arguments]
        if name in _C_NAMES:
            signature = ir.FunctionType(REAL, [REAL] * len(values))
            callee = self.module.globals.get(_C_NAMES[name]) or ir.Function(
                self.module, signature, _C_NAMES[name]
            )
            return Register(self, self.builder.call(callee, values))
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

    def zeros(self, size: Value) -> Memory:
        """Scratch space on the stack; not for use inside a loop."""
        memory = Memory(self, self.builder.alloca(REAL, self.lower(size, WHOLE)), REAL)
        self.clear(memory, size)
        return memory

    def clear(self, memory: Memory, size: Value) -> None:
        with self.loop(size) as i:
            memory[i] = 0.0

    @contextmanager
    def loop(self, count: Value) -> Iterator[Value]:
        builder, before = self.builder, self.builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = builder.phi(WHOLE)
        index.add_incoming(ir.Constant(WHOLE, 0), before)
        builder.cbranch(builder.icmp_signed("<", index, self.lower(count, WHOLE)), body, after)
        builder.position_at_end(body)
        yield Register(self, index)
        index.add_incoming(builder.add(index, ir.Constant(WHOLE, 1)), builder.block)
        builder.branch(test)
        builder.position_at_end(after)

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        with self.builder.if_then(condition.value):
            yield

    def dot(self, a: Memory, b: Memory, size: Value, start: Value = 0.0) -> Value:
        """``start + a @ b``."""
        if isinstance(size, int) and size <= _UNROLLED:
            return sum((a[i] * b[i] for i in range(size)), start)
        if isinstance(size, int):
            whole = size - size % _LANES
            return self.dot(a.at(whole), b.at(whole), size - whole, start) + self._vector_dot(a, b, whole)
        with self.builder.goto_entry_block():
            total = Memory(self, self.builder.alloca(REAL), REAL)
        total[0] = start
        with self.loop(size) as i:
            total[0] += a[i] * b[i]
        return total[0]

    def _vectors(self, memory: Memory, index: Value) -> Value:
        return self.builder.bitcast(memory.at(index * _LANES).pointer, _VECTOR.as_pointer())

    def _vector_dot(self, a: Memory, b: Memory, size: int) -> Value:
        builder = self.builder
        with builder.goto_entry_block():
            totals = builder.alloca(_VECTOR)
        builder.store(ir.Constant(_VECTOR, None), totals)
        with self.loop(size // _LANES) as i:
            product = builder.fmul(*(builder.load(self._vectors(x, i), align=8) for x in (a, b)))
            builder.store(builder.fadd(builder.load(totals), product), totals)
        lanes = (builder.extract_element(builder.load(totals), WHOLE(k)) for k in range(_LANES))
        return reduce(operator.add, (Register(self, lane) for lane in lanes))

    def _vector_add_scaled(self, target: Memory, factor: Value, source: Memory, size: int) -> None:
        builder, factors = self.builder, ir.Constant(_VECTOR, None)
        for k in range(_LANES):
            factors = builder.insert_element(factors, self.lower(factor), WHOLE(k))
        with self.loop(size // _LANES) as i:
            old, added = (builder.load(self._vectors(x, i), align=8) for x in (target, source))
            builder.store(builder.fadd(old, builder.fmul(factors, added)), self._vectors(target, i), align=8)

    def add_scaled(self, target: Memory, factor: Value, source: Memory, size: Value) -> None:
        """``target += factor * source``."""
        if isinstance(size, int) and size <= _UNROLLED:
            for i in range(size):
                target[i] += factor * source[i]
        elif isinstance(size, int):
            whole = size - size % _LANES
            self._vector_add_scaled(target, factor, source, whole)
            self.add_scaled(target.at(whole), factor, source.at(whole), size - whole)
        else:
            with self.loop(size) as i:
                target[i] += factor * source[i]

    def is_finite(self, value: Value) -> Value:
        return self.equal(operator.sub(value, value), 0.0)

    def start(self, steps: Steps, inputs: Sequence[Value | None], constants: Memory) -> list[Value]:
        """The slots of a program, with every step done that needs no input given as None."""
        slots = [*inputs, *(constants[i] for i in range(steps.n_constants)), *[None] * len(steps.operations)]
        self.resume(steps, slots)
        return slots

    def resume(self, steps: Steps, slots: list[Value]) -> list[Value]:
        """Do the steps whose arguments are now known, and return the outputs."""
        for slot, (name, arguments) in enumerate(steps.operations, steps.n_inputs + steps.n_constants):
            if slots[slot] is None and all(slots[i] is not None for i in arguments):
                slots[slot] = operation(self, name)(*(slots[i] for i in arguments))
        return [slots[i] for i in steps.outputs]

    def run(self, steps: Steps, inputs: Sequence[Value], constants: Memory) -> list[Value]:
        return self.resume(steps, self.start(steps, inputs, constants))

    def finish(self, result: Value = 0) -> None:
        self.builder.ret(self.lower(result, WHOLE))


class Compiled:
    """Machine code for the function that `write` writes. It lives as long as this object."""

    def __init__(self, n_arguments: int, write: Callable[..., None], *, optimise: bool = True) -> None:
        module = ir.Module()
        function = Function(module, "entry", n_arguments)
        write(function, *function.arguments)
        with _LOCK:
            binding.initialize_native_target()
            binding.initialize_native_asmprinter()
            machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
                opt=int(optimise), jit=True
            )
            parsed = binding.parse_assembly(str(module))
            parsed.verify()
            self._engine = binding.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("entry")
        self.call = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * n_arguments)(self.address)
