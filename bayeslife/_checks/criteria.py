"""LOO and WAIC, one unit left out at a time, computed in blocks of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeslife._checks.diagnosis import sampling_warnings
from bayeslife._engines import choice
from bayeslife._engines.draws import GOOD_K, Draws
from bayeslife._engines.interface import Sampling
from bayeslife._model import likelihood
from bayeslife._model.rows import Rows
from bayeslife._model.specification import Specification
from bayeslife._search.multistart import search
from bayeslife._support import progress, stack
from bayeslife._support.chunks import chunks
from bayeslife._support.types import Array

_BLOCK = 2_000_000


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
        return float(np.nanmean([stack.ess(values[..., i], "mean") for i in moving]) / self._draws.modes.size)

    def _blocks(self, label: str) -> Iterator[tuple[slice, Array]]:
        """Some distinct rows, and their log-likelihood by row and draw."""
        step = max(1, _BLOCK // self._draws.modes.size)
        for part in progress.if_slow(list(chunks(len(self._rows), step)), label):
            loglik = np.ascontiguousarray(likelihood.pointwise(self._rows.take(part), self._draws.flat).T)
            yield part, np.maximum(loglik, -1e300, out=loglik)

    def leave_one_out_weights(self) -> Iterator[tuple[slice, Array]]:
        """Some distinct rows, and for each the draws' weights when one of its units is left out."""
        for part, loglik in self._blocks("LOO"):
            yield part, np.exp(stack.smooth_weights(-loglik, self._efficiency)[0])

    @cached_property
    def _moments(self) -> Array:
        """Each distinct row's log mean density, and the variance of its log density."""
        table = np.empty((2, len(self._rows)))
        for part, loglik in self._blocks("WAIC"):
            table[:, part] = _log_mean_exp(loglik), loglik.var(axis=1)
        return table

    @cached_property
    def _smoothed(self) -> Array:
        """Each distinct row's PSIS-LOO value and Pareto k."""
        table = np.empty((2, len(self._rows)))
        for part, loglik in self._blocks("LOO"):
            weights, k = stack.smooth_weights(-loglik, self._efficiency)
            table[:, part] = _log_mean_exp(weights + loglik) + np.log(loglik.shape[1]), k
        return table

    def _by_input_row(self, values: Array) -> Array:
        return np.where(self._rows.index < 0, 0.0, values[self._rows.index])

    def _criterion(self, name: str, pointwise: Array, k: Array | None, warnings: list[str]) -> Criterion:
        counts = self._specification.observations.count
        values = self._by_input_row(pointwise)
        elpd, se = total_and_error(values, counts * (self._rows.index >= 0))
        p = float(self._moments[0] @ self._rows.count) - elpd
        return Criterion(
            name, elpd, se, p, values, None if k is None else self._by_input_row(k), tuple(warnings)
        )

    def _name_rows(self, is_chosen: Array) -> str:
        positions = np.flatnonzero(self._by_input_row(is_chosen))
        listed = ", ".join(map(str, positions[:8])) + ", ..." * (len(positions) > 8)
        return f"{len(positions)} row{'s' * (len(positions) > 1)} (at position {listed}, counting from 0)"

    @cached_property
    def waic(self) -> Criterion:
        density, variance = self._moments
        doubts = []
        if (variance > 0.4).any():
            doubts.append(
                f"WAIC is unreliable: the log-likelihood varies too much in {self._name_rows(variance > 0.4)}. Use LOO."
            )
        return self._criterion("WAIC", density - variance, None, doubts)

    @cached_property
    def loo(self) -> Criterion:
        pointwise, k = self._smoothed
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
        (pointwise, k), doubts = self._smoothed.copy(), []
        high = np.flatnonzero(~(k <= GOOD_K))
        with progress.bar(len(high), "refitting", len(high) > 3) as bar:
            for i in high.tolist():
                draws = self._without_one_unit(i)
                pointwise[i], k[i] = (
                    _log_mean_exp(likelihood.pointwise(self._rows.take(slice(i, i + 1)), draws.flat).T)[0],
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


def _log_mean_exp(values: Array) -> Array:
    top = values.max(axis=1)
    return top + np.log(np.exp(values - top[:, None]).mean(axis=1))
