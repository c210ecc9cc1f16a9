"""Hand a compiled density to nutpie, whose documented interface takes only PyMC's and Stan's models."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib import machinery, util
from typing import Any, NamedTuple

import numpy as np

from bayeslife._compiler import disk_cache
from bayeslife._compiler.ir import WHOLE, Function
from bayeslife._compiler.jit import Compiled
from bayeslife._engines.native.density import NativeFunction
from bayeslife._support import library_versions
from bayeslife._support.types import Array, Value
from bayeslife._version import __version__

# The releases in which nutpie's private classes are known to take the addresses of compiled functions.
TESTED_VERSIONS = ("0.16.8", "0.16.9", "0.16.10", "0.16.11")
# For other releases, whether they passed the trial.
VERDICTS: dict[str, bool] = {}
_TRIAL, _TRIAL_SECONDS = "bayeslife._engines.native.nutpie_trial", 120
_LOCK = threading.Lock()


def extension() -> Any:
    """nutpie's compiled part. The package around it imports ArviZ and Numba, which takes longer than most fits."""
    name = "nutpie._lib"
    with _LOCK:
        if name not in sys.modules:
            package: Any = util.find_spec("nutpie")
            spec: Any = machinery.PathFinder.find_spec(name, package.submodule_search_locations)
            module = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[name] = module
        return sys.modules[name]


def _passes_trial(version: str) -> bool:
    """A pass is kept on disk, so that later processes need not repeat it."""
    claim = f"bayeslife {__version__} can pass addresses to nutpie {version}"
    if disk_cache.read(claim):
        return True
    # A frozen application's executable is the application itself, not Python.
    if getattr(sys, "frozen", False):
        return False
    try:
        subprocess.run(
            [sys.executable, "-P", "-m", _TRIAL],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            capture_output=True,
            timeout=_TRIAL_SECONDS,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return False
    disk_cache.write(claim, b"passed")
    return True


def _takes_addresses(version: str) -> bool:
    if version in TESTED_VERSIONS:
        return True
    with _LOCK:
        if version not in VERDICTS:
            VERDICTS[version] = _passes_trial(version)
        return VERDICTS[version]


class _Running(NamedTuple):
    """What we ask of the result of `nutpie.sample`."""

    sampler: Any

    def wait(self, timeout: float) -> Any:
        self.sampler.wait(timeout)
        return self.sampler.take_results()

    def cancel(self) -> None:
        self.sampler.abort()


class NutpieBridge:
    """Both ways in record one vector, ``"draw"``, and count the draws of all chains, tuning included."""

    def __init__(self, density: NativeFunction, start: Callable[[int], Array]) -> None:
        self._density, self._start, self._callbacks = density, start, _callbacks()
        # What nutpie passes to both compiled functions: the count, then the density's address and state.
        self._state = np.array([0, density.compiled.address, density.state.address], np.int64)

    @property
    def n_drawn(self) -> int:
        return int(self._state[0])

    def launch(self, **settings: Any) -> tuple[Any, str | None]:
        """The sampler, running in the background, and why the quick way in failed if it did."""
        try:
            if _takes_addresses(version := extension().__version__):
                return self.by_address(**settings), None
            failure = (
                f"nutpie {version} failed a trial with compiled code, which {TESTED_VERSIONS[-1]} passes"
            )
        except Exception as error:
            failure = f"nutpie did not take the compiled density directly ({type(error).__name__}: {error})"
        return self.through_python(**settings), failure

    def by_address(self, *, seed: int, cores: int, **settings: Any) -> _Running:
        """A run without Python, and so on several cores."""
        lib, size, (logp, record) = extension(), self._density.size, self._callbacks.addresses
        held = self._state.ctypes.data, self
        functions = lib.LogpFunc(logp, *held), lib.ExpandFunc(size, size, record, *held)
        # nutpie adds the dimension that it names.
        sizes: dict[str, int] = {}
        variables = lib.PyVariable.new_variables(["draw"], ["float64"], [(size,)], sizes, {})
        model = lib.PyMcModel(*functions, variables, size, sizes, {}, self._start, None)
        own = lib.PyNutsSettings.Diag(seed)
        for name, value in settings.items():
            setattr(own, f"num_{name}" if name in ("draws", "tune", "chains") else name, value)
        no_progress = lib.ProgressType.none(), *(() if lib.__version__ == "0.16.8" else (None, 100))
        return _Running(lib.PySampler.from_pymc(own, cores, model, *no_progress, lib.PyStorage.arrow()))

    def through_python(self, **settings: Any) -> Any:
        """A run by the documented interface. It gives the same draws, at the cost of a Python call in each step."""
        library_versions.arviz()
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        size, call, state = self._density.size, self._density.compiled.call, self._density.state.address

        def for_chain() -> Callable[[Array], tuple[float, Array]]:
            space = np.zeros(2 * size + 1)
            addresses = [space[k * size :].ctypes.data for k in range(3)]

            def logp(point: Array) -> tuple[float, Array]:
                space[:size] = point
                status = call(size, *addresses, state)
                return -np.inf if status else float(space[-1]), space[size:-1].copy()

            return logp

        def record(point: Array) -> dict[str, Array]:
            self._state[0] += 1
            return {"draw": np.array(point)}

        model = from_pyfunc(
            size,
            for_chain,
            lambda *_: record,
            [np.dtype(float)],
            [(size,)],
            ["draw"],
            make_initial_point_fn=self._start,
        )
        # Blocking, nutpie would answer Ctrl-C with the draws so far, as if they were all.
        return nutpie.sample(model, **settings, progress_bar=False, return_raw_trace=True, blocking=False)


@cache
def _callbacks() -> Compiled:
    def logp(code: Function, size: Value, point: Value, gradient: Value, output: Value, table: Value) -> None:
        state = code.array(table, WHOLE)
        code.finish(code.call(state[1], size, point, gradient, output, state[2]))

    def record(code: Function, size: Value, _: Value, point: Value, output: Value, table: Value) -> None:
        with code.loop(size) as i:
            code.array(output)[i] = code.array(point)[i]
        # Two chains may count the same draw, which a progress bar can bear.
        code.array(table, WHOLE)[0] += 1
        code.finish()

    return Compiled(5, logp, record, optimise=False)
