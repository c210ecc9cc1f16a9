"""The families as PyMC distributions, for use in any ``pm.Model``.

Each family of `bayeslife.families` has a class here, named in PyMC's style (``Weibull``, ``LogLogistic``,
``Arctangent``, ``IDUB``, ``BetaHalfCauchy``, ``UWeibullGL``, ``ULogLogisticGL``, ``EPGW``, ...). The spline
needs its knots first: use ``bayeslife.royston_parmar(knots=...).dist(...)``.

Examples
--------
>>> import pymc as pm
>>> from bayeslife.distributions import Weibull
>>> with pm.Model():
...     life = Weibull.dist(scale=pm.LogNormal("scale", 2), shape=pm.LogNormal("shape"))
...     t = pm.Censored("t", life, lower=None, upper=10, observed=[3.1, 7.4, 10])
"""

from bayeslife._engines.pymc import distributions as _pymc
from bayeslife._families.registry import REGISTRY as _REGISTRY
from bayeslife._support import errors as _errors

_CLASSES = {
    kind.__name__: kind for kind in map(_pymc.pymc_class, filter(_pymc.is_complete, _REGISTRY.values()))
}
globals().update(_CLASSES)
__all__ = sorted(_CLASSES)


def __getattr__(name: str) -> type[_pymc.Lifetime]:
    # Also tells type checkers what the classes are.
    raise AttributeError(f"bayeslife.distributions has no {name!r}. {_errors.suggest(name, _CLASSES)}")
