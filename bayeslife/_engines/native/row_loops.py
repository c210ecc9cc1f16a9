"""The log-likelihood of all rows and its slopes in the coefficients, a block of rows at a time.

This code is the same for every model. It reads the model from tables, and calls each kernel's `Plan`.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from bayeslife._compiler.ir import LANES, VECTOR, WHOLE, Function, Memory
from bayeslife._compiler.jit import Compiled, Table
from bayeslife._compiler.plan import Calls, plan
from bayeslife._compiler.routines import BLOCK, Slot
from bayeslife._posterior.density import Segment
from bayeslife._support.types import Array, Value

# Products with the design take this many rows at a time, so that one sum need not wait for another.
_STRIP = 4 * LANES


class _Model(NamedTuple):
    segments: Value
    n_segments: Value
    # The coefficients up to the last that belongs to a predictor itself, not to an effect.
    n_dense: Value
    scratch_size: Value


class _Segment(NamedTuple):
    """Rows of one type. Each block holds its columns in turn: weights, the kernel's data, then the predictors'."""

    calls: Value
    n_rows: Value
    columns: Value
    n_columns: Value
    # Each effect's places among the coefficients, in blocks too.
    places: Value
    n_effects: Value
    # Where the kernel takes its data, one block after another, and where it leaves the log-likelihood.
    data_start: Value
    n_data: Value
    loglik_start: Value
    loglik_step: Value
    predictors: Value
    n_predictors: Value
    # Where the values go among the coefficients, if they do: see `Segment`.
    place: Value


class _Predictor(NamedTuple):
    """Its columns are the offset, the matrix's, then each effect's multipliers. A single value has none."""

    first: Value
    width: Value
    # Negative for a single value.
    column: Value
    first_effect: Value
    n_effects: Value
    linked_start: Value
    # Negative if the kernel has no derivative in it.
    slope_start: Value
    slope_step: Value


def _in_blocks(columns: list[Array], n_rows: int, kind: type) -> Array:
    """Columns cut into blocks, the last of them filled up with copies of the last row."""
    whole, rest = divmod(n_rows, BLOCK)
    shape = (whole + bool(rest), len(columns), BLOCK)
    space: Array = np.empty(np.prod(shape) + LANES, kind)
    # A vector that straddles two cache lines takes twice as long to load.
    table = space[-space.ctypes.data // 8 % LANES :][: np.prod(shape)].reshape(shape)
    for k, column in enumerate(np.broadcast_to(column, n_rows) for column in columns):
        table[:whole, k] = column[: whole * BLOCK].reshape(whole, BLOCK)
        table[whole:, k] = column[-1]
        table[whole:, k, :rest] = column[whole * BLOCK :]
    return table


def _segment(own: Segment) -> tuple[_Segment, int]:
    """A segment, and the scratch space that it needs."""
    program, data, predictors, n = own.program, own.data, own.predictors, len(own.weights)
    calls = plan(program, [True] * len(data) + [bool(p.design or p.effects) for p in predictors], fused=True)
    loglik, *derivatives = calls.outputs
    slopes = dict(zip(own.free, derivatives, strict=True))
    columns: list[Value] = [own.weights, *data]
    places: list[Array] = []
    entries: list[int] = []
    for j, ((place, design, effects), linked) in enumerate(
        zip(predictors, calls.inputs[len(data) :], strict=True)
    ):
        column, width = len(columns) if linked.step else -1, place.stop - place.start
        entries += _Predictor(
            place.start, width, column, len(places), len(effects), linked.start, *slopes.get(j, (-1, 0))
        )
        if linked.step:
            columns += [design[1], *design[0].T] if design else [0.0, 1.0]
            columns += [effect.multipliers for effect in effects]
            places += [effect.places for effect in effects]
    table = _in_blocks(columns, n, float)
    table[-1, 0, n % BLOCK or BLOCK :] = 0.0
    segment = _Segment(
        *(calls.table(program.constants), n + -n % LANES, table, len(columns)),
        *(_in_blocks(places, n, np.int64), len(places), calls.inputs[0].start, len(data)),
        *(*loglik, np.array(entries, np.int64), len(predictors), own.place),
    )
    return segment, calls.size


def row_table(segments: Iterable[Segment]) -> Table:
    """Some segments as `row_loops` reads them."""
    made, n_dense = [], 0
    for own in segments:
        made.append(_segment(own))
        n_dense = max([n_dense, *(p.place.stop for p in own.predictors)])
    table = Table([entry for segment, _ in made for entry in segment])
    return Table(_Model(table, len(made), n_dense, max((size for _, size in made), default=0)))


class _Block(NamedTuple):
    code: Function
    n_rows: Value
    weights: Memory
    columns: Memory
    places: Memory
    scratch: Memory

    def effect(self, p: _Predictor, g: Value) -> tuple[Memory, Memory]:
        places = self.places.at((p.first_effect + g) * BLOCK)
        return places, self.columns.at((p.column + 1 + p.width + g) * BLOCK)

    def link(self, p: _Predictor, coefficients: Memory) -> None:
        """Put each row's linked value where the kernel reads it."""
        code, linked = self.code, self.scratch.at(p.linked_start)
        with code.loop(self.n_rows, step=_STRIP) as i:
            own = self.columns.at(p.column * BLOCK + i)
            totals = [own.load(lane) for lane in range(0, _STRIP, LANES)]
            with code.loop(p.width, totals) as k:
                column, coefficient = own.at((k + 1) * BLOCK), coefficients[p.first + k]
                totals[:] = (
                    code.multiply_add(column.load(j * LANES), coefficient, t) for j, t in enumerate(totals)
                )
            for j, total in enumerate(totals):
                linked.at(i).store(j * LANES, total)
        with code.loop(p.n_effects) as g:
            places, multipliers = self.effect(p, g)
            with code.loop(self.n_rows) as i:
                linked[i] += coefficients[places[i]] * multipliers[i]

    def weigh(self, slot: Slot, weighted: Memory) -> Value:
        """Store an output times the rows' weights, and return the sum in each lane."""
        code = self.code
        total = [code.constant(0.0, VECTOR)]
        with code.loop(self.n_rows, total, step=LANES) as i:
            product = slot.load(self.scratch, i) * self.weights.load(i)
            weighted.store(i, product)
            total[0] += product
        return total[0]

    def spread(self, p: _Predictor, weighted: Memory, sums: Memory, slopes: Memory) -> None:
        """Pass the weighted slopes in a linked value on to its coefficients."""
        code = self.code
        with code.loop(_STRIP - LANES, step=LANES) as i:
            weighted.store(self.n_rows + i, 0.0)
        with code.loop(p.width) as k:
            column, place = self.columns.at((p.column + 1 + k) * BLOCK), (p.first + k) * LANES
            totals = [code.constant(0.0, VECTOR)] * (_STRIP // LANES)
            with code.loop(self.n_rows, totals, step=_STRIP) as i:
                x, w = column.at(i), weighted.at(i)
                totals[:] = (
                    code.multiply_add(x.load(j * LANES), w.load(j * LANES), t) for j, t in enumerate(totals)
                )
            sums.store(place, sum(totals, sums.load(place)))
        with code.loop(p.n_effects) as g:
            places, multipliers = self.effect(p, g)
            with code.loop(self.n_rows) as i:
                slopes[places[i]] += weighted[i] * multipliers[i]


def _write_segment(
    code: Function, segment: _Segment, coefficients: Memory, slopes: Memory, space: Memory, n_dense: Value
) -> None:
    """`space` starts with a vector of partial sums for the log-likelihood and for each dense coefficient."""
    sums, weighted = space.at(LANES), space.at((1 + n_dense) * LANES)
    scratch, calls = weighted.at(BLOCK + _STRIP), code.record(Calls, segment.calls)
    with code.loop(segment.n_predictors) as j:
        p = code.record(_Predictor, segment.predictors, j)
        with code.when(p.column < 0):
            scratch.store(p.linked_start, coefficients[p.first])
    calls.start(code, scratch)
    with code.loop(segment.n_rows, step=BLOCK) as first:
        columns = code.array(segment.columns).at(first * segment.n_columns)
        places = code.array(segment.places, WHOLE).at(first * segment.n_effects)
        weights = code.array(
            code.where(segment.place < 0, columns.address, slopes.at(segment.place + first).address)
        )
        block = _Block(code, code.minimum(segment.n_rows - first, BLOCK), weights, columns, places, scratch)
        with code.loop(segment.n_data * BLOCK, step=BLOCK) as k, code.loop(block.n_rows, step=LANES) as i:
            scratch.store(segment.data_start + k + i, columns.load(BLOCK + k + i))
        with code.loop(segment.n_predictors) as j:
            p = code.record(_Predictor, segment.predictors, j)
            with code.when(p.column >= 0):
                block.link(p, coefficients)
        calls.run(code, scratch, block.n_rows)
        values = Slot(segment.loglik_start, segment.loglik_step)
        with code.when(segment.place < 0):
            space.store(0, block.weigh(values, weighted) + space.load(0))
        with code.when(segment.place >= 0), code.loop(block.n_rows, step=LANES) as i:
            coefficients.store(segment.place + first + i, values.load(scratch, i))
        with code.loop(segment.n_predictors) as j:
            p = code.record(_Predictor, segment.predictors, j)
            with code.when(p.slope_start >= 0):
                total = block.weigh(Slot(p.slope_start, p.slope_step), weighted)
                with code.when(p.column < 0):
                    sums.store(p.first * LANES, sums.load(p.first * LANES) + total)
                with code.when(p.column >= 0):
                    block.spread(p, weighted, sums, slopes)


@cache
def row_loops() -> Compiled:
    """``f(table, coefficients, sums)`` adds the log-likelihood to ``sums[0]``, and its slopes to the rest."""

    def write(code: Function, table: Value, coefficients: Value, output: Value) -> None:
        model, sums = code.record(_Model, table), code.array(output)
        n_sums = 1 + model.n_dense
        with code.scratch(n_sums * LANES + BLOCK + _STRIP + model.scratch_size) as space:
            with code.loop(n_sums) as k:
                space.store(k * LANES, 0.0)
            with code.loop(model.n_segments) as k:
                segment = code.record(_Segment, model.segments, k)
                _write_segment(code, segment, code.array(coefficients), sums.at(1), space, model.n_dense)
            with code.loop(n_sums) as k:
                sums[k] += code.sum_lanes(space.load(k * LANES))
        code.finish()

    return Compiled(3, write)
