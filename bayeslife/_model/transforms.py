"""The functions that formulas can call, beyond formulaic's own."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayeslife._model.temperature import arrhenius
from bayeslife._support.types import Value


def inverse_power(stress: Value) -> Value:
    """-log(stress), so that the coefficient is n in life = constant / stress^n."""
    if np.any(stress <= 0):
        raise ValueError("inverse_power takes a positive stress")
    return -np.log(stress)


def exp10(x: Value) -> Value:
    return np.power(10.0, x)


_COMMON = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "sqrt", "abs", "log1p", "expm1")
}


def transforms(version: int, needed: Collection[str] | None) -> dict[str, Any]:
    """The names that a formula knows, at least those `needed` or else all."""
    own = _COMMON | {"arrhenius": arrhenius, "inverse_power": inverse_power}
    # Version 1 had formulaic's, which is x to the power 10.
    own["exp10"] = exp10 if version > 1 else lambda x: np.power(x, 10)
    if needed is not None and own.keys() >= set(needed):
        return own
    from formulaic.transforms import TRANSFORMS

    return {**TRANSFORMS, **own}
