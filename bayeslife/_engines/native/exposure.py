"""The compiled twin of `Exposure`: the passes before and after the row loops."""

from functools import cache
from typing import NamedTuple

import numpy as np

from bayeslife._engines.native import elementary
from bayeslife._engines.native.compiler import Compiled, Table
from bayeslife._engines.native.writing import LANES, VECTOR, WHOLE, Function, Memory
from bayeslife._search.exposure import Exposure
from bayeslife._support.types import Value


class _Exposure(NamedTuple):
    source: Value
    width: Value
    place: Value
    n_rows: Value
    n_spells: Value
    # The offset and then the matrix, by column; the spells and then the rows, filled up to whole vectors.
    columns: Value
    n_padded: Value
    # The sparse durations by row.
    row_starts: Value
    spells: Value
    durations: Value


def exposure_table(exposures: list[Exposure]) -> Table:
    entries: list[Value] = []
    for source, place, matrix, offset, durations in exposures:
        columns = np.pad(np.vstack([offset, matrix.T]), [(0, 0), (0, -len(offset) % LANES)])
        n_rows, n_spells = durations.shape
        entries += _Exposure(
            *(source.start, matrix.shape[1], place.start, n_rows, n_spells, columns, columns.shape[1]),
            row_starts=durations.indptr.astype(np.int64),
            spells=durations.indices.astype(np.int64),
            durations=durations.data.astype(float),
        )
    return Table(entries)


def _write_pass(code: Function, e: _Exposure, coefficients: Memory, slopes: Memory | None) -> None:
    columns, durations = code.array(e.columns), code.array(e.durations)
    starts, spells = code.array(e.row_starts, WHOLE), code.array(e.spells, WHOLE)
    with code.scratch(2 * e.n_padded) as paces:
        by_predictor = paces.at(e.n_padded)
        with code.loop(e.n_padded, step=LANES) as i:
            total = [columns.load(i)]
            with code.loop(e.width, total) as k:
                total[0] += columns.load((k + 1) * e.n_padded + i) * coefficients[e.source + k]
            paces.store(i, elementary.exp(code, -total[0]))
            by_predictor.store(i, 0.0)
        with code.loop(e.n_rows) as i:
            first, slowness, sums = starts[i], 1 / paces[e.n_spells + i], [code.constant(0.0)] * 2
            with code.loop(starts[i + 1] - first, sums) as k:
                spell, duration = spells[first + k], durations[first + k]
                aged = duration * paces[spell] * slowness
                sums[:] = sums[0] + aged, sums[1] + duration
                if slopes:
                    by_predictor[spell] -= slopes[e.place + i] * aged
            if slopes:
                by_predictor[e.n_spells + i] = slopes[e.place + i] * sums[0]
            else:
                coefficients[e.place + i] = sums[0] - sums[1]
        if slopes:
            with code.loop(e.width) as k:
                total = [code.constant(0.0, VECTOR)]
                with code.loop(e.n_padded, total, step=LANES) as i:
                    total[0] += columns.load((k + 1) * e.n_padded + i) * by_predictor.load(i)
                slopes[e.source + k] += code.sum_lanes(total[0])


@cache
def exposure_passes() -> Compiled:
    """`Exposure.fill` and `Exposure.pass_back`, each as ``f(table, index, coefficients, slopes)``."""

    def fill(code: Function, table: Value, index: Value, coefficients: Value, _: Value) -> None:
        _write_pass(code, code.record(_Exposure, table, index), code.array(coefficients), None)
        code.finish()

    def pass_back(code: Function, table: Value, index: Value, coefficients: Value, slopes: Value) -> None:
        _write_pass(code, code.record(_Exposure, table, index), code.array(coefficients), code.array(slopes))
        code.finish()

    return Compiled(4, fill, pass_back)
