"""One run of nutpie's NUTS on a folded posterior."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from bayeslife._engines.native.density import NativeFunction
from bayeslife._engines.native.warp import expansion, fold
from bayeslife._search.mixture import Mixture
from bayeslife._support import stack
from bayeslife._support.errors import ModelError
from bayeslife._support.parallel import usable_cores
from bayeslife._support.types import Array, Value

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


@dataclasses.dataclass(frozen=True)
class _Address:
    address: int


def _nutpie_model(
    size: int, n_recorded: int, logp: int, record: int, state: Array, start: Callable[[int], Array]
) -> Any:
    """A nutpie model from the addresses of two compiled functions; it records one vector, ``"draw"``."""
    stack.arviz()
    from nutpie.compile_pymc import CompiledPyMCModel

    given = {
        "dims": {},
        "compiled_logp_func": _Address(logp),
        "compiled_expand_func": _Address(record),
        "initial_point_func": start,
        "user_data": state,
        "n_expanded": n_recorded,
        "shape_info": (["draw"], [slice(0, n_recorded)], [(n_recorded,)]),
        "_n_dim": size,
        "_shapes": {"draw": (n_recorded,)},
        "_coords": {},
    }
    return CompiledPyMCModel(
        **{field.name: given.get(field.name) for field in dataclasses.fields(CompiledPyMCModel)}
    )


def run_nuts(
    density: NativeFunction,
    mixture: Mixture,
    effort: Effort,
    draws: int,
    chains: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> Run:
    folded, record, size = fold(density, mixture), expansion(), density.size

    def start(seed: int) -> Array:
        """A random point about as far out as a posterior draw, moved in until the density there is sane."""
        points = np.random.default_rng(seed).standard_normal(size) * np.array(
            [[1.5], [1.0], [0.5], [0.1], [0.0]]
        )
        values = folded(points)[0]
        return points[np.argmax(values >= values[-1] - 10 * size)]

    model = _nutpie_model(
        size, size + len(mixture), folded.compiled.address, record.address, folded.state.numbers, start
    )
    import nutpie

    sampler = nutpie.sample(
        model,
        draws=draws * effort.thin,
        tune=effort.tune,
        chains=chains,
        cores=min(chains, usable_cores()),
        seed=int(rng.integers(2**63)),
        target_accept=effort.target_accept,
        # The coordinates are whitened, so a longer path means trouble that more steps would not cure.
        maxdepth=8,
        progress_bar=progressbar and folded.cost * effort.thin * draws * chains > 2e7,
        return_raw_trace=True,
        # Blocking, nutpie would answer Ctrl-C with the draws so far, as if they were all.
        blocking=False,
    )
    try:
        recorded, stats = sampler.wait().get_arrow_trace()
    except RuntimeError as error:
        raise ModelError(f"The sampler could not run on this posterior: {error}") from error
    except BaseException:
        sampler.cancel()
        raise

    def kept(batches: list[Value], name: str) -> Array:
        import pyarrow

        columns = (pyarrow.array(batch.column(name)) for batch in batches)
        flat = np.array(
            [(c.flatten() if hasattr(c, "flatten") else c).to_numpy(zero_copy_only=False) for c in columns]
        )
        return flat.reshape(chains, effort.tune + draws * effort.thin, -1)[:, effort.tune :].reshape(
            chains, draws, effort.thin, -1
        )

    vectors = kept(recorded, "draw")[:, :, -1]
    statistics = {new: kept(stats, old)[:, :, -1, 0] for old, new in _STATISTICS.items()}
    # A divergence counts even if its own draw is thinned away.
    statistics["diverging"] = kept(stats, "diverging").any(axis=(2, 3))
    u, probabilities = vectors[..., :size], softmax(vectors[..., size:], axis=-1)
    modes = np.minimum(
        (probabilities.cumsum(axis=-1) < rng.random((chains, draws, 1))).sum(axis=-1), len(mixture) - 1
    )
    return Run(mixture, u, probabilities, modes, mixture.unfold(u, modes), statistics)
