"""A prior for one parameter: a PyMC distribution's name and arguments."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayeslife._engines.pymc.replay import replay
from bayeslife._maths.ops import LOG_SQRT_2PI, NUMPY, Ops
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.types import Array, Value


def _student_t(xp: Ops, x: Value, nu: float, mu: float, sigma: float) -> Value:
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(sigma * math.sqrt(nu * math.pi))
    return constant - (nu + 1) / 2 * xp.log1p(((x - mu) / sigma) ** 2 / nu)


def _normal(xp: Ops, x: Value, mu: float, sigma: float) -> Value:
    return -0.5 * ((x - mu) / sigma) ** 2 - (math.log(sigma) + LOG_SQRT_2PI)


# The default priors' distributions, written out so that an ordinary fit need not import PyMC.
# Each has its arguments, its lower bound, its log density and its random draws.
_BUILT_IN: dict[str, tuple[set[str], float, Callable[..., Value], Callable[..., Array]]] = {
    "Normal": ({"mu", "sigma"}, -np.inf, _normal, lambda rng, n, mu, sigma: rng.normal(mu, sigma, n)),
    "StudentT": (
        {"nu", "mu", "sigma"},
        -np.inf,
        _student_t,
        lambda rng, n, nu, mu, sigma: mu + sigma * rng.standard_t(nu, n),
    ),
    "HalfNormal": (
        {"sigma"},
        0.0,
        lambda xp, x, sigma: math.log(2) + _normal(xp, x, 0, sigma),
        lambda rng, n, sigma: abs(rng.normal(0, sigma, n)),
    ),
    "Logistic": (
        {"mu", "s"},
        -np.inf,
        lambda xp, x, mu, s: -xp.softplus((x - mu) / s) - xp.softplus((mu - x) / s) - math.log(s),
        lambda rng, n, mu, s: rng.logistic(mu, s, n),
    ),
}


class Prior:
    """A prior on a parameter as it is reported.

    Parameters
    ----------
    distribution : str
        The name of a proper, continuous PyMC distribution of one number, such as ``"LogNormal"``.
    **arguments : float
        Its arguments, as PyMC takes them. Where it reaches beyond the parameter's range it is cut off there.

    Examples
    --------
    >>> Prior("LogNormal", mu=-1, sigma=1)
    LogNormal(mu=-1, sigma=1)
    """

    def __init__(self, distribution: str, **arguments: float) -> None:
        if not isinstance(distribution, str):
            raise ModelError(
                f"Give a prior's distribution by its name, such as 'LogNormal', not {distribution!r}."
            )
        try:
            self.distribution, self.arguments = distribution, {k: float(v) for k, v in arguments.items()}
        except (TypeError, ValueError):
            raise ModelError(f"The arguments of the {distribution} prior must be single numbers.") from None

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{k}={v:.4g}' for k, v in self.arguments.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and (self.distribution, self.arguments) == (
            other.distribution,
            other.arguments,
        )

    def __hash__(self) -> int:
        return hash((self.distribution, frozenset(self.arguments.items())))

    def __getstate__(self) -> dict[str, Any]:
        return {"distribution": self.distribution, "arguments": self.arguments}

    @property
    def _built_in(self) -> tuple[set[str], float, Callable[..., Value], Callable[..., Array]] | None:
        entry = _BUILT_IN.get(self.distribution)
        is_valid = all(np.isfinite(v) and (v > 0 or k == "mu") for k, v in self.arguments.items())
        return entry if entry and is_valid and entry[0] == self.arguments.keys() else None

    def _pymc_class(self) -> Any:
        import pymc as pm

        classes = {n: c for n, c in vars(pm).items() if isinstance(c, type) and hasattr(c, "dist")}
        known = {n: c for n, c in classes.items() if not issubclass(c, pm.Discrete)}
        if self.distribution in ("Flat", "HalfFlat"):
            raise ModelError("A prior must be proper, or there is no marginal likelihood. Use a wide Normal.")
        if self.distribution not in known:
            raise ModelError(
                f"PyMC has no continuous distribution {self.distribution!r}. {suggest(self.distribution, known)}"
            )
        return known[self.distribution]

    def _dist(self) -> Value:
        pymc_class = self._pymc_class()
        try:
            return pymc_class.dist(**{k: np.float64(v) for k, v in self.arguments.items()})
        except (TypeError, ValueError) as error:
            raise ModelError(f"PyMC does not accept the prior {self}: {error}") from None

    @cached_property
    def _graph(self) -> tuple[Value, Value]:
        """PyMC's log density, and the value that it is a function of."""
        import pymc as pm
        import pytensor.tensor as pt

        value = pt.dscalar()
        return pm.logp(self._dist(), value), value

    @cached_property
    def _support(self) -> tuple[float, float]:
        if self._built_in:
            return self._built_in[1], np.inf
        from pymc.distributions.transforms import _default_transform

        variable = self._dist()
        transform = _default_transform(variable.owner.op, variable)
        if transform is None:
            return -np.inf, np.inf
        ends = [transform.backward(np.float64(end), *variable.owner.inputs) for end in (-1e3, 1e3)]
        with np.errstate(all="ignore"):
            low, high = sorted(float(replay(NUMPY, end, {})) for end in ends)
        return (-np.inf if low == -1e3 else low), (np.inf if high == 1e3 else high)

    def _logp(self, xp: Ops, x: Value) -> Value:
        if self._built_in:
            return self._built_in[2](xp, x, **self.arguments)
        logp, value = self._graph
        try:
            return replay(xp, logp, {value: x})
        except ValueError as error:
            raise ModelError(f"The prior {self} cannot be used: {error}.") from None

    def _draw(self, rng: np.random.Generator, n: int) -> Array:
        if self._built_in:
            return self._built_in[3](rng, n, **self.arguments)
        import pymc as pm
        from pymc.distributions.shape_utils import change_dist_size

        return pm.draw(change_dist_size(self._dist(), (n,)), random_seed=rng, mode="FAST_COMPILE")
