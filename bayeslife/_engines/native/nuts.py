"""One run of nutpie's NUTS on a folded posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from bayeslife._engines.native.density import NativeFunction
from bayeslife._engines.native.handover import Handover
from bayeslife._engines.native.warp import fold, is_followed
from bayeslife._search.mixture import Mixture
from bayeslife._support.errors import ModelError
from bayeslife._support.parallel import usable_cores
from bayeslife._support.types import Array, Value

# Seconds.
_REPORT_EVERY = 0.25
_LEAST_REST = 1e-7
# nutpie's statistics under the names that ArviZ knows them by.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Effort:
    """How carefully a run samples. It keeps every `thin`-th draw."""

    target_accept: float
    tune: int
    thin: int


@dataclass(frozen=True, eq=False)
class Run:
    """Arrays by chain and draw: folded points, each mode's probability there, the mode drawn, and the point."""

    mixture: Mixture
    folded: Array
    probabilities: Array
    modes: Array
    points: Array
    statistics: dict[str, Array]
    # Why a slower way into nutpie was taken, if the quick one failed.
    fallback: str | None

    @property
    def weights(self) -> Array:
        """Each mode's mass, relative to that of all the modes followed."""
        followed = self.probabilities[..., is_followed(self.mixture)].sum(axis=-1, keepdims=True)
        return (self.probabilities / np.maximum(followed, 1e-12)).mean(axis=(0, 1))

    def pooled(self, others: Sequence["Run"]) -> "Run":
        """As many draws as this run has, spread evenly over it and some more runs on the same mixture."""

        def grouped(arrays: list[Array]) -> Array:
            return np.concatenate(arrays, axis=1).reshape(*self.modes.shape, len(runs), *arrays[0].shape[2:])

        runs = [self, *others]
        statistics = {name: grouped([run.statistics[name] for run in runs]) for name in self.statistics}
        names = ("folded", "probabilities", "modes", "points")
        arrays: dict[str, Any] = {
            name: grouped([getattr(run, name) for run in runs])[:, :, -1] for name in names
        }
        return replace(self, **arrays, statistics=_thinned(statistics))


def _thinned(statistics: dict[str, Array]) -> dict[str, Array]:
    """The last of each group on the third axis. A divergence counts even if its own draw is thinned away."""
    return {name: x.any(axis=2) if name == "diverging" else x[:, :, -1] for name, x in statistics.items()}


def _check_folding(folded: NativeFunction, density: NativeFunction, mixture: Mixture) -> None:
    u = np.outer([0.0, 0.3], np.cos(np.arange(density.size)))
    expected = np.logaddexp.reduce(mixture.terms(density, u)[:, is_followed(mixture)], axis=1)
    if not np.allclose(folded(u)[0], expected, rtol=1e-7, atol=1e-4):
        raise ArithmeticError("The compiled folding of the modes disagrees with NumPy's.")


def _trace(
    handover: Handover, settings: dict[str, Any], report: Callable[[float], None]
) -> tuple[Any, str | None]:
    """nutpie's draws and statistics, and why the quick way in failed if it did."""
    sampler, failure = handover.launch(**settings)
    total = settings["chains"] * (settings["tune"] + settings["draws"])
    try:
        while True:
            try:
                return sampler.wait(timeout=_REPORT_EVERY).get_arrow_trace(), failure
            except TimeoutError:
                report(handover.n_drawn / total)
    except RuntimeError as error:
        raise ModelError(f"The sampler could not run on this posterior: {error}") from error
    except BaseException:
        sampler.cancel()
        raise


def _parts(density: NativeFunction, mixture: Mixture, u: Array, lp: Array) -> Array:
    """Each mode's term less the sampler's own log density. The heaviest is what the others leave of that."""
    parts, heaviest = np.full((len(u), len(mixture)), -np.inf), mixture.weights.argmax()
    for k in np.flatnonzero(np.arange(len(mixture)) != heaviest).tolist():
        parts[:, k] = mixture.term(density, u, k) - lp
    rest = 1 - np.exp(parts[:, is_followed(mixture)]).sum(axis=1)
    # A rest that rounding could have made is none.
    parts[rest > _LEAST_REST, heaviest] = np.log(rest[rest > _LEAST_REST])
    return parts


def run_nuts(
    density: NativeFunction,
    mixture: Mixture,
    effort: Effort,
    draws: int,
    chains: int,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> Run:
    """`report` is told now and then what share of the run is done."""
    folded, size = fold(density, mixture), density.size
    _check_folding(folded, density, mixture)

    def start(seed: int) -> Array:
        """A random point about as far out as a posterior draw, moved in until the density there is sane."""
        points = np.outer([1.5, 1.0, 0.5, 0.1, 0.0], np.random.default_rng(seed).standard_normal(size))
        values = folded(points)[0]
        return points[np.argmax(values >= values[-1] - 10 * size)]

    settings = {
        "draws": draws * effort.thin,
        "tune": effort.tune,
        "chains": chains,
        "cores": min(chains, usable_cores()),
        "seed": int(rng.integers(2**63)),
        "target_accept": effort.target_accept,
        # The coordinates are whitened, so a longer path means trouble that more steps would not cure.
        "maxdepth": 8,
    }
    (recorded, stats), failure = _trace(Handover(folded, start), settings, report)

    def kept(batches: list[Value], name: str) -> Array:
        import pyarrow

        columns = (pyarrow.array(batch.column(name)) for batch in batches)
        flat = np.array(
            [(c.flatten() if hasattr(c, "flatten") else c).to_numpy(zero_copy_only=False) for c in columns]
        )
        return flat.reshape(chains, effort.tune + draws * effort.thin, -1)[:, effort.tune :].reshape(
            chains, draws, effort.thin, -1
        )

    u = kept(recorded, "draw")[:, :, -1]
    statistics = _thinned({new: kept(stats, old)[..., 0] for old, new in _STATISTICS.items()})
    parts = _parts(density, mixture, u.reshape(-1, size), statistics["lp"].ravel())
    probabilities = softmax(parts.reshape(chains, draws, -1), axis=-1)
    modes = np.minimum(
        (probabilities.cumsum(axis=-1) < rng.random((chains, draws, 1))).sum(axis=-1), len(mixture) - 1
    )
    return Run(mixture, u, probabilities, modes, mixture.unfold(u, modes), statistics, failure)
