"""Any family as a PyMC distribution."""

import inspect
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import Continuous, DistributionMeta, _support_point
from pymc.distributions.shape_utils import maybe_resize
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob

from bayeslife._distribution.arguments import in_order
from bayeslife._engines.pymc.ops.random_ops import LifetimeRV, TypicalLifetime, class_name
from bayeslife._engines.pymc.ops.tensor import as_double, elementwise
from bayeslife._families.base import Family
from bayeslife._families.combinators.compound import Wrapper
from bayeslife._families.snapshot import snapshot
from bayeslife._families.spline import Spline
from bayeslife._maths.ops import Operation, Ops
from bayeslife._maths.trace import Trace
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Value

# Each function's value up to time 0, and at infinity.
_EDGES = {"logpdf": (-np.inf, -np.inf), "logcdf": (-np.inf, 0.0), "logsf": (0.0, -np.inf)}
# The keywords that PyMC itself takes.
_PYMC_KEYWORDS = {
    "shape", "size", "dims", "observed", "initval", "total_size", "transform", "default_transform",
    "rng", "name", "dtype", "return_next_rng",
}  # fmt: skip


@lru_cache(maxsize=256)
def _formula(family: Family, method: str) -> Operation:
    """One of the family's functions on tensors, at any time or probability."""

    def on_support(xp: Ops, t: Value, *params: Value) -> Value:
        before, after = _EDGES[method]
        value = getattr(family, method)(xp, xp.where((t > 0) & (t < np.inf), t, 1.0), *params)
        # A NaN from valid arguments comes of infinities that meet where the survival has underflowed.
        value = xp.where((t < np.inf) & (value <= np.inf), value, after)
        return xp.where(t > 0, value, xp.where(t <= 0, before, t))

    def quantile(xp: Ops, p: Value, *params: Value) -> Value:
        t = family.quantile(xp, xp.log(p), xp.log1p(-p), *params)
        return xp.where(p <= 0, family._support_start(xp, params), xp.where(p >= 1, np.inf, t))

    formula = quantile if method == "quantile" else on_support
    return elementwise(formula, 1 + len(family.parameters), f"{class_name(family)}_{method}")


def _checked(family: Family, method: str, value: Value, params: Sequence[Value]) -> Value:
    params = [as_double(param) for param in params]
    result, check = _formula(family, method)(value, *params), check_parameters
    if method == "quantile":
        result, check = check_icdf_value(result, value), check_icdf_parameters
    for parameter, param in zip(family.parameters, params, strict=True):
        result = check(
            result, parameter.allows(param), msg=f"{parameter.name} must be {parameter.requirement}"
        )
    return result


def _register(dispatcher: Value, method: str) -> None:
    @dispatcher.register(LifetimeRV)
    def _(op: LifetimeRV, value: Value, rng: Value, size: Value, *params: Value, **_: Value) -> Value:
        [value] = value if dispatcher is _logprob else [value]
        return maybe_resize(_checked(op.family, method, value, params), size)


_register(_logprob, "logpdf")
_register(_logcdf, "logcdf")
_register(_logccdf, "logsf")
_register(_icdf, "quantile")


@_support_point.register(LifetimeRV)
def _typical_lifetime(op: LifetimeRV, rv: Value, rng: Value, size: Value, *params: Value) -> Value:
    return maybe_resize(TypicalLifetime(op.family)(*params), size)


class _AfterThreshold(transforms.Interval):
    def __init__(self, family: Family) -> None:
        super().__init__(bounds_fn=self._bounds)
        self.family = family

    def _bounds(self, rng: Value, size: Value, *params: Value) -> tuple[Value, None]:
        return self.family._support_start(pt, params), None


class Rescaled(transforms.Transform):
    """Samples a variable in multiples of `size`, since PyMC jitters and first steps as if all were near 1."""

    name = "rescaled"

    def __init__(self, size: float) -> None:
        self.size = np.float64(size)

    def forward(self, value: Value, *inputs: Value) -> Value:
        return value / self.size

    def backward(self, value: Value, *inputs: Value) -> Value:
        return value * self.size

    def log_jac_det(self, value: Value, *inputs: Value) -> Value:
        return pt.full_like(value, np.log(self.size))


