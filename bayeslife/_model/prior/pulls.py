"""The factor by which a belief weighs a prior, and the search for the strength at which it holds exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._maths.special import softmax
from bayeslife._model.prior.particles import Particles, Tilt, effective_share
from bayeslife._model.prior.quantities import Quantity
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array, Value

# The misses in a range's probability at which the search stops, and past which the beliefs are refused.
_CLOSE, _TOO_FAR = 0.004, 0.02
_ROUNDS = 14


@dataclass(frozen=True, eq=False)
class Pull:
    """A log weight on a quantity, in terms of z, its distance from the middle of the believed range in `width`s.

    It is a standard normal's if it `is_normal`. To that are added a `lean` to one side and a `swell` of both,
    which make up for all else that the prior says; they level off, so that no value of theirs makes it improper.
    """

    quantity: Quantity
    width: float
    is_normal: bool
    lean: float = 0.0
    swell: float = 0.0

    def _z(self, value: Value) -> Value:
        return (value - self.quantity.middle) / self.width

    def features(self, xp: Ops, value: Value) -> tuple[Value, Value]:
        """What `lean` and `swell` multiply."""
        z = self._z(value)
        bounded = z / xp.sqrt(1 + z * z / 9)
        return bounded, bounded * bounded * float(self.quantity.is_two_sided)

    def logp(self, xp: Ops, value: Value) -> Value:
        odd, even = self.features(xp, value)
        return self.lean * odd + self.swell * even - (0.5 * self._z(value) ** 2 if self.is_normal else 0.0)


def tilt_of(pulls: Sequence[Pull]) -> Tilt:
    """For a column of values for each pull, and a last one that is added as it is."""

    def tilt(values: Array) -> Array:
        with np.errstate(all="ignore"):
            return sum((pull.logp(NUMPY, values[:, k]) for k, pull in enumerate(pulls)), values[:, -1])

    return tilt


def _sides(pulls: Sequence[Pull], values: Array) -> tuple[Array, Array]:
    """Whether each point (rows) is inside each range (columns); and 1 if above, -1 if below, of those with two ends."""
    low, high = np.array([pull.quantity.limits for pull in pulls]).T
    above, below = values[:, :-1] > high, values[:, :-1] < low
    return ~(above | below), (1.0 * above - below) * np.isfinite(high - low)


def _improved(pulls: Sequence[Pull], values: Array) -> list[Pull]:
    """Better strengths, as far as these points can tell, by damped Gauss-Newton steps."""
    features = np.column_stack(
        [f for k, pull in enumerate(pulls) for f in pull.features(NUMPY, values[:, k])]
    )
    inside, side = _sides(pulls, values)
    # The ranges' probabilities come first; balanced tails are only a preference.
    misses = np.c_[inside - np.array([pull.quantity.belief.probability for pull in pulls]), 0.15 * side]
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
        replace(pull, lean=pull.lean + lean, swell=pull.swell + swell)
        for pull, (lean, swell) in zip(pulls, change.reshape(-1, 2).tolist(), strict=True)
    ]


def calibrate(pulls: Sequence[Pull], particles: Particles, n: int) -> list[Pull]:
    """The pulls under which each belief has its probability. The particles end as `n` draws under them."""
    wanted, pulls = np.array([pull.quantity.belief.probability for pull in pulls]), list(pulls)
    reached, is_possible = np.zeros(len(pulls)), particles.reach(tilt_of(pulls), n)
    for _ in range(_ROUNDS):
        if not is_possible:
            break
        pulls = _improved(pulls, particles.values)
        is_possible = particles.reach(tilt_of(pulls), n)
        reached = _sides(pulls, particles.values)[0].mean(axis=0)
        noise = np.sqrt(wanted * (1 - wanted) / len(particles.values))
        if (np.abs(reached - wanted) < _CLOSE + noise).all():
            return pulls
    if is_possible and (np.abs(reached - wanted) < _TOO_FAR).all():
        return pulls
    listed = "; ".join(
        f"{pull.quantity.belief} (the nearest was {share:.2f})"
        for pull, share in zip(pulls, reached, strict=True)
    )
    verdict = "These beliefs contradict each other, or" if len(pulls) > 1 else "This belief contradicts"
    raise ModelError(
        f"{verdict} what {pulls[0].quantity.family.name} allows with the fixed values and priors given: {listed}. "
        "Widen a range or lower a probability."
    )
