"""Derivatives by finite differences."""

import itertools
from collections.abc import Callable

import numpy as np

from bayeslife._support.types import Array


def differences(function: Callable[[Array], Array], point: Array, step: float) -> tuple[Array, Array, Array]:
    """A function's value, and its first and second derivatives on new first axes, by central differences."""
    centre, steps = np.asarray(function(point)), step * np.eye(len(point))
    sides = np.reshape(
        [[function(point + s), function(point - s)] for s in steps], (len(point), 2, *centre.shape)
    )
    bends = sides.sum(axis=1) - 2 * centre
    second = np.zeros((len(point), len(point), *centre.shape))
    for i, j in itertools.combinations_with_replacement(range(len(point)), 2):
        if i == j:
            second[i, i] = bends[i]
        else:
            along = function(point + steps[i] + steps[j]) + function(point - steps[i] - steps[j]) - 2 * centre
            second[i, j] = second[j, i] = (along - bends[i] - bends[j]) / 2
    return centre, (sides[:, 0] - sides[:, 1]) / (2 * step), second / step**2
