"""The log-likelihood with its exact gradient and Hessian, at many points at once, in NumPy."""

import numpy as np

from bayeslife._model.likelihood import CHUNK, kernel, kernel_inputs, varying_blocks
from bayeslife._model.rows import Rows
from bayeslife._types import Array, Value


def standard_designs(rows: Rows) -> list[tuple[Array, Array] | None]:
    """For each parameter with a formula, ``(Z, offset)`` such that its predictor is ``Z @ standard + offset``."""
    # Each column of Z is contiguous, which the products over rows are several times quicker for.
    blocks, matrices = rows.settings.layout.family_blocks, rows.settings.matrices
    return [
        None if x is None else ((b.basis.T @ x.T).T, x @ b.origin)
        for b, x in zip(blocks, matrices, strict=True)
    ]


class Surface:
    """The log-likelihood as a function of standard values, one point a row."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.layout = rows, rows.settings.layout
        self._data, self._designs = kernel_inputs(rows.observations), standard_designs(rows)
        self._weights = rows.observations.count.astype(float)
        self._segments = [(kernel(self.layout, row_type, 2), part) for row_type, part in rows.segments(CHUNK)]
        self._free = varying_blocks(self.layout)

    def __call__(self, points: Array) -> tuple[Array, Array, Array]:
        n, d = points.shape
        value, gradient, hessian = np.zeros(n), np.zeros((n, d)), np.zeros((n, d, d))
        with np.errstate(all="ignore"):
            for program, part in self._segments:
                step = max(1, CHUNK // (part.stop - part.start))
                for some in (slice(i, i + step) for i in range(0, n, step)):
                    outputs = program(*(x[part] for x in self._data), *self._linked(points[some], part))
                    self._accumulate(outputs, part, value[some], gradient[some], hessian[some])
        return value, gradient, np.triu(hessian) + np.triu(hessian, 1).swapaxes(1, 2)

    def _linked(self, points: Array, part: slice) -> list[Array]:
        linked = []
        for block, design in zip(self.layout.family_blocks, self._designs, strict=True):
            own = points[:, block.standard]
            linked.append(
                own @ design[0][part].T + design[1][part] if design else own @ block.basis.T + block.origin
            )
        return linked

    def _accumulate(
        self, outputs: list[Value], part: slice, value: Array, gradient: Array, hessian: Array
    ) -> None:
        weights, shape = self._weights[part], (len(value), part.stop - part.start)
        terms = (x if np.shape(x) == shape else np.broadcast_to(x, shape) for x in outputs)
        places = [self.layout.family_blocks[i].standard for i in self._free]
        plain = [None if (design := self._designs[i]) is None else design[0][part] for i in self._free]
        weighted = [weights[:, None] if z is None else weights[:, None] * z for z in plain]
        value += next(terms) @ weights
        for place, matrix in zip(places, weighted, strict=True):
            gradient[:, place] += next(terms) @ matrix
        for j in range(len(places)):
            for k in range(j, len(places)):
                second, other = next(terms), plain[k]
                if other is None:
                    block = (second @ weighted[j])[:, :, None]
                elif plain[j] is None:
                    block = (second @ weighted[k])[:, None, :]
                else:
                    block = (weighted[j].T * second[:, None, :]) @ other
                hessian[:, places[j], places[k]] += block
