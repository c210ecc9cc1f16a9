"""LOO and WAIC, one unit left out at a time, computed in blocks of rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeslife._checks.diagnosis import sampling_warnings
from bayeslife._checks.pointwise import Densities, densities, in_blocks, log_mean_exp
from bayeslife._engines import choice
from bayeslife._engines.draws import GOOD_K, Draws
from bayeslife._engines.interface import Sampling
from bayeslife._maths.chains import mean_ess
from bayeslife._maths.pareto import smooth_weights
from bayeslife._model import likelihood
from bayeslife._model.rows import Rows
from bayeslife._model.specification import Specification
from bayeslife._search.multistart import search
from bayeslife._support import progress
from bayeslife._support.chunks import chunks
from bayeslife._support.types import Array


def total_and_error(pointwise: Array, counts: Array) -> tuple[float, float]:
    """The sum over units and its standard error."""
    total = float(pointwise @ counts)
    return total, float(np.sqrt(np.square(pointwise - total / counts.sum()) @ counts))


@dataclass(frozen=True, eq=False)
class Criterion:
    """An estimate of the expected log predictive density (elpd) of new data; higher is better.

    Attributes
    ----------
    elpd, se : float
        The estimate and its standard error.
    p : float
        The effective number of parameters.
    pointwise : numpy.ndarray
        One unit's elpd for each input row.
    pareto_k : numpy.ndarray or None
        For LOO, each input row's Pareto k; above 0.7 its value is unreliable. It is 0 after a refit.
    warnings : tuple of str
        Doubts about the estimate.
    """

    name: str
    elpd: float
    se: float
    p: float
    pointwise: Array = field(repr=False)
    pareto_k: Array | None = field(repr=False)
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        worst = "" if self.pareto_k is None else f", worst Pareto k {worst_k(self):.2f}"
        line = (
            f"{self.name}: elpd {self.elpd:.2f} (se {self.se:.2f}), effective parameters {self.p:.2f}{worst}"
        )
        return "\n".join([line, *(f"Warning: {text}" for text in self.warnings)])


def worst_k(criterion: Criterion) -> float:
    return np.nan if criterion.pareto_k is None else float(criterion.pareto_k.max())


class Criteria:
    """The predictive criteria of one posterior, each computed when it is first asked for."""

    def __init__(self, specification: Specification, draws: Draws, seed: int) -> None:
        self._specification, self._draws, self._seed = specification, draws, seed
        self._rows = specification.rows

    @cached_property
    def _efficiency(self) -> float:
        """The relative efficiency of the draws, as ArviZ takes it."""
        values = self._draws.values
        moving = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
        if len(values) == 1 or not len(moving):
            return 1.0
        sizes = [mean_ess(np.moveaxis(values[..., moving[some]], 2, 0)) for some in chunks(len(moving), 64)]
        return float(np.nanmean(np.concatenate(sizes)) / self._draws.modes.size)

    def _loglik(self, part: slice) -> Array:
        """Some distinct rows' log-likelihood, by row and draw."""
        loglik = np.ascontiguousarray(likelihood.pointwise(self._rows.take(part), self._draws.flat).T)
        return np.maximum(loglik, -1e300, out=loglik)

    def left_out_means(self, quantity: Callable[[slice], Array]) -> Array:
        """Each distinct row's expectation of a quantity, given by draw and row, with one of its units left out."""

        def means(part: slice) -> Array:
            weights = np.exp(smooth_weights(-self._loglik(part), self._efficiency)[0])
            return (quantity(part) * weights.T).sum(axis=-2)

        return np.concatenate(list(in_blocks(means, len(self._rows), self._draws.modes.size)), axis=-1)

    @cached_property
    def _densities(self) -> Densities:
        return densities(self._loglik, len(self._rows), self._draws.modes.size, self._efficiency)

    def _by_input_row(self, values: Array) -> Array:
        return np.where(self._rows.index < 0, 0.0, values[self._rows.index])

    def _criterion(self, name: str, pointwise: Array, k: Array | None, warnings: list[str]) -> Criterion:
        counts = self._specification.observations.count
        values = self._by_input_row(pointwise)
        elpd, se = total_and_error(values, counts * (self._rows.index >= 0))
        p = float(self._densities.mean @ self._rows.count) - elpd
        return Criterion(
            name, elpd, se, p, values, None if k is None else self._by_input_row(k), tuple(warnings)
        )

    def _name_rows(self, is_chosen: Array) -> str:
        positions = np.flatnonzero(self._by_input_row(is_chosen))
        listed = ", ".join(map(str, positions[:8])) + ", ..." * (len(positions) > 8)
        return f"{len(positions)} row{'s' * (len(positions) > 1)} (at position {listed}, counting from 0)"

    @cached_property
    def waic(self) -> Criterion:
        density, variance, _, _ = self._densities
        doubts = []
        if (variance > 0.4).any():
            doubts.append(
                f"WAIC is unreliable: the log-likelihood varies too much in {self._name_rows(variance > 0.4)}. Use LOO."
            )
        return self._criterion("WAIC", density - variance, None, doubts)

    @cached_property
    def loo(self) -> Criterion:
        _, _, pointwise, k = self._densities
        doubts = []
        if (is_high := ~(k <= GOOD_K)).any():
            doubts.append(
                f"LOO is unreliable: Pareto k is above {GOOD_K} in {self._name_rows(is_high)}, on which the fit leans "
                "heavily. Pass refit=True for exact values there."
            )
        return self._criterion("LOO", pointwise, k, doubts)

    @cached_property
    def refitted_loo(self) -> Criterion:
        """LOO with an exact refit, under the same priors, for each distinct row whose Pareto k is high."""
        pointwise, k, doubts = self._densities.left_out.copy(), self._densities.k.copy(), []
        high = np.flatnonzero(~(k <= GOOD_K))
        with progress.bar(len(high), "refitting", len(high) > 3) as bar:
            for i in high.tolist():
                draws = self._without_one_unit(i)
                pointwise[i], k[i] = (
                    log_mean_exp(likelihood.pointwise(self._rows.take(slice(i, i + 1)), draws.flat).T)[0],
                    0.0,
                )
                problems = sampling_warnings(draws, self._specification.layout.names)
                doubts += [
                    f"In the refit without {self._name_rows(np.arange(len(k)) == i)}: {text}"
                    for text in problems
                ]
                bar.update()
        return self._criterion("LOO", pointwise, k, doubts)

    def _without_one_unit(self, i: int) -> Draws:
        counts = self._rows.count - (np.arange(len(self._rows)) == i)
        rows: Rows = self._rows.with_counts(counts).take(np.flatnonzero(counts))
        chains, draws = self._draws.modes.shape
        rng = np.random.default_rng([self._seed, i])
        if not len(rows):
            return replace(self._draws, values=self._specification.priors.draw(rng, chains * draws)[None])
        variant = self._specification.on_rows(rows)
        modes = choice.find_modes(variant, None if variant.layout.groups else search(variant))
        return choice.draw(modes, Sampling(draws, chains, progressbar=False), rng)
