"""Links between a parameter and the unbounded scale on which it is searched, sampled and regressed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from bayeslife._maths.ops import Ops
from bayeslife._support.types import Array, Value


@dataclass(frozen=True)
class Link:
    """An increasing link, or for ``-log`` a decreasing one. `unit` is logit's upper bound and asinh's scale."""

    name: Literal["identity", "log", "-log", "logit", "asinh", "atanh"]
    unit: float = 1.0

    def __call__(self, value: Value) -> Array:
        functions = {"identity": np.asarray, "log": np.log, "logit": special.logit, "asinh": np.arcsinh}
        functions["atanh"] = np.arctanh
        with np.errstate(all="ignore"):
            return -np.log(value) if self.name == "-log" else functions[self.name](value / self.unit)  # type: ignore[operator]

    def inverse(self, xp: Ops, u: Value) -> Value:
        if self.name in ("log", "-log"):
            return xp.exp(u if self.name == "log" else -u)
        if self.name == "atanh":
            return 2 * xp.sigmoid(2 * u) - 1
        return (
            u
            if self.name == "identity"
            else self.unit * (xp.sigmoid(u) if self.name == "logit" else xp.sinh(u))
        )

    def log_slope(self, xp: Ops, u: Value) -> Value:
        """The log of the inverse's absolute derivative."""
        if self.name == "logit":
            return float(np.log(self.unit)) - xp.softplus(u) - xp.softplus(-u)
        if self.name == "asinh":
            return float(np.log(self.unit / 2)) + xp.logaddexp(u, -u)
        if self.name == "atanh":
            return float(np.log(4)) - xp.softplus(2 * u) - xp.softplus(-2 * u)
        return {"identity": 0.0, "log": u, "-log": -u}[self.name]

    @property
    def range(self) -> tuple[float, float]:
        if self.name in ("identity", "asinh"):
            return -np.inf, np.inf
        if self.name == "atanh":
            return -1.0, 1.0
        return 0.0, self.unit if self.name == "logit" else np.inf

    def label(self, name: str) -> str:
        """The linked parameter as it is printed, such as ``log(shape)``."""
        inner = name if self.unit == 1 else f"{name} / {self.unit:.4g}"
        return inner if self.name == "identity" else f"{self.name}({inner})"


IDENTITY, LOG = Link("identity"), Link("log")
