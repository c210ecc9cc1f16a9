"""The likelihood of a row, traced and differentiated for the search and the engines."""

from functools import lru_cache
from typing import NamedTuple

from bayeslife._families.base import Family
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace
from bayeslife._model.layout import Layout, stretch
from bayeslife._model.likelihood import Ages, row_loglik
from bayeslife._model.links import Link
from bayeslife._model.rows import Rows, RowType
from bayeslife._support.types import Array


class Kernel(NamedTuple):
    """A row's log-likelihood, in two steps so that what depends on the data alone is computed once.

    `program` takes the `columns`, then each parameter's linked value. After the log-likelihood it gives its
    derivatives in the `varying_blocks`, and at order 2 the upper triangle of second derivatives, row by row.
    """

    prepare: Program
    program: Program

    def columns(self, rows: Rows) -> list[Array]:
        """The program's data for some rows of its type."""
        blocks = enumerate(rows.layout.family_blocks)
        known = [rows.settings.offsets[i] for i, block in blocks if block.parameter.role == "known"]
        return self.prepare(*Ages.of(rows.observations), *known)


def varying_blocks(layout: Layout) -> tuple[int, ...]:
    """The family's parameters that are not held fixed."""
    grouped = {term.block for term in layout.groups} | layout.exposures.keys()
    return tuple(i for i, block in enumerate(layout.family_blocks) if block.basis.size or i in grouped)


def kernel(layout: Layout, row: RowType, order: int) -> Kernel:
    """The kernel for one type of row, with derivatives up to `order`."""
    links = tuple(block.link for block in layout.family_blocks)
    return _kernel(layout.family, links, tuple(layout.stretched_by), varying_blocks(layout), row, order)


@lru_cache(maxsize=512)
def _kernel(
    family: Family,
    links: tuple[Link, ...],
    stretched_by: tuple[int | None, ...],
    free: tuple[int, ...],
    row: RowType,
    order: int,
) -> Kernel:
    xp = Trace()
    ages = Ages(*xp.inputs(len(Ages._fields)))
    linked = xp.inputs(len(links))
    params = stretch(
        xp, [link.inverse(xp, u) for link, u in zip(links, linked, strict=True)], linked, stretched_by
    )
    known = {i: xp.inputs(1)[0] for i, parameter in enumerate(family.parameters) if parameter.role == "known"}
    params = [known.get(i, value) for i, value in enumerate(params)]
    loglik = row_loglik(xp, family, row, ages, params)
    first = [xp.derivatives([loglik], linked[i])[0] for i in free]
    second = (
        [h for k, i in enumerate(free) for h in xp.derivatives(first[k:], linked[i])] if order == 2 else []
    )
    outputs = [loglik, *first, *second]
    columns = xp.independent(outputs, linked)
    return Kernel(Program(xp, [*ages, *known.values()], columns), Program(xp, [*columns, *linked], outputs))
