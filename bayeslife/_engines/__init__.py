"""The engines that turn a model into draws, behind one interface.

The native one also lends its vector code to the layers below, which cannot import it.
"""

from collections.abc import Callable

from bayeslife._maths import accelerator, reductions
from bayeslife._support.types import Array


def _vector_code() -> accelerator.Runner:
    from bayeslife._engines.native.arrays import checked_run

    return checked_run()


def _order_statistics() -> Callable[..., Array]:
    from bayeslife._engines.native import ranks

    return ranks.checked()


def _chebyshev_sums() -> Callable[..., Array]:
    from bayeslife._engines.native import series

    return series.checked()


accelerator.install(_vector_code)
accelerator.offer(reductions.order_statistics, _order_statistics)
accelerator.offer(reductions.chebyshev_sums, _chebyshev_sums)
