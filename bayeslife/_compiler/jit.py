"""Machine code for this processor, through llvmlite, in hundredths of a second."""

import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from functools import cache

import llvmlite
import numpy as np
from llvmlite import binding
from scipy.special import cython_special

from bayeslife._compiler import disk_cache
from bayeslife._compiler.ir import FROM_SCIPY, Function
from bayeslife._support.errors import SettingError
from bayeslife._support.types import Value

# "generic" compiles for the plainest processor of the host's kind.
PROCESSOR = "BAYESLIFE_CPU"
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


class Address(int):
    """Where a function's machine code is. It keeps the code alive, which a plain number made from it does not.

    A cache is no owner: threads that miss it together each compile the code, and it keeps only one result.
    """

    owner: object

    @classmethod
    def of(cls, engine: binding.ExecutionEngine, name: str) -> "Address":
        address = cls(engine.get_function_address(name))
        address.owner = engine
        return address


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


def _processor() -> dict[str, str]:
    """LLVM aborts on a name that it does not know, and code for another processor may not run on this one."""
    name = os.environ.get(PROCESSOR, "").strip().casefold()
    if name in ("", "native", _host().get("cpu")):
        return _host()
    if name != "generic":
        raise SettingError(
            f"The environment variable {PROCESSOR} must be 'native' or 'generic', not {name!r}."
        )
    return {"cpu": name}


@cache
def _host() -> dict[str, str]:
    try:
        return {"cpu": binding.get_host_cpu_name(), "features": binding.get_host_cpu_features().flatten()}
    except RuntimeError:
        # LLVM cannot read every host's features.
        return {}


def _module(functions: list[Function]) -> str:
    """The functions' text, with a declaration of all that they call."""
    externals = {name: kinds for function in functions for name, kinds in function.externals.items()}
    declarations = []
    for name, (result, *arguments) in externals.items():
        declarations.append(f"declare {result} @{name}({', '.join(arguments)})")
        if name.startswith(FROM_SCIPY):
            binding.add_symbol(name, _scipy_address(name.removeprefix(FROM_SCIPY), len(arguments) - 1))
    return "\n".join([*declarations, *map(str, functions)])


def _loaded(module: str, optimise: bool) -> binding.ExecutionEngine:
    # Where memory may not be made executable, LLVM says nothing, and the first call is a segmentation fault.
    binding.check_jit_execution()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, processor = binding.get_process_triple(), _processor()
    machine = binding.Target.from_triple(triple).create_target_machine(
        **processor, opt=int(optimise), jit=True
    )
    source = f"{llvmlite.__version__} {binding.llvm_version_info} {triple} {processor} {optimise}\n{module}"
    if (code := disk_cache.read(source)) is None:
        parsed = binding.parse_assembly(module)
        parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
        parsed.verify()
        disk_cache.write(source, code := machine.emit_object(parsed))
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


class Compiled:
    """Machine code for the functions that the `writers` write. It lives as long as this object or any of its addresses.

    `address` and `call` are the first function's.
    """

    def __init__(self, n_arguments: int, *writers: Callable[..., None], optimise: bool = True) -> None:
        names = [f"entry{k}" for k in range(len(writers))]
        functions = [Function(name, n_arguments) for name in names]
        for write, function in zip(writers, functions, strict=True):
            write(function, *function.arguments)
        with _LOCK:
            engine = _loaded(_module(functions), optimise)
            self.addresses = [Address.of(engine, name) for name in names]
        self.address = self.addresses[0]
        self.call = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * n_arguments)(self.address)
