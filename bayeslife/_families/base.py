"""What a family declares, and what is derived for it when it does not."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np

from bayeslife._families import numerics
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._observations.observations import Observations
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.types import Array, Value

if TYPE_CHECKING:
    import pandas as pd

    from bayeslife._distribution.frozen import Distribution

Role = Literal[
    "scale", "rate", "log_scale", "log_hazard",
    "positive", "exponent", "inverse_exponent", "real", "time", "probability", "threshold",
    "log_ratio", "known", "exposure", "correlation",
]  # fmt: skip
# What a formula multiplies. A spline's may be "normal", and "location" is any other effect of moving that parameter.
Effect = Literal["time", "hazard", "odds", "normal", "location"]


@dataclass(frozen=True)
class Parameter:
    """A family's parameter.

    Parameters
    ----------
    name : str
        The name in results, in ``priors`` and in ``fixed``.
    role : str, default "positive"
        Its range, and how it follows the unit of time. A formula acts on the family's one ``"scale"``,
        ``"rate"`` or ``"log_scale"`` (or ``"log_hazard"``, for proportional hazards). ``"positive"``,
        ``"real"`` and ``"probability"`` have no unit. An ``"exponent"`` is a positive power of
        ``t / scale``, like the Weibull shape, and an ``"inverse_exponent"`` its reciprocal. A ``"time"`` is
        any real number that stretches with the scale; a ``"threshold"`` is an age before the first failure.
    starts : tuple of float, optional
        Values that the search for the optimum starts from.
    spread : float, default 1.5
        For a parameter without a unit, the default prior's standard deviation on the log scale.
    """

    name: str
    role: Role = "positive"
    _: KW_ONLY
    starts: tuple[float, ...] = ()
    spread: float = 1.5
    # The largest log value that the search goes to; beyond it a formula's rounding errors take over.
    _reach: float = field(default=16.0, repr=False)
    # The power of it that the spread of log lifetimes roughly follows; an exponent need not say.
    _widens: float = field(default=0.0, repr=False)
    # Whether it is a growth rate times the scale, as the Gompertz shape is. Priors and summaries use the rate.
    _is_growth: bool = field(default=False, repr=False)
    # Whether it is a step of a curve. A family's steps share one unknown prior scale, times their `spread`.
    _is_smoothed: bool = field(default=False, repr=False)
    # For a mixture's share: which one it is, from 1, and the number of parts. The last part takes the rest.
    _share: tuple[int, int] | None = field(default=None, repr=False)
    # A location is plain where a log ratio takes the main formula in its place.
    _is_plain: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if self.role not in get_args(Role):
            raise ModelError(f"{self.role!r} is not a parameter's role. {suggest(self.role, get_args(Role))}")

    @property
    def is_location(self) -> bool:
        """Whether it sets how long lives are."""
        return self._sets_pace or self.role == "log_hazard"

    @property
    def _sets_pace(self) -> bool:
        """Whether changing it multiplies time."""
        return self.role in ("scale", "rate", "log_scale")

    @property
    def _takes_formula(self) -> bool:
        """Whether the main formula acts on it."""
        return self.role == "log_ratio" or (self.is_location and not self._is_plain)

    @property
    def _is_derived(self) -> bool:
        """Whether its value on a row follows from the data and the other parameters."""
        return self.role in ("known", "exposure")

    def allows(self, value: Value) -> Value:
        """Whether a value lies in the parameter's range."""
        if self.role == "probability":
            return (value >= 0) & (value < 1)
        if self.role == "threshold":
            return (value >= 0) & (value < np.inf)
        if self.role == "correlation":
            return (value > -1) & (value < 1)
        return (value > (0 if self.requirement == "positive" else -np.inf)) & (value < np.inf)

    @property
    def requirement(self) -> str:
        """The range, in words."""
        if self.role in ("log_scale", "log_hazard", "real", "time", "log_ratio") or self._is_derived:
            return "finite"
        if self.role == "correlation":
            return "between -1 and 1"
        return {"probability": "at least 0 and below 1", "threshold": "at least 0"}.get(self.role, "positive")


