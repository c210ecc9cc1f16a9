"""The factor by which a belief weighs a prior, and the search for the strength at which it holds exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._priors.belief_quantities import Quantity
from bayeslife._priors.sequential_monte_carlo import Particles, Tilt, effective_share
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array, Value

# The misses in a range's probability at which the search stops, and past which the beliefs are refused.
_CLOSE, _TOO_FAR = 0.004, 0.02
_ROUNDS = 14


@dataclass(frozen=True, eq=False)
class BeliefPotential:
    """A log weight on a quantity, in terms of z, its distance from the middle of the believed range in `width`s.

    It is a standard normal's if it `is_normal`. To that are added a `linear` and a `quadratic` part,
    which make up for all else that the prior says; they level off, so that no value of theirs makes it improper.
    """

    quantity: Quantity
    width: float
    is_normal: bool
    linear: float = 0.0
    quadratic: float = 0.0

    def _z(self, value: Value) -> Value:
        return (value - self.quantity.middle) / self.width

    def features(self, xp: Ops, value: Value) -> tuple[Value, Value]:
        """What `linear` and `quadratic` multiply."""
        z = self._z(value)
        bounded = z / xp.sqrt(1 + z * z / 9)
        return bounded, bounded * bounded * float(self.quantity.is_two_sided)

    def logp(self, xp: Ops, value: Value) -> Value:
        odd, even = self.features(xp, value)
        return (
            self.linear * odd + self.quadratic * even - (0.5 * self._z(value) ** 2 if self.is_normal else 0.0)
        )


def tilt_of(potentials: Sequence[BeliefPotential]) -> Tilt:
    """For a column of values for each potential, and a last one that is added as it is."""

    def tilt(values: Array) -> Array:
        with np.errstate(all="ignore"):
            return sum(
                (potential.logp(NUMPY, values[:, k]) for k, potential in enumerate(potentials)), values[:, -1]
            )

    return tilt


def _sides(potentials: Sequence[BeliefPotential], values: Array) -> tuple[Array, Array]:
    """Whether each point (rows) is inside each range (columns); and 1 if above, -1 if below, of those with two ends."""
    low, high = np.array([potential.quantity.limits for potential in potentials]).T
    above, below = values[:, :-1] > high, values[:, :-1] < low
    return ~(above | below), (1.0 * above - below) * np.isfinite(high - low)


def _improved(potentials: Sequence[BeliefPotential], values: Array) -> list[BeliefPotential]:
    """Better strengths, as far as these points can tell, by damped Gauss-Newton steps."""
    features = np.column_stack(
        [f for k, potential in enumerate(potentials) for f in potential.features(NUMPY, values[:, k])]
    )
    inside, side = _sides(potentials, values)
    # The ranges' probabilities come first; balanced tails are only a preference.
    misses = np.c_[
        inside - np.array([potential.quantity.belief.probability for potential in potentials]), 0.15 * side
    ]
    change = np.zeros(features.shape[1])
    for _ in range(30):
        weights = softmax(features @ change)
        miss = weights @ misses
        slopes = (misses - miss).T @ (weights[:, None] * features)
        step = -np.linalg.solve(slopes.T @ slopes + 1e-6 * np.eye(len(change)), slopes.T @ miss)
        step *= min(1.0, 0.15 / max(np.abs(step).max(), 1e-12))
        if effective_share(features @ (change + step)) < 0.3:
            break
        change += step
    return [
        replace(potential, linear=potential.linear + linear, quadratic=potential.quadratic + quadratic)
        for potential, (linear, quadratic) in zip(potentials, change.reshape(-1, 2).tolist(), strict=True)
    ]


def calibrate(potentials: Sequence[BeliefPotential], particles: Particles, n: int) -> list[BeliefPotential]:
    """The potentials under which each belief has its probability. The particles end as `n` draws under them."""
    wanted, potentials = (
        np.array([potential.quantity.belief.probability for potential in potentials]),
        list(potentials),
    )
    reached, is_possible = np.zeros(len(potentials)), particles.reach(tilt_of(potentials), n)
    for _ in range(_ROUNDS):
        if not is_possible:
            break
        potentials = _improved(potentials, particles.values)
        is_possible = particles.reach(tilt_of(potentials), n)
        reached = _sides(potentials, particles.values)[0].mean(axis=0)
        noise = np.sqrt(wanted * (1 - wanted) / len(particles.values))
        if (np.abs(reached - wanted) < _CLOSE + noise).all():
            return potentials
    if is_possible and (np.abs(reached - wanted) < _TOO_FAR).all():
        return potentials
    listed = "; ".join(
        f"{potential.quantity.belief} (the nearest was {share:.2f})"
        for potential, share in zip(potentials, reached, strict=True)
    )
    verdict = "These beliefs contradict each other, or" if len(potentials) > 1 else "This belief contradicts"
    raise ModelError(
        f"{verdict} what {potentials[0].quantity.family.name} allows with the fixed values and priors given: {listed}. "
        "Widen a range or lower a probability."
    )
