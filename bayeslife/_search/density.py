"""The log posterior and its gradient, derived from the one likelihood, in NumPy.

An engine may subclass `Posterior` to compute the same thing faster. This version is what it is checked against.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayeslife._maths.accelerator import Accelerated
from bayeslife._maths.ops import Ops
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._model.kernel import kernel, varying_blocks
from bayeslife._model.layout import Layout
from bayeslife._model.rows import Rows
from bayeslife._search.coordinates import Coordinates
from bayeslife._search.exposure import Exposure
from bayeslife._search.surface import standard_designs
from bayeslife._support.chunks import CHUNK, chunks
from bayeslife._support.types import Array, Value


class Density:
    """A log density of points with `size` coordinates."""

    size: int

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The value and gradient at each row; the value is minus infinity where either is not finite."""
        raise NotImplementedError

    def with_hessian(self, points: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient, and the Hessian by central differences of the gradient."""
        step = 1e-6 * np.eye(self.size)
        value, gradient = self((points[:, None] + np.r_[0 * step[:1], step, -step]).reshape(-1, self.size))
        value, gradient = value.reshape(len(points), -1), gradient.reshape(len(points), -1, self.size)
        with np.errstate(all="ignore"):
            half = (gradient[:, 1 : self.size + 1] - gradient[:, self.size + 1 :]) / 4e-6
            return value[:, 0].copy(), gradient[:, 0].copy(), half + half.swapaxes(1, 2)


class Effect(NamedTuple):
    """A term that adds one of many coefficients to each row, times a multiplier: a group's intercept or slope."""

    places: Array
    multipliers: Array


class Predictor(NamedTuple):
    """How one of the family's parameters gets its linked value on each row, from a vector of coefficients."""

    # Its own coefficients, and `standard_designs`' matrix and offset for them; None for a single value.
    place: slice
    design: tuple[Array, Array] | None
    effects: list[Effect]


class NoPrior(NamedTuple):
    """Standard values as coordinates, under which a `Posterior` is the likelihood."""

    layout: Layout

    def trace(self, xp: Ops, point: Sequence[Value], jacobian: Value) -> tuple[list[Value], Value]:
        return list(point), 0.0


class Posterior:
    """The model's log densities on some rows, over the given coordinates.

    `forward` turns a point into coefficients. `backward` takes the point, the Jacobian's switch and the
    likelihood's slopes in the coefficients, and gives the log prior and the posterior's gradient. Each of the
    `exposures` adds coefficients after those, up to `n_coefficients`.
    """

    def __init__(self, coordinates: Coordinates, rows: Rows) -> None:
        self.coordinates, self.rows, layout = coordinates, rows, coordinates.layout
        xp = Trace()
        point, [jacobian] = xp.inputs(layout.n_free), xp.inputs(1)
        standard, prior = coordinates.trace(xp, point, jacobian)
        coefficients: list[Value] = []
        self.predictors: list[Predictor] = []
        for block, design in zip(layout.family_blocks, standard_designs(rows), strict=True):
            own = (
                standard[block.standard]
                if design
                else [sum(standard[block.standard], float(block.origin[0]))]
            )
            self.predictors.append(
                Predictor(slice(len(coefficients), len(coefficients) + len(own)), design, [])
            )
            coefficients += own
        for term, levels, by in zip(
            layout.groups, rows.settings.levels, rows.settings.multipliers, strict=True
        ):
            self.predictors[term.block].effects.append(
                Effect(len(coefficients) + levels, np.ones(len(levels)) if by is None else by)
            )
            coefficients += standard[term.standard]
        self.exposures: list[Exposure] = []
        self.n_coefficients = len(coefficients)
        for i, pace in layout.exposures.items() if rows.settings.history else ():
            self.exposures.append(Exposure.of(rows, pace, self.predictors[pace].place, self.n_coefficients))
            self.predictors[i].effects.append(
                Effect(self.n_coefficients + np.arange(len(rows)), np.ones(len(rows)))
            )
            self.n_coefficients += len(rows)
        # The chain rule: with the likelihood's slopes as inputs, this sum has the posterior's gradient.
        slopes = xp.inputs(len(coefficients))
        linear = sum(
            (s * c for s, c in zip(slopes, coefficients, strict=True) if not isinstance(c, float)), prior
        )
        self.forward = Program(xp, point, coefficients)
        self.backward = Program(xp, [*point, jacobian, *slopes], [prior, *xp.gradient(linear, point)])

    def density(self, *, jacobian: bool = True) -> Density:
        """The log joint density of the data and the coordinates; without `jacobian`, the one that a MAP maximises."""
        return _InNumPy(self, float(jacobian))

    def accelerated(self) -> Density:
        """`density`, with the rows' arithmetic in vector code where that is to be had."""
        return _InNumPy(self, 1.0, Accelerated)


def _stacked(values: list[Value], n: int) -> Array:
    return np.array([np.broadcast_to(value, n) for value in values]).T


class _InNumPy(Density):
    def __init__(
        self, posterior: Posterior, jacobian: float, run: Callable[[Program], Any] = lambda program: program
    ) -> None:
        rows, self._posterior, self._jacobian = posterior.rows, posterior, jacobian
        self.size, self._free = rows.layout.n_free, varying_blocks(rows.layout)
        kernels = ((kernel(rows.layout, row_type, 1), part) for row_type, part in rows.segments(CHUNK))
        self._segments = [(run(own.program), own.columns(rows.take(part)), part) for own, part in kernels]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        posterior, n = self._posterior, len(points)
        n_own, coefficients = len(posterior.forward.steps.outputs), np.zeros((n, posterior.n_coefficients))
        coefficients[:, :n_own] = _stacked(posterior.forward(*points.T), n)
        loglik, slopes = np.zeros(n), np.zeros(coefficients.shape)
        with np.errstate(all="ignore"):
            for exposure in posterior.exposures:
                exposure.fill(coefficients)
            for program, data, part in self._segments:
                for some in chunks(n, CHUNK // (part.stop - part.start)):
                    outputs = program(*data, *self._linked(coefficients[some], part))
                    self._accumulate(outputs, part, loglik[some], slopes[some])
            for exposure in posterior.exposures:
                exposure.pass_back(coefficients, slopes)
            totals = _stacked(posterior.backward(*points.T, self._jacobian, *slopes.T[:n_own]), n)
            value, gradient = loglik + totals[:, 0], totals[:, 1:]
            return np.where(np.isfinite(value + np.square(gradient).sum(axis=1)), value, -np.inf), gradient

    def _linked(self, coefficients: Array, part: slice) -> list[Array]:
        linked = []
        for place, design, effects in self._posterior.predictors:
            own = coefficients[:, place]
            own = own @ design[0][part].T + design[1][part] if design else own
            linked.append(sum((coefficients[:, places[part]] * by[part] for places, by in effects), own))
        return linked

    def _accumulate(self, outputs: list[Value], part: slice, loglik: Array, slopes: Array) -> None:
        weights = self._posterior.rows.count[part]
        value, *derivatives = (np.broadcast_to(x, (len(loglik), len(weights))) * weights for x in outputs)
        loglik += value.sum(axis=1)
        for j, derivative in zip(self._free, derivatives, strict=True):
            place, design, effects = self._posterior.predictors[j]
            slopes[:, place] += (
                derivative @ design[0][part] if design else derivative.sum(axis=1, keepdims=True)
            )
            for places, by in effects:
                np.add.at(slopes.T, places[part], (derivative * by[part]).T)
