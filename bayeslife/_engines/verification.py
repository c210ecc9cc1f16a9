"""An engine's own densities, held to NumPy's before they are trusted."""

import numpy as np

from bayeslife._posterior.density import Density, Posterior
from bayeslife._support.types import Array

# How far from the data's own centre the points lie, in the coordinates' units.
_DISTANCES = np.array([[0.03], [0.3]])


def verify(density: Density, reference: Density, points: Array) -> None:
    """Raise unless two densities have the same values and gradients at the points."""
    for value, gradient, expected, slopes in zip(*density(points), *reference(points), strict=True):
        # Where the density is all but zero, one of them may overflow a little sooner.
        if value < -1e14 and expected < -1e14:
            continue
        if not abs(value - expected) <= 1e-7 * (1 + abs(expected)) or not np.isfinite(expected):
            raise ArithmeticError(f"its log density is {value:.9g} where NumPy's is {expected:.9g}")
        error = np.abs(gradient - slopes)
        if not (error <= 1e-5 * (1 + np.abs(slopes)) + 1e-7 * (abs(expected) + np.abs(slopes).max())).all():
            raise ArithmeticError(f"its gradient differs from NumPy's by {error.max():.3g}")


def verified(form: type[Posterior]) -> type[Posterior]:
    """The same form of posterior, which checks the first density of each kind that it gives out."""

    class Verified(form):  # type: ignore[valid-type, misc]
        _checked: tuple[bool, ...] = ()

        def density(self, *, jacobian: bool = True) -> Density:
            density = super().density(jacobian=jacobian)
            if jacobian not in self._checked:
                points = _DISTANCES * np.random.default_rng(0).standard_normal(
                    (len(_DISTANCES), density.size)
                )
                verify(density, Posterior.density(self, jacobian=jacobian), points)
                self._checked += (jacobian,)
            return density

    return Verified
