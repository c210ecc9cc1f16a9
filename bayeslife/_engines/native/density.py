"""The log posterior and its gradient as machine code, derived from the one likelihood.

Data, design and prior settings are inputs, so the code serves any data set whose model has the same form.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from bayeslife._engines.native.compiler import WHOLE, Compiled, Function, Memory
from bayeslife._maths.program import Steps
from bayeslife._model.kernel import kernel, varying_blocks
from bayeslife._model.rows import Rows
from bayeslife._search.coordinates import Coordinates
from bayeslife._search.density import Density, Posterior
from bayeslife._support.chunks import chunks
from bayeslife._support.parallel import usable_cores
from bayeslife._support.types import Array, Value


class NativeFunction(Density):
    """Machine code with nutpie's signature, ``status = f(size, point, gradient, value, state)``.

    The state is a table of sizes and of the addresses of arrays, which this object keeps alive.
    """

    def __init__(
        self, compiled: Compiled, size: int, entries: list[Value], cost: float, needs: object = None
    ) -> None:
        # `cost` is about the rows visited in one call; `needs` owns any code that this code calls.
        self.compiled, self.size, self.cost, self._needs = compiled, size, cost, needs
        self._entries = [np.ascontiguousarray(e) if isinstance(e, np.ndarray) else e for e in entries]
        self.state = np.array(
            [e.ctypes.data if isinstance(e, np.ndarray) else e for e in self._entries], np.int64
        )

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The value and gradient at each row; the value is minus infinity where either is not finite."""
        points = np.ascontiguousarray(points, dtype=float)
        value, gradient = np.empty(len(points)), np.zeros_like(points)

        # Held here: threads that race to compile it first would free each other's code.
        batch = _batch()

        def run(part: slice) -> None:
            arrays = (array[part].ctypes.data for array in (points, gradient, value))
            batch.call(self.compiled.address, len(value[part]), self.size, *arrays, self.state.ctypes.data)

        workers = usable_cores() if self.cost * len(points) > 1e5 else 1
        # Short pieces leave room for Ctrl-C.
        step = max(1, min(-(-len(points) // workers), int(2e7 / self.cost)))
        parts = list(chunks(len(points), step))
        if len(parts) == 1:
            run(parts[0])
        else:
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(run, parts))
        return value, gradient


@cache
def _batch() -> Compiled:
    def write(code: Function, function: Value, n: Value, size: Value, *addresses: Value) -> None:
        points, gradients, values = map(code.array, addresses[:3])
        with code.loop(n) as i:
            places = points.at(i * size), gradients.at(i * size), values.at(i)
            with code.when(code.call(function, size, *(place.address for place in places), addresses[3]) > 0):
                values[i] = -np.inf
        code.finish()

    return Compiled(7, write)


def finish(code: Function, size: Value, value: Value, gradient: Memory, output: Value) -> None:
    """Store the value, and return nutpie's status: 0, or 4 for a point to turn back from."""
    code.array(output)[0] = value
    with code.when(~code.is_finite(code.dot(gradient, gradient, size, value))):
        code.finish(4)
    code.finish(0)


@dataclass(frozen=True)
class _Predictor:
    """Where one parameter's coefficients, matrix columns and group indices are."""

    first: int
    width: int
    # The row's column that holds the offset, which the matrix follows; None for a single value.
    column: int | None
    groups: tuple[int, ...]


@dataclass(frozen=True)
class _Form:
    """All that the code depends on."""

    kernels: tuple[Steps, ...]
    predictors: tuple[_Predictor, ...]
    free: tuple[int, ...]
    n_columns: int
    n_groups: int


def _write_rows(
    code: Function, form: _Form, steps: Steps, state: Memory, coefficients: Memory, sums: Memory
) -> None:
    """Add one segment's log-likelihood to ``sums[0]``, and its gradient in the coefficients to the rest."""
    values = [coefficients[p.first] if p.column is None else None for p in form.predictors]
    n_data = steps.n_inputs - len(values)
    slots = code.start(steps, [None] * n_data + values, code.array(state[0]))
    table, indices, slopes = code.array(state[1]), code.array(state[2], WHOLE), sums.at(1)
    with code.loop(state[3]) as i:
        row, levels = table.at(i * (form.n_columns + n_data)), indices.at(i * form.n_groups)
        slots[:n_data] = [row[form.n_columns + k] for k in range(n_data)]
        for j, p in enumerate(form.predictors):
            if p.column is not None:
                offset = sum((coefficients[levels[g]] * row[1 + g] for g in p.groups), row[p.column])
                slots[n_data + j] = code.dot(row.at(p.column + 1), coefficients.at(p.first), p.width, offset)
        loglik, *derivatives = (row[0] * output for output in code.resume(steps, slots))
        sums[0] += loglik
        for p, derivative in zip((form.predictors[j] for j in form.free), derivatives, strict=True):
            if p.column is None:
                slopes[p.first] += derivative
            else:
                code.add_scaled(slopes.at(p.first), derivative, row.at(p.column + 1), p.width)
            for g in p.groups:
                slopes[levels[g]] += derivative * row[1 + g]


@lru_cache(maxsize=128)
def _compile_steps(steps: Steps) -> Compiled:
    """``f(inputs, outputs, constants)``, for the parts outside the rows, which grow with the parameters."""

    def write(code: Function, inputs: Value, outputs: Value, constants: Value) -> None:
        values = [code.array(inputs)[j] for j in range(steps.n_inputs)]
        for k, value in enumerate(code.run(steps, values, code.array(constants))):
            code.array(outputs)[k] = value
        code.finish()

    # It runs once for all the rows, and optimising it takes time that grows faster than its length.
    return Compiled(3, write, optimise=False)


@lru_cache(maxsize=128)
def _compile(form: _Form) -> Compiled:
    def write(
        code: Function, size: Value, point: Value, gradient: Value, output: Value, table: Value
    ) -> None:
        state = code.array(table, WHOLE)
        forward, forward_constants, backward, backward_constants, jacobian, n = (state[k] for k in range(6))
        coefficients, inputs, outputs = code.zeros(n), code.zeros(size + 1 + n), code.zeros(size + 1)
        code.call(forward, point, coefficients.address, forward_constants)
        # The backward part takes the point, the Jacobian's switch and the likelihood's slopes, in that order.
        code.add_scaled(inputs, 1.0, code.array(point), size)
        for k, steps in enumerate(form.kernels):
            _write_rows(code, form, steps, state.at(6 + 4 * k), coefficients, inputs.at(size))
        loglik, inputs[size] = inputs[size], code.array(jacobian)[0]
        code.call(backward, inputs.address, outputs.address, backward_constants)
        with code.loop(size) as j:
            code.array(gradient)[j] = outputs[j + 1]
        finish(code, size, loglik + outputs[0], code.array(gradient), output)

    return Compiled(5, write)


class CompiledPosterior(Posterior):
    """The model's log densities as machine code."""

    def __init__(self, coordinates: Coordinates, rows: Rows) -> None:
        super().__init__(coordinates, rows)
        layout = coordinates.layout
        columns: list[Array] = [
            rows.count.astype(float),
            *(e.multipliers for p in self.predictors for e in p.effects),
        ]
        predictors, n_columns, indices = [], len(columns), [np.zeros((len(rows), 0), np.int64)]
        for p in self.predictors:
            width, groups = (
                p.place.stop - p.place.start,
                range(len(indices) - 1, len(indices) - 1 + len(p.effects)),
            )
            predictors.append(
                _Predictor(p.place.start, width, n_columns if p.design else None, tuple(groups))
            )
            indices += [effect.places for effect in p.effects]
            if p.design:
                columns += p.design[::-1]
                n_columns += 1 + width
        table, places = np.column_stack(columns), np.column_stack(indices)
        segments = [(kernel(layout, row_type, 1), part) for row_type, part in rows.segments()]
        self._segments: list[Value] = []
        for own, part in segments:
            data = np.column_stack([table[part], *own.columns(rows.take(part))])
            self._segments += [np.array(own.program.constants), data, places[part], len(data)]
        kernels = tuple(own.program.steps for own, _ in segments)
        self._compiled = _compile(
            _Form(kernels, tuple(predictors), varying_blocks(layout), n_columns, places.shape[1])
        )

    def density(self, *, jacobian: bool = True) -> NativeFunction:
        """The log joint density of the data and the coordinates; without `jacobian`, the one that a MAP maximises."""
        parts = [_compile_steps(program.steps) for program in (self.forward, self.backward)]
        entries = [
            *(
                parts[0].address,
                np.array(self.forward.constants),
                parts[1].address,
                np.array(self.backward.constants),
            ),
            *(np.array([float(jacobian)]), len(self.forward.steps.outputs), *self._segments),
        ]
        size = self.coordinates.layout.n_free
        return NativeFunction(self._compiled, size, entries, cost=len(self.rows) + size, needs=parts)
