"""LOO and WAIC, one unit left out at a time, computed in blocks of rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeslife._checks.diagnosis import sampling_warnings
from bayeslife._checks.pointwise import Densities, Units, densities, in_blocks, log_mean_exp, pareto_k_limit
from bayeslife._engines import choice
from bayeslife._engines.draws import Draws
from bayeslife._engines.interface import Sampling
from bayeslife._maths.chains import mean_ess
from bayeslife._maths.pareto import smooth_weights
from bayeslife._model.pointwise import by_row
from bayeslife._model.rows import Rows
from bayeslife._model.specification import Specification
from bayeslife._observations.units import Paths, unit_counts
from bayeslife._optimisation.multistart import search
from bayeslife._support import progress
from bayeslife._support.chunks import chunks
from bayeslife._support.types import Array


def total_and_error(pointwise: Array, counts: Array, weights: Array | None = None) -> tuple[float, float]:
    """The sum over units and its standard error."""
    weights = np.ones(len(counts)) if weights is None else weights
    total = float(pointwise @ (counts * weights))
    return total, float(np.sqrt(np.square(weights * (pointwise - total / (counts @ weights))) @ counts))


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
        One unit's elpd for each input row. With ``id=`` there is one for each unit, in the order of their last spells.
    pareto_k : numpy.ndarray or None
        For LOO, the Pareto k of each of those; above 0.7 its value is unreliable, and with fewer than 2,200 draws
        above ``1 - 1 / log10(draws)``. It is 0 after a refit.
    warnings : tuple of str
        Why the estimate may be unreliable.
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
        self._rows, o = specification.rows, specification.observations
        self._counts, self.k_limit = unit_counts(o), pareto_k_limit(draws.modes.size)
        # The distinct units, and for each input row that ends a unit, its place among them.
        if not o.has_spells:
            self._index = self._rows.index
            examples = np.zeros(len(self._rows) + 1, int)
            examples[self._index] = np.arange(len(o))
            self._paths = Paths(examples[:-1], np.arange(len(self._rows)))
        else:
            self._index = np.where(self._counts > 0, np.cumsum(self._counts > 0) - 1, -1)
            self._paths = (paths := Paths.of(o)).take(np.flatnonzero(self._counts[paths.last]))
        self._powers = o.unit_weight[self._paths.last] if o.is_weighted else None

    @cached_property
    def _efficiency(self) -> float:
        """The relative efficiency of the draws, as ArviZ takes it."""
        values = self._draws.values
        moving = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
        if len(values) == 1 or not len(moving):
            return 1.0
        sizes = [mean_ess(np.moveaxis(values[..., moving[some]], 2, 0)) for some in chunks(len(moving), 64)]
        return float(np.nanmean(np.concatenate(sizes)) / self._draws.modes.size)

    def _loglik(self, part: slice, vectors: Array | None = None) -> Array:
        """Some distinct units' log-likelihood, by unit and draw."""
        vectors = self._draws.flat if vectors is None else vectors
        if not self._specification.observations.has_spells:
            loglik = by_row(self._rows.take(part), vectors)
        else:
            paths = self._paths.take(part)
            places, spells = np.unique(self._rows.index[paths.rows], return_inverse=True)
            by_place = np.zeros((len(places), len(vectors)))
            by_place[places >= 0] = by_row(self._rows.take(places[places >= 0]), vectors)
            loglik = paths.total(by_place[spells], axis=0)
        return np.maximum(loglik, -1e300, out=loglik)

    def _by_input_row(self, values: Array) -> Array:
        return np.where(self._index < 0, 0.0, values[..., self._index])

    def left_out_means(self, quantity: Callable[[Paths], Array]) -> Array:
        """By input row, the mean of a quantity with one unit left out. It is given by draw and unit."""

        def means(part: slice) -> Array:
            power = 1.0 if self._powers is None else self._powers[part, None]
            weights = np.exp(smooth_weights(-power * self._loglik(part), self._efficiency)[0])
            return (quantity(self._paths.take(part)) * weights.T).sum(axis=-2)

        parts = in_blocks(means, len(self._paths), self._draws.modes.size)
        return self._by_input_row(np.concatenate(list(parts), axis=-1))

    @cached_property
    def _densities(self) -> Densities:
        units = Units(len(self._paths), self._loglik, self._powers)
        return densities(units, self._draws.modes.size, self._efficiency)

    def _total(self, pointwise: Array) -> tuple[float, float]:
        return total_and_error(
            self._by_input_row(pointwise), self._counts, self._specification.observations.weight
        )

    def _criterion(self, name: str, pointwise: Array, k: Array | None, warnings: list[str]) -> Criterion:
        elpd, se = self._total(pointwise)
        p, is_listed = self._total(self._densities.mean)[0] - elpd, self._specification.observations.is_last
        k = None if k is None else self._by_input_row(k)[is_listed]
        return Criterion(name, elpd, se, p, self._by_input_row(pointwise)[is_listed], k, tuple(warnings))

    def _name_rows(self, is_chosen: Array) -> str:
        positions = np.flatnonzero(self._by_input_row(is_chosen))
        listed = ", ".join(map(str, positions[:8])) + ", ..." * (len(positions) > 8)
        return f"{len(positions)} row{'s' * (len(positions) > 1)} (at position {listed}, counting from 0)"

    def _refit_warnings(self, i: int, draws: Draws) -> list[str]:
        where = self._name_rows(np.arange(len(self._paths)) == i)
        problems = sampling_warnings(draws, self._specification.layout.names)
        return [f"In the refit without {where}: {text}" for text in problems]

    @cached_property
    def _bounding_units(self) -> dict[int, tuple[float, list[str]]]:
        """The elpd, by a refit, of each unit that alone keeps a threshold from lying later; and any warnings."""
        places = [] if self._draws.has_own_priors else self._specification.bounding_rows
        found = {}
        for i in np.flatnonzero(np.isin(self._rows.index[self._paths.last], places)).tolist():
            draws = self._without_one_unit(i)
            # Few of the refit's draws may allow the failure, so a ratio of evidences is the steadier.
            elpd = self._draws.log_marginal_likelihood - draws.log_marginal_likelihood
            if self._powers is not None or not np.isfinite(elpd):
                [elpd] = log_mean_exp(self._loglik(slice(i, i + 1), draws.flat))
                elpd = max(elpd, self._densities.left_out[i] - np.log(draws.modes.size))
            found[i] = float(elpd), self._refit_warnings(i, draws)
        return found

    def _with_bounding_units(self, pointwise: Array, alarm: Array) -> tuple[Array, Array, list[str]]:
        """Copies of some values and of the measure of their unreliability, made exact at `_bounding_units`."""
        pointwise, alarm = pointwise.copy(), alarm.copy()
        warnings: list[str] = []
        for i, (elpd, own) in self._bounding_units.items():
            pointwise[i], alarm[i], warnings = elpd, 0.0, warnings + own
        return pointwise, alarm, warnings

    @cached_property
    def waic(self) -> Criterion:
        density, variance, _, _ = self._densities
        variance = variance if self._powers is None else variance * self._powers
        pointwise, variance, warnings = self._with_bounding_units(density - variance, variance)
        if (variance > 0.4).any():
            warnings.append(
                f"WAIC is unreliable: the log-likelihood varies too much in {self._name_rows(variance > 0.4)}. Use LOO."
            )
        return self._criterion("WAIC", pointwise, None, warnings)

    @cached_property
    def loo(self) -> Criterion:
        pointwise, k, warnings = self._with_bounding_units(*self._densities[2:])
        if (is_high := ~(k <= self.k_limit)).any():
            warnings.append(
                f"LOO is unreliable: Pareto k is above {self.k_limit:.2g} in {self._name_rows(is_high)}, on "
                "which the fit leans heavily. Pass refit=True for exact values there."
            )
        return self._criterion("LOO", pointwise, k, warnings)

    @cached_property
    def refitted_loo(self) -> Criterion:
        """LOO with an exact refit, under the same priors, for each distinct unit whose Pareto k is high."""
        self._draws.require_prior("A refit")
        pointwise, k, warnings = self._with_bounding_units(*self._densities[2:])
        high = np.flatnonzero(~(k <= self.k_limit))
        with progress.bar(len(high), "refitting", len(high) > 3) as bar:
            for i in high.tolist():
                draws = self._without_one_unit(i)
                [pointwise[i]], k[i] = log_mean_exp(self._loglik(slice(i, i + 1), draws.flat)), 0.0
                warnings += self._refit_warnings(i, draws)
                bar.update()
        return self._criterion("LOO", pointwise, k, warnings)

    def _without_one_unit(self, i: int) -> Draws:
        places = self._rows.index[self._paths.take(slice(i, i + 1)).rows]
        removed = np.bincount(places[places >= 0], minlength=len(self._rows))
        counts = self._rows.count - (removed if self._powers is None else removed * self._powers[i])
        rows: Rows = self._rows.with_counts(counts).take(np.flatnonzero(counts > 1e-9 * self._rows.count))
        chains, draws = self._draws.modes.shape
        rng = np.random.default_rng([self._seed, i])
        if not len(rows) and not self._specification.external:
            values = self._specification.priors.draw(rng, chains * draws)[None]
            return replace(self._draws, values=values, log_marginal_likelihood=0.0)
        variant = self._specification.on_rows(rows)
        engine = "pymc" if self._draws.sampler.get("engine") == "pymc" else "auto"
        route = choice.Route(variant, None if variant.layout.groups else search(variant), engine)
        return route.draw(Sampling(draws, chains, progressbar=False), rng)
