"""Arrhenius's law, and the signs that a temperature is in another unit than it is taken in."""

import re

import numpy as np

from bayeslife._support.types import Value
from bayeslife._tables.names import words

_KELVIN_PER_ELECTRONVOLT, _FREEZING = 11604.518, 273.15
_UNITS = {"C": "degrees Celsius", "F": "degrees Fahrenheit", "K": "kelvins"}
_NAMED = {
    "F": re.compile(r"fahrenheit|\u2109|\b(deg(rees?)?|temp(erature)?)?f$"),
    "K": re.compile(r"kelvin|\b(deg(rees?)?|temp(erature)?)?k$"),
}
# Service is seldom this many degrees hotter than the hottest test, or colder than this many kelvins.
_MARGIN, _COLDEST = 50.0, 200.0


def kelvins(temperature: Value, unit: str) -> Value:
    if unit not in _UNITS:
        raise ValueError(f"arrhenius takes unit='C', 'F' or 'K', not {unit!r}")
    celsius = (temperature - 32) / 1.8 if unit == "F" else temperature
    return temperature if unit == "K" else celsius + _FREEZING


def from_kelvins(absolute: Value, unit: str) -> Value:
    celsius = absolute - _FREEZING
    return absolute if unit == "K" else celsius * 1.8 + 32 if unit == "F" else celsius


def arrhenius(celsius: Value, unit: str = "C") -> Value:
    """1 / (k T), so that the coefficient is the activation energy in eV. Stating the `unit` ends any doubt of it."""
    absolute = kelvins(celsius, unit)
    if np.any(absolute <= 0):
        raise ValueError(f"arrhenius takes {_UNITS[unit]}, above {from_kelvins(0.0, unit):g}")
    return _KELVIN_PER_ELECTRONVOLT / absolute


def _are_round_in_celsius(levels: Value) -> bool:
    """Whether, as degrees Fahrenheit, these are round numbers of degrees Celsius, and are not round themselves."""
    is_round = np.allclose((levels - 32) / 9, np.round((levels - 32) / 9), rtol=0, atol=1e-6)
    return len(levels) >= 3 and is_round and bool((levels % 5).any())


def unit_warnings(term: str, heading: str, temperatures: Value) -> list[str]:
    """A warning if the heading of a column that is taken as Celsius, or its values, speak for another unit."""
    name, levels = " ".join(words(heading)) + "\u2109" * ("\u2109" in heading), np.unique(temperatures)
    values = f"its values, {levels[0]:g} to {levels[-1]:g},"
    if named := [unit for unit, pattern in _NAMED.items() if pattern.search(name)]:
        unit, sign = named[0], f"the name {heading!r} suggests"
    elif _are_round_in_celsius(levels):
        unit, sign = "F", f"{values} look like"
    elif levels[0] > _FREEZING - 0.5:
        unit, sign = "K", f"{values} look like"
    else:
        return []
    return [
        f"{term} takes degrees Celsius, but {sign} {_UNITS[unit]}, which would give a wrong activation energy. "
        f"State the unit: arrhenius(x, unit={unit!r}), or unit='C' if Celsius is right."
    ]


def range_warnings(term: str, temperatures: Value, unit: str, tested: tuple[float, float]) -> list[str]:
    """A warning if new temperatures lie where no such test is extrapolated to. `tested` is in their unit."""
    absolute, (coolest, hottest) = np.asarray(kelvins(temperatures, unit)), kelvins(np.array(tested), unit)
    # A number that would be an everyday temperature in kelvins is doubted sooner.
    margin = np.where(np.asarray(temperatures) >= _FREEZING - _MARGIN, _MARGIN, 2 * _MARGIN)
    is_far = (absolute > hottest + margin) | (absolute < min(coolest - _MARGIN, _COLDEST))
    if not is_far.any():
        return []
    return [
        f"{term} takes {_UNITS[unit]} and was fitted from {tested[0]:g} to {tested[1]:g}, but is now given "
        f"{np.asarray(temperatures)[is_far][0]:g}, far outside any such test. Give it in the unit of the fitted data."
    ]
