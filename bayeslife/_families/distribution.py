"""A family at given parameters, with the methods of a frozen SciPy distribution."""

from typing import Any

import numpy as np

from bayeslife._errors import ModelError
from bayeslife._families import evaluate
from bayeslife._families.base import Family
from bayeslife._types import Value


class Distribution:
    """A lifetime distribution."""

    def __init__(self, family: Family, params: dict[str, Value]) -> None:
        self.family = family
        self._values = [np.array(v, dtype=float) for v in family._ordered(params)]
        for parameter, value in zip(family.parameters, self._values, strict=True):
            if not np.all(parameter.allows(value)):
                raise ModelError(f"{parameter.name} must be {parameter.requirement}, not {value}.")
        self.params = {name: v[()] for name, v in zip(family._names, self._values, strict=True)}

    def logpdf(self, x: Value) -> Value:
        return evaluate.logpdf(self.family, np.asarray(x, float), self._values)[()]

    def logcdf(self, x: Value) -> Value:
        return evaluate.logcdf(self.family, np.asarray(x, float), self._values)[()]

    def logsf(self, x: Value) -> Value:
        return evaluate.logsf(self.family, np.asarray(x, float), self._values)[()]

    def hazard(self, x: Value) -> Value:
        return evaluate.hazard(self.family, np.asarray(x, float), self._values)[()]

    def pdf(self, x: Value) -> Value:
        return np.exp(self.logpdf(x))

    def cdf(self, x: Value) -> Value:
        return np.exp(self.logcdf(x))

    def sf(self, x: Value) -> Value:
        return np.exp(self.logsf(x))

    def ppf(self, q: Value) -> Value:
        with np.errstate(all="ignore"):
            return evaluate.quantile(self.family, np.log(q), np.log1p(-np.asarray(q)), self._values)[()]

    def isf(self, q: Value) -> Value:
        with np.errstate(all="ignore"):
            return evaluate.quantile(self.family, np.log1p(-np.asarray(q)), np.log(q), self._values)[()]

    def rvs(self, size: Any = None, random_state: Any = None) -> Value:
        size = np.broadcast_shapes(*map(np.shape, self._values), () if size is None else size)
        return evaluate.random(self.family, np.random.default_rng(random_state), size, self._values)[()]

    def moment(self, order: float) -> Value:
        return evaluate.moment(self.family, order, self._values)[()]

    def mean(self) -> Value:
        return self.moment(1)

    def median(self) -> Value:
        return self.ppf(0.5)
