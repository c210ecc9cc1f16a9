"""Programs on large arrays, run as compiled vector code, which is several times faster than NumPy.

The answers are the same but for rounding. Callers choose it by the size of their work and never by a clock,
so that a seed always gives the same draws.
"""

import warnings
from collections.abc import Callable

import numpy as np

from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._support.errors import SettingError
from bayeslife._support.types import Array, Value


class Accelerated:
    """A program that runs as vector code, or in NumPy with a warning if that fails. The last axis should be long.

    One that `is_heavy` will run so much that code of its own is worth compiling.
    """

    def __init__(self, program: Program, *, is_heavy: bool = False) -> None:
        self._program, self._is_heavy = program, is_heavy
        # Only NumPy can call a `known` function.
        self._needs_numpy = any(callable(name) for name, _ in program.steps.operations)

    def __call__(self, *inputs: Value) -> list[Value]:
        if not self._needs_numpy:
            try:
                # Imported here, since a broken llvmlite must not stop a fit.
                from bayeslife._compiler import arrays

                arrays.check()
                return arrays.run(self._program, inputs, self._is_heavy)
            except SettingError:
                raise
            except Exception as error:
                self._needs_numpy = True
                text = f"Compiled code failed ({type(error).__name__}: {error}), so NumPy does its work, more slowly."
                warnings.warn(text, RuntimeWarning, stacklevel=1)
        return self._program(*inputs)


class Elementwise:
    """``formula(xp, *inputs)`` on large arrays that broadcast, such as (times, 1), (draws,) and (times, draws).

    What depends only on inputs along the last axis is computed once.
    """

    def __init__(self, formula: Callable[..., Value]) -> None:
        self._formula = formula
        self._programs: dict[tuple[bool, ...], tuple[Program, Accelerated]] = {}

    def _split(self, is_shared: tuple[bool, ...]) -> tuple[Program, Accelerated]:
        xp = Trace()
        inputs = xp.inputs(len(is_shared))
        others = [node for node, flag in zip(inputs, is_shared, strict=True) if not flag]
        output = self._formula(xp, *inputs)
        early = xp.independent([output], others)
        late = Program(xp, [*early, *others], [output])
        return Program(xp, inputs, [*early, *others]), Accelerated(late, is_heavy=True)

    def __call__(self, *inputs: Value) -> Array:
        shapes = [np.shape(x) for x in inputs]
        shape = np.broadcast_shapes(*shapes)
        is_shared = tuple(bool(np.prod(own[:-1]) == 1 < np.prod(shape[:-1])) for own in shapes)
        if is_shared not in self._programs:
            self._programs[is_shared] = self._split(is_shared)
        early, late = self._programs[is_shared]
        [result] = late(*early(*inputs))
        return result if np.shape(result) == shape else np.broadcast_to(result, shape).copy()
