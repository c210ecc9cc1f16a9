"""A compiled density as a model for nutpie, whose documented interface takes only PyMC's and Stan's."""

import dataclasses
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayeslife._engines.native.compiler import WHOLE, Compiled, Function
from bayeslife._engines.native.density import NativeFunction
from bayeslife._support.types import Array, Value

# The releases in which nutpie's private class is known to take the addresses of compiled functions.
TESTED_VERSIONS = ("0.16.8", "0.16.9", "0.16.10", "0.16.11")


class Handover:
    """Both ways in record one vector, ``"draw"``, and count the draws of all chains, tuning included."""

    def __init__(self, density: NativeFunction, start: Callable[[int], Array]) -> None:
        self._density, self._start = density, start
        # What nutpie passes to both compiled functions: the count, then the density's address and state.
        self._state = np.array([0, density.compiled.address, density.state.address], np.int64)

    @property
    def n_drawn(self) -> int:
        return int(self._state[0])

    def by_address(self) -> Any:
        """A model that nutpie runs without Python, and so on several cores."""
        from nutpie.compile_pymc import CompiledPyMCModel

        size, (logp, record) = self._density.size, _callbacks().addresses
        given = {
            "dims": {},
            "compiled_logp_func": SimpleNamespace(address=logp),
            "compiled_expand_func": SimpleNamespace(address=record),
            "initial_point_func": self._start,
            "user_data": self._state,
            "n_expanded": size,
            "shape_info": (["draw"], [slice(0, size)], [(size,)]),
            "_n_dim": size,
            "_shapes": {"draw": (size,)},
            "_coords": {},
        }
        return CompiledPyMCModel(
            **{field.name: given.get(field.name) for field in dataclasses.fields(CompiledPyMCModel)}
        )

    def through_python(self) -> Any:
        """A model that gives the same draws, at the cost of a Python call in each step."""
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

        return from_pyfunc(
            size,
            for_chain,
            lambda *_: record,
            [np.dtype(float)],
            [(size,)],
            ["draw"],
            make_initial_point_fn=self._start,
        )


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