@transforms._default_transform.register(LifetimeRV)
def _transform(op: LifetimeRV, rv: Value) -> Value:
    has_threshold = any(parameter.role == "threshold" for parameter in op.family.parameters)
    return _AfterThreshold(op.family) if has_threshold else transforms.log


class Lifetime(Continuous):
    """The base of the families' PyMC classes."""

    family: ClassVar[Family]

    def __new__(cls, name: str, *args: Value, **kwargs: Value) -> Value:
        """Add the variable to the current model."""
        params, options = cls._split(args, kwargs)
        return super().__new__(cls, name, *params, **options)

    @classmethod
    def dist(cls, *args: Value, **kwargs: Value) -> Value:
        """The unnamed variable, for `pm.Censored`, `pm.Truncated`, `pm.logp` or `pm.draw`."""
        params, options = cls._split(args, kwargs)
        return super().dist([as_double(param) for param in params], **options)

    @classmethod
    def _split(cls, args: Sequence[Value], kwargs: dict[str, Value]) -> tuple[list[Value], dict[str, Value]]:
        """The parameters in order, and PyMC's options. `shape` is PyMC's unless a parameter needs it."""
        names = cls.family._names
        if len(args) > len(names):
            raise ModelError(f"{cls.__name__} takes {', '.join(names)}, but was given {len(args)} values.")
        params, options = dict(zip(names, args, strict=False)), {}
        for key, value in kwargs.items():
            if key in _PYMC_KEYWORDS and key not in names[len(args) :]:
                options[key] = value
            elif key in params:
                raise ModelError(f"{cls.__name__} was given {key} twice, by position and by name.")
            else:
                params[key] = value
        return in_order(cls.family, params), options

    @classmethod
    def logp(cls, value: Value, *args: Value, **kwargs: Value) -> Value:
        """The log density."""
        return _checked(cls.family, "logpdf", value, cls._split(args, kwargs)[0])

    @classmethod
    def logcdf(cls, value: Value, *args: Value, **kwargs: Value) -> Value:
        """The log distribution function."""
        return _checked(cls.family, "logcdf", value, cls._split(args, kwargs)[0])

    @classmethod
    def logccdf(cls, value: Value, *args: Value, **kwargs: Value) -> Value:
        """The log survival function."""
        return _checked(cls.family, "logsf", value, cls._split(args, kwargs)[0])

    @classmethod
    def icdf(cls, value: Value, *args: Value, **kwargs: Value) -> Value:
        """The quantile function; raises NotImplementedError where it has no closed form."""
        return _checked(cls.family, "quantile", value, cls._split(args, kwargs)[0])


def _definition(family: Family) -> str:
    """The family's formula, in words."""
    text = inspect.cleandoc(type(family).__doc__ or "")
    if isinstance(family, Wrapper):
        return f"{text}\n\nThe base is the {family.base.name} family: {_definition(family.base)}"
    return f"{text} {family.definition()}" if isinstance(family, Spline) else text


def _docstring(family: Family) -> str:
    parameters = "".join(
        f"{p.name} : tensor_like of float\n    Must be {p.requirement}.\n" for p in family.parameters
    )
    start = "the threshold" if any(p.role == "threshold" for p in family.parameters) else "0"
    text = (
        f"The {family.name} family as a PyMC distribution.\n\n{_definition(family)}\n\n"
        f"The support is t > {start}.\n\nParameters\n----------\n{parameters}"
    )
    if "shape" in family._names:
        text += "\nNotes\n-----\n``shape`` is the parameter here; for PyMC's, use ``size`` or ``dims``.\n"
    return text


def is_complete(family: Family) -> bool:
    """Whether the family can be used as it is, without anything taken from data."""
    xp = Trace()
    try:
        family.logpdf(xp, *xp.inputs(1 + len(family.parameters)))
    except ModelError:
        return False
    return True


@cache
def pymc_class(family: Family) -> type[Lifetime]:
    """The family's PyMC distribution class."""
    members = {
        "family": family,
        "rv_op": LifetimeRV(family),
        "__doc__": _docstring(family),
        "__module__": "bayeslife.distributions",
    }
    return DistributionMeta(class_name(family), (Lifetime,), members)


def unnamed_variable(family: Family, /, **arguments: Value) -> Value:
    """`Family.dist`."""
    return pymc_class(snapshot(family)).dist(**arguments)
