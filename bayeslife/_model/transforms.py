"""The functions that formulas can call, beyond formulaic's own."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayeslife._support.types import Value

_KELVIN_PER_ELECTRONVOLT, _FREEZING = 11604.518, 273.15


def arrhenius(celsius: Value, unit: str = "C") -> Value:
    """1 / (k T), so that the coefficient is the activation energy in eV. Stating the `unit` ends any doubt of it."""
    if unit != "C":
        raise ValueError("arrhenius takes degrees Celsius. For kelvins, write arrhenius(x - 273.15)")
    if np.any(celsius <= -_FREEZING):
        raise ValueError("arrhenius takes degrees Celsius, above -273.15")
    return _KELVIN_PER_ELECTRONVOLT / (celsius + _FREEZING)


def kelvin_doubts(name: str, temperatures: Value) -> list[str]:
    """A warning if even the coolest temperature is one that few tests reach in degrees Celsius."""
    low, high = np.min(temperatures), np.max(temperatures)
    if not low > _FREEZING - 0.5:
        return []
    return [
        f"{name} takes degrees Celsius, but its values, {low:g} to {high:g}, look like kelvins, which would "
        "overstate the activation energy. If they are, write arrhenius(x - 273.15); if not, arrhenius(x, unit='C')."
    ]


def inverse_power(stress: Value) -> Value:
    """-log(stress), so that the coefficient is n in life = constant / stress^n."""
    if np.any(stress <= 0):
        raise ValueError("inverse_power takes a positive stress")
    return -np.log(stress)


def exp10(x: Value) -> Value:
    return np.power(10.0, x)


_COMMON = {name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "sqrt", "abs")}


def transforms(version: int, needed: Collection[str] | None) -> dict[str, Any]:
    """The names that a formula knows, at least those `needed` or else all."""
    own = _COMMON | {"arrhenius": arrhenius, "inverse_power": inverse_power}
    # Version 1 had formulaic's, which is x to the power 10.
    own["exp10"] = exp10 if version > 1 else lambda x: np.power(x, 10)
    if needed is not None and own.keys() >= set(needed):
        return own
    from formulaic.transforms import TRANSFORMS

    return {**TRANSFORMS, **own}