class Part(NamedTuple):
    """One of the families that a family is made of, and its share of some values given by parameter."""

    label: str
    family: "Family"
    values: Sequence[Any]

    @property
    def prefix(self) -> str:
        """What its parameters' names start with in the whole."""
        return self.label and f"{self.label}:"


class Family:
    """A family of lifetime distributions. Subclass it to add your own.

    A subclass sets `name` and `parameters`, and defines `logpdf` and at least one of `logsf` and `logcdf`.
    Each takes ``xp``, a namespace of operations such as ``xp.log`` and ``xp.where``, then a time ``t > 0``,
    then the parameters in order. The one formula serves NumPy, PyTensor and the sampler. What is left out is
    derived numerically.

    Calling a family with its parameters gives a numeric distribution; `dist` gives the PyMC variable.
    """

    name: str
    parameters: tuple[Parameter, ...]
    # Whether the log-likelihood has at most one maximum under censoring, so that one start will do.
    _unimodal = False
    # Whether summaries also show sigma = 1 / shape.
    _log_linear = False
    # Whether it has `log_hazard`, which keeps its digits however small the survival is.
    _has_hazard = False
    # Whether the extra parameters of a generated family have no single value at which it is its base.
    _is_ambiguous = False

    def logpdf(self, xp: Ops, t: Value, *params: Any, **_: Any) -> Value:
        """The log density."""
        raise ModelError(f"The family {self.name!r} must define logpdf.")

    def logsf(self, xp: Ops, t: Value, *params: Any, **_: Any) -> Value:
        """The log survival function."""
        if type(self).logcdf is Family.logcdf:
            raise ModelError(f"The family {self.name!r} must define logsf or logcdf.")
        return xp.log1mexp(xp.minimum(self.logcdf(xp, t, *params), -1e-300))

    def logcdf(self, xp: Ops, t: Value, *params: Any, **_: Any) -> Value:
        """The log distribution function."""
        return xp.log1mexp(xp.minimum(self.logsf(xp, t, *params), -1e-300))

    def quantile(self, xp: Ops, logp: Value, logq: Value, *params: Any, **_: Any) -> Value:
        """The time with log CDF `logp` and log survival `logq`; one of them always holds all the digits."""
        if not xp.numeric:
            raise NotImplementedError(f"The quantile of {self.name} has no closed form.")
        log_scale, unit = self._at_unit_scale(params)
        return np.exp(log_scale + numerics.log_quantile(self, logp, logq, unit))

    def random(self, rng: np.random.Generator, size: tuple[int, ...], *params: Any, **_: Any) -> Array:
        """Random lifetimes."""
        logq = -rng.standard_exponential(size)
        return self.quantile(NUMPY, NUMPY.log1mexp(logq), logq, *params)

    def tail_index(self, *params: Any, **_: Any) -> Value:
        """The order from which moments are infinite: infinity if all exist, 0 if some units never fail."""
        return numerics.tail_index(self, self._at_unit_scale(params)[1])

    def moment(self, order: float, *params: Any, **_: Any) -> Value:
        """The mean of ``T ** order``. It is only read for positive orders below `tail_index`."""
        log_scale, unit = self._at_unit_scale(params)
        return np.exp(order * log_scale) * numerics.moment(self, order, unit)

    def starts(self, p: Array, t: Array) -> list[tuple[float, ...]]:
        """Starting points beyond the parameters' own, given rough quantiles `t` at probabilities `p`."""
        return []

    def __call__(self, **params: Value) -> "Distribution":
        """The numeric distribution at these parameters, which may be arrays."""
        from bayeslife._distribution.frozen import Distribution

        return Distribution(self, params)

    def dist(self, **arguments: Value) -> Value:
        """The unnamed PyMC variable; takes the parameters and PyMC's ``shape`` or ``size``.

        Where the family has a parameter called ``shape``, give the variable's dimensions as ``size``.
        """
        from bayeslife._engines.pymc.distributions import pymc_class

        return pymc_class(self).dist(**arguments)

    @property
    def _names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def _ordered(self, params: dict[str, Value]) -> list[Value]:
        """Parameters given by name, in the family's order."""
        for name in params.keys() - set(self._names):
            raise ModelError(f"{self.name} has no parameter {name!r}. {suggest(name, self._names)}")
        if missing := [name for name in self._names if name not in params]:
            raise ModelError(f"{self.name} needs a value for {', '.join(missing)}.")
        values, taken = [params[name] for name in self._names], 0.0
        for parameter, value in zip(self.parameters, values, strict=True):
            if parameter._share and isinstance(value, int | float | list | tuple | np.ndarray):
                taken = taken * (parameter._share[0] > 1) + np.asarray(value)
                if parameter._share[0] > 1 and np.any(taken >= 1):
                    raise ModelError(
                        "A mixture's shares must sum to less than 1: the last part takes the rest."
                    )
        return values

    def _log_hazard(self, xp: Ops, t: Value, params: Sequence[Value]) -> Value:
        return self.logpdf(xp, t, *params) - self.logsf(xp, t, *params)

    def _log_between(self, xp: Ops, lower: Value, upper: Value, params: Sequence[Value]) -> Value:
        """log P(lower < T <= upper), from whichever tail holds the digits."""
        failed, alive = self.logcdf(xp, upper, *params), self.logsf(xp, lower, *params)
        is_early = failed < alive
        larger = xp.where(is_early, failed, alive)
        smaller = xp.where(is_early, self.logcdf(xp, lower, *params), self.logsf(xp, upper, *params))
        return larger + xp.log1mexp(xp.clip(smaller - xp.maximum(larger, -1e308), -800.0, -1e-300))

    def _parts(self, values: Sequence[Any]) -> list[Part]:
        """The families, each with a scale of its own, that this one is made of; by default itself alone."""
        return [Part("", self, values)]

    def _layers(self) -> list["Family"]:
        """The family and the bases that it is generated from, outermost first."""
        return [self]

    def _unmodified(self, values: Sequence[Any]) -> tuple["Family", Sequence[Any]]:
        """The family without its threshold and cure fraction, and its share of values given by parameter."""
        return self, values

    def _origins(self) -> tuple[str, ...]:
        """The labels of the sub-populations or causes that a failure may come from; none if there is one."""
        return ()

    def _log_shares(self, lower: Array, upper: Array, params: Sequence[Array]) -> list[Array]:
        """The log chance of each of the `_origins`, for a life that ends in ``(lower, upper]`` or at both."""
        raise NotImplementedError

    def _threshold_limit(self, name: str, observations: Observations) -> float:
        """The age that the named threshold must lie below."""
        rows = observations.failed & (observations.count > 0)
        return float(observations.upper[rows].min() if rows.any() else observations.lower.max())

    def _modes(self) -> tuple[str, ...]:
        """The recorded causes of failure, which label its `_parts`; none if it does not tell causes apart."""
        return ()

    def _keeping(self, modes: Sequence[str]) -> "Family":
        """The family with only some of its `_origins`."""
        return self

    def _log_subdensity(self, xp: Ops, t: Value, mode: int, params: Sequence[Value]) -> Value:
        """The log density of failing at `t` by one of its `_modes`."""
        return self.logpdf(xp, t, *params)

    def _log_incidence(
        self, xp: Ops, lower: Value | None, upper: Value, mode: int, params: Sequence[Value]
    ) -> Value:
        """The log chance of failing in ``(lower, upper]`` by one of its `_modes`; no `lower` is age 0."""
        raise NotImplementedError

    def _support_start(self, xp: Any, params: Sequence[Value]) -> Value:
        """The age before which nothing fails."""
        return sum((v for p, v in zip(self.parameters, params, strict=True) if p.role == "threshold"), 0.0)

    @property
    def _effect(self) -> Effect:
        """What the main formula multiplies."""
        return "location" if any(p.role == "log_hazard" for p in self.parameters) else "time"

    @property
    def _is_scalable(self) -> bool:
        """Whether a change of scale only stretches time, so that the hazard keeps its shape."""
        return not any(p.role == "log_hazard" or p._is_derived for p in self.parameters)

    def _around_core(self, change: Callable[["Family"], "Family"]) -> "Family":
        """The family with a change made inside any threshold, cure fraction and failure modes."""
        return change(self)

    def _times_ratio(
        self, xp: Ops, effect: Effect, log_ratio: Value, params: Sequence[Value]
    ) -> Sequence[Value] | None:
        """The parameters at which the hazard or the odds are this many times larger, if there are any."""
        return None

    def _without_ratios(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        """Parameters of the same distribution, with each log ratio 0 where the others can take it up."""
        return params

    def _known(self, covariates: "pd.DataFrame") -> dict[str, Array]:
        """The values, by name, of its parameters with the role "known"."""
        return {}

    def _net(self) -> "Family":
        """The family without any background hazard. Its parameters come first in the whole."""
        return self

    def _bends(self) -> Array:
        """Log times between which the hazard can turn, however few units fail there."""
        return np.zeros(0)

    def _steps(self, xp: Ops, params: Sequence[Value]) -> Sequence[Value]:
        """The ages at which the hazard jumps, in rising order; none after a threshold."""
        return ()

    def _kinks(self, params: Sequence[Value]) -> list[Value]:
        """Ages at which the hazard jumps or is not smooth, so that an integral is quicker cut there."""
        return list(np.exp(self._bends()))

    def _for_data(self, observations: Observations) -> "Family":
        """The family with whatever it takes from the data, such as a spline's knots, filled in."""
        return self

    def _submodels(self) -> Sequence[tuple["Family", dict[str, float]]]:
        """Each family that this one becomes at given values of its extra parameters."""
        return ()

    def _contains(self, other: "Family") -> bool:
        """Whether another family is this one under a restriction that `_submodels` cannot list."""
        return False

    def _unseen(self, first: float, last: float) -> str:
        """In words, the ages outside these two that have a parameter of their own, if there are any."""
        return ""

    def _definition(self) -> str:
        """The family's formula, in words."""
        return inspect.cleandoc(type(self).__doc__ or "")

    def _recipe(self) -> dict[str, Any]:
        """Plain data that identify the family; a saved fit is rebuilt from them."""
        return {"name": self.name}

    def _at_unit_scale(self, params: Sequence[Value]) -> tuple[Value, Sequence[Value]]:
        """The log scale, and the parameters at scale 1, which a regression's rows have in common."""
        roles = [parameter.role for parameter in self.parameters]
        locations = [i for i, parameter in enumerate(self.parameters) if parameter.is_location]
        if len(locations) != 1 or {"threshold", "time"} & set(roles) or not self._is_scalable:
            return 0.0, params
        [i] = locations
        unit = [*params[:i], 0.0 if roles[i] == "log_scale" else 1.0, *params[i + 1 :]]
        if roles[i] == "log_scale":
            return params[i], unit
        return np.log(params[i]) * (1 if roles[i] == "scale" else -1), unit

    def __repr__(self) -> str:
        return f"<family {self.name}({', '.join(self._names)})>"


class HazardFamily(Family):
    """A family given by its log hazard and log cumulative hazard."""

    _has_hazard = True

    def log_hazard(self, xp: Ops, t: Value, *params: Any, **_: Any) -> Value:
        raise NotImplementedError

    def log_cumulative_hazard(self, xp: Ops, t: Value, *params: Any, **_: Any) -> Value:
        raise NotImplementedError

    def logpdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return self.log_hazard(xp, t, *params) + self.logsf(xp, t, *params)

    def logsf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return -xp.exp(self.log_cumulative_hazard(xp, t, *params))

    def logcdf(self, xp: Ops, t: Value, *params: Value) -> Value:
        return xp.log1mexp_neg_exp(self.log_cumulative_hazard(xp, t, *params))

    def tail_index(self, *params: Value) -> Value:
        return np.inf

    def _log_hazard(self, xp: Ops, t: Value, params: Sequence[Value]) -> Value:
        return self.log_hazard(xp, t, *params)


def log_ratio(xp: Ops, t: Value, scale: Value) -> Value:
    """log(t / scale), safe from overflow."""
    return xp.log(t) - xp.log(scale)


SCALE = Parameter("scale", "scale")
EXPONENT = Parameter("shape", "exponent")
