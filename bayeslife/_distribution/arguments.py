"""Checks of what users pass to a numeric distribution."""

import numpy as np

from bayeslife._families.base import Family
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.types import Array, Value


def numbers(name: str, value: Value) -> Array:
    """A copy of the value as an array of floats."""
    try:
        if value is not None and np.asarray(value).dtype.kind in "biufO":
            return np.array(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{name} must be a number or an array of numbers, not {value!r}.")


def number(name: str, value: Value) -> float:
    array = numbers(name, value)
    if array.ndim or not np.isfinite(array):
        raise ModelError(f"{name} must be one finite number, not {value!r}.")
    return float(array)


def counts(name: str, value: Value) -> Array:
    array = numbers(name, value)
    if not np.all(np.isfinite(array) & (array >= 1) & (array == np.floor(array))):
        raise ModelError(f"{name} must be a whole number from 1, not {value!r}.")
    return array


def in_order(family: Family, params: dict[str, Value]) -> list[Value]:
    """Parameters given by name, in the family's order."""
    for name in params.keys() - set(family._names):
        raise ModelError(f"{family.name} has no parameter {name!r}. {suggest(name, family._names)}")
    if missing := [name for name in family._names if name not in params]:
        raise ModelError(f"{family.name} needs a value for {', '.join(missing)}.")
    values, taken = [params[name] for name in family._names], 0.0
    for parameter, value in zip(family.parameters, values, strict=True):
        if parameter._share and isinstance(value, int | float | list | tuple | np.ndarray):
            taken = taken * (parameter._share[0] > 1) + np.asarray(value)
            if parameter._share[0] > 1 and np.any(taken >= 1):
                raise ModelError("A mixture's shares must sum to less than 1: the last part takes the rest.")
    return values


def parameters(family: Family, params: dict[str, Value]) -> list[Array]:
    """The parameters in the family's order, each within its range."""
    values = list(map(numbers, family._names, in_order(family, params)))
    for parameter, value in zip(family.parameters, values, strict=True):
        if (bad := value[~parameter.allows(value)]).size:
            raise ModelError(
                f"The {parameter.name} of {family.name} must be {parameter.requirement}, not {bad[0]:g}."
            )
        value.flags.writeable = False
    try:
        np.broadcast_shapes(*map(np.shape, values))
    except ValueError:
        shapes = ", ".join(f"{name} {v.shape}" for name, v in zip(family._names, values, strict=True))
        raise ModelError(f"The parameters' dimensions do not broadcast together: {shapes}.") from None
    return values


def generator(random_state: Value) -> np.random.Generator:
    """As in SciPy, None stands for NumPy's global state, which ``np.random.seed`` sets."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        random_state = (random_state or np.random).randint(2**31, size=4)
    return np.random.default_rng(random_state)
