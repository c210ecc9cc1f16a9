"""What an engine is asked, and what it must offer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayeslife._engines.draws import Draws
from bayeslife._search.density import Posterior
from bayeslife._search.modes import Modes
from bayeslife._support.errors import ModelError, suggest

METHODS, ENGINES = ("nuts", "laplace"), ("auto", "native", "pymc")


@dataclass(frozen=True)
class Sampling:
    """The arguments of `Model.sample`, checked."""

    draws: int = 1000
    chains: int = 4
    seed: int | np.random.Generator | None = None
    progressbar: bool = True
    method: str = "nuts"
    tune: int | None = None
    target_accept: float | None = None
    log_likelihood: bool | None = None
    engine: str = "auto"
    pymc: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for name, known in (("method", METHODS), ("engine", ENGINES)):
            if (value := getattr(self, name)) not in known:
                raise ModelError(f"There is no {name} {value!r}. {suggest(str(value), known)}")
        self._check_pymc()
        for name, least in (("draws", 8), ("chains", 1), ("tune", 20), ("seed", 0)):
            value = getattr(self, name)
            is_left_open = name in ("tune", "seed") and (
                value is None or isinstance(value, np.random.Generator)
            )
            if not is_left_open and not (isinstance(value, int | np.integer) and value >= least):
                raise ModelError(f"{name} must be a whole number from {least}, not {value!r}.")
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ModelError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")

    def _check_pymc(self) -> None:
        if self.pymc is not None and not isinstance(self.pymc, Mapping):
            raise ModelError(f"pymc must be a dict of arguments for pm.sample, not {self.pymc!r}.")
        if self.pymc and self.engine == "native":
            raise ModelError("pymc= holds arguments for pm.sample, which engine='native' does not call.")
        if self.asks_for_pymc and self.method == "laplace":
            raise ModelError("method='laplace' runs no sampler, so it takes neither engine='pymc' nor pymc=.")

    @property
    def asks_for_pymc(self) -> bool:
        return self.engine == "pymc" or bool(self.pymc)

    def drawn_seed(self) -> int:
        """The seed, or a fresh one, so that every fit can be repeated."""
        is_given = isinstance(self.seed, int | np.integer)
        return int(self.seed if is_given else np.random.default_rng(self.seed).integers(2**31))  # type: ignore[arg-type]


class Engine(NamedTuple):
    """A way to compute a posterior's density, and to draw from it once its modes are known."""

    name: str
    form: type[Posterior]
    # Its last argument announces each stage of the work.
    sample: Callable[[Modes, Sampling, np.random.Generator, Callable[[str], None]], Draws]
