"""What an engine is asked, and what it must offer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bayeslife._engines.draws import Draws
from bayeslife._optimisation.peaks import Peaks
from bayeslife._posterior.density import Posterior
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.streams import LIMITS, whole_number

METHODS, ENGINES = ("nuts", "laplace"), ("auto", "native", "pymc")
FEWEST_DRAWS = 8
_MOST_VALUES = 250_000_000
_SHARED = {"random_seed": "seed"} | {
    n: n for n in ("draws", "chains", "tune", "target_accept", "progressbar")
}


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
        self._take_from_pymc()
        whole_number("draws", self.draws, FEWEST_DRAWS)
        whole_number("chains", self.chains, 1)
        if self.tune is not None:
            whole_number("tune", self.tune, 20)
        if not (self.seed is None or isinstance(self.seed, np.random.Generator)):
            whole_number("seed", self.seed, 0)
        for name in ("draws", "tune"):
            if (total := int(self.chains) * int(getattr(self, name) or 0)) > LIMITS["draws"]:
                raise ModelError(f"chains times {name} can be at most {LIMITS['draws']:,}, not {total:,}.")
        accept = self.target_accept
        if accept is not None and not (isinstance(accept, Real) and 0 < float(accept) < 1):
            raise ModelError(f"target_accept must be a number between 0 and 1, not {accept!r}.")

    def check_size(self, n_parameters: int) -> None:
        """Refuse a run that would not fit in memory, where nutpie would end the whole process."""
        total = int(self.chains) * (int(self.draws) + int(self.tune or 0)) * n_parameters
        if total > _MOST_VALUES:
            raise ModelError(
                f"These chains, draws and tune make {total:,} values of the {n_parameters:,} parameters, and the "
                f"limit is {_MOST_VALUES:,}. Ask for fewer."
            )

    def _check_pymc(self) -> None:
        if self.pymc is not None and not isinstance(self.pymc, Mapping):
            raise ModelError(f"pymc must be a dict of arguments for pm.sample, not {self.pymc!r}.")
        if self.pymc and self.engine == "native":
            raise ModelError("pymc= holds arguments for pm.sample, which engine='native' does not call.")
        if (self.pymc or self.engine == "pymc") and self.method == "laplace":
            raise ModelError("method='laplace' runs no sampler, so it takes neither engine='pymc' nor pymc=.")
        for name in {"model", "return_inferencedata", "var_names"} & set(self.pymc or ()):
            raise ModelError(
                f"pymc= cannot set {name}. Call pm.sample on model.to_pymc() yourself, then model.from_pymc."
            )

    def _take_from_pymc(self) -> None:
        """Arguments of ``pm.sample`` that are ours too become ours."""
        if self.pymc:
            ours = {name: value for name, value in self.pymc.items() if name in _SHARED}
            rest = {name: value for name, value in self.pymc.items() if name not in _SHARED}
            for name, value in (ours | {"engine": "pymc", "pymc": rest}).items():
                object.__setattr__(self, _SHARED.get(name, name), value)

    def drawn_seed(self) -> int:
        """The seed, or a fresh one, so that every fit can be repeated."""
        is_given = isinstance(self.seed, int | np.integer)
        return int(self.seed if is_given else np.random.default_rng(self.seed).integers(2**31))  # type: ignore[arg-type]


class Engine(NamedTuple):
    """A way to compute a posterior's density, and to draw from it once its peaks are known."""

    name: str
    form: type[Posterior]
    # Its last argument announces each stage of the work.
    sample: Callable[[Peaks, Sampling, np.random.Generator, Callable[..., None]], Draws]
