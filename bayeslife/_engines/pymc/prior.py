"""A prior for one parameter: a PyMC distribution's name and arguments."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bayeslife._engines.pymc.replay import replay
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._priors.named_distribution import NamedDistribution
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.types import Array, Value

# What other libraries call PyMC's arguments.
_OTHER_NAMES = dict.fromkeys(["sd", "std", "stdev", "scale", "sdlog"], "sigma") | {
    "shape": "alpha",
    "rate": "beta",
}
_OTHER_NAMES |= dict.fromkeys(["mean", "loc", "meanlog"], "mu") | {"df": "nu", "min": "lower", "max": "upper"}

# The distributions whose support is not the range of PyMC's transform for them, each with its own, by its arguments.
MISSTATED_SUPPORTS: dict[str, Callable[[Mapping[str, float]], tuple[float, float]]] = {
    "LogitNormal": lambda _: (0.0, 1.0),
    "Wald": lambda arguments: (arguments.get("alpha", 0.0), np.inf),
}


class Prior(NamedDistribution):
    """A prior on a parameter as it is reported.

    Parameters
    ----------
    distribution : str
        The name of a proper, continuous PyMC distribution of one number, such as ``"LogNormal"``.
    **arguments : float
        Its arguments, as PyMC takes them. Where it reaches beyond the parameter's range it is cut off there.

    Examples
    --------
    >>> bl.Prior("LogNormal", mu=-1, sigma=1)
    LogNormal(mu=-1, sigma=1)
    """

    def __init__(self, distribution: str, **arguments: float) -> None:
        if not isinstance(distribution, str):
            raise ModelError(
                f"Give a prior's distribution by its name, such as 'LogNormal', not {distribution!r}."
            )
        try:
            super().__init__(distribution, **arguments)
        except (TypeError, ValueError):
            raise ModelError(f"The arguments of the {distribution} prior must be single numbers.") from None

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

    @property
    def _argument_names(self) -> list[str]:
        """PyMC itself lets a name that it does not know pass, and so ignores a slip."""
        parameters = inspect.signature(self._pymc_class().dist).parameters.values()
        return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]

    def _dist(self) -> Value:
        pymc_class, known = self._pymc_class(), self._argument_names
        for name in (name for name in self.arguments if name not in known):
            near = _OTHER_NAMES.get(name)
            hint = f"Did you mean {near!r}?" if near in known else suggest(name, known)
            raise ModelError(
                f"PyMC does not accept the prior {self}: it has no argument {name!r}, only {', '.join(known)}. {hint}"
            )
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
        if self._is_built_in:
            return super()._support
        from pymc.distributions.transforms import _default_transform

        variable = self._dist()
        if self.distribution in MISSTATED_SUPPORTS:
            return MISSTATED_SUPPORTS[self.distribution](self.arguments)
        transform = _default_transform(variable.owner.op, variable)
        if transform is None:
            return -np.inf, np.inf
        ends = [transform.backward(np.float64(end), *variable.owner.inputs) for end in (-1e3, 1e3)]
        with np.errstate(all="ignore"):
            low, high = sorted(float(replay(NUMPY, end, {})) for end in ends)
        return (-np.inf if low == -1e3 else low), (np.inf if high == 1e3 else high)

    def _logp(self, xp: Ops, x: Value) -> Value:
        if self._is_built_in:
            return super()._logp(xp, x)
        logp, value = self._graph
        try:
            return replay(xp, logp, {value: x})
        except ValueError as error:
            raise ModelError(f"The prior {self} cannot be used: {error}.") from None

    @cached_property
    def _log_cdf(self) -> tuple[Value, Value] | None:
        """PyMC's log CDF and its input, if it has one."""
        import pymc as pm
        import pytensor.tensor as pt

        value = pt.dscalar()
        try:
            return pm.logcdf(self._dist(), value), value
        except NotImplementedError:
            return None

    def _cdf(self, x: float) -> float:
        if self._log_cdf is not None:
            log_cdf, value = self._log_cdf
            return float(np.exp(log_cdf.eval({value: np.float64(x)}, mode="FAST_COMPILE")))
        # Panels that end at quantiles find the mass, however narrow it is.
        breaks = np.quantile(self._draw(np.random.default_rng(0), 1000), np.linspace(0, 1, 21))
        edges = np.r_[self._support[0], breaks[breaks < x], x]
        with np.errstate(all="ignore"):
            parts = scipy.integrate.tanhsinh(
                lambda t: np.nan_to_num(np.exp(self._logp(NUMPY, t))), edges[:-1], edges[1:]
            )
        return float(parts.integral.sum())

    def _draw(self, rng: np.random.Generator, n: int) -> Array:
        if self._is_built_in:
            return super()._draw(rng, n)
        import pymc as pm
        from pymc.distributions.shape_utils import change_dist_size

        return pm.draw(change_dist_size(self._dist(), (n,)), random_seed=rng, mode="FAST_COMPILE")


def in_pymc(distribution: NamedDistribution) -> Prior:
    """Any distribution, a default one too, with its PyMC class."""
    return Prior(distribution.distribution, **distribution.arguments)


def known_arguments(distribution: str, arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    """The arguments without those that PyMC's distribution does not have."""
    prior = Prior(distribution, **arguments)
    return {k: v for k, v in prior.arguments.items() if prior._is_built_in or k in prior._argument_names}
