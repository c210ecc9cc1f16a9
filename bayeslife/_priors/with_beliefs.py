"""The prior under which the user's beliefs hold.

A belief about a parameter replaces its default by a normal on the linked scale. One about life first moves the
scale's default out of its way, and then weighs the prior by a `BeliefPotential`, whose strength is
found by simulation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeslife._distribution import evaluate
from bayeslife._formulas.design import Covariates
from bayeslife._maths.ops import NUMPY, Ops
from bayeslife._observations.observations import Observations
from bayeslife._parameters.layout import Layout
from bayeslife._parameters.links import IDENTITY
from bayeslife._priors.belief import LIVES, Belief
from bayeslife._priors.belief_potential import BeliefPotential, calibrate, tilt_of
from bayeslife._priors.belief_quantities import Quantity
from bayeslife._priors.defaults import Defaults, threshold_prior
from bayeslife._priors.joint import Priors
from bayeslife._priors.named_distribution import NamedDistribution
from bayeslife._priors.parameter_prior import ParameterPrior
from bayeslife._priors.sequential_monte_carlo import Measures, Particles
from bayeslife._priors.spread import Spread
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array, Value

_PARTICLES = 10_000
# The scale of a default that has no say left, on the log of the time.
_FLAT = 50.0


@dataclass(frozen=True, eq=False)
class BelievedPriors(Priors):
    """The parameters' priors, times each potential, divided by the integral of that product."""

    # The quantity of every belief, with a potential or not.
    quantities: tuple[Quantity, ...] = ()
    potentials: tuple[BeliefPotential, ...] = ()
    log_integral: float = 0.0
    # A range of survival is a range of log scales in proportion to the spread of lives, which would favour
    # wide spreads. This is the scale's block, if the prior is divided by that spread to undo it.
    spread_block: int | None = None
    # The draws that calibration ended with, which spare a second simulation.
    last_particles: Particles | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"last_particles": None}

    def describe(self) -> pd.Series:
        said = {f"belief {k}": f"Believed: {q.belief}" for k, q in enumerate(self.quantities, 1)}
        return pd.Series(super().describe().to_dict() | said, name="prior", dtype=object)

    @cached_property
    def _spread(self) -> Spread:
        return Spread.of(self.layout, self.spread_block)

    def _values(self, xp: Ops, linked: Sequence[Value]) -> list[Value]:
        return [
            *(potential.quantity.value(xp, self.layout, linked) for potential in self.potentials),
            -self._spread(xp, linked),
        ]

    def joint_logp(self, xp: Ops, linked: Sequence[Value]) -> Value:
        *values, rest = self._values(xp, linked)
        weights = (
            potential.logp(xp, value) for potential, value in zip(self.potentials, values, strict=True)
        )
        return sum(weights, rest - self.log_integral)

    @cached_property
    def _guide(self) -> tuple[int, Quantity, float] | None:
        """The place of the scale's prior, a life that moves in step with the scale, and that prior's centre."""
        locations = [b for b in self.layout.family_blocks if b.parameter.is_location]
        lives = [p.quantity for p in self.potentials if p.is_normal and p.quantity.setting]
        if (
            len(locations) > 1
            or not lives
            or not lives[0].has_closed_quantile
            or not self.layout.family._structure.is_scalable
        ):
            return None
        places = [j for j, prior in enumerate(self.terms) if prior.position == locations[0].reported.start]
        return (places[0], lives[0], locations[0].centre) if places else None

    def _sheared(self, variables: Array, sign: float) -> Array:
        """The variables with the scale's replaced by a log life, or the way back.

        A narrow belief about that life is then a slab and not a curved sheet, so particles move freely in it.
        """
        if self._guide is None:
            return variables
        (j, life, centre), moved = self._guide, variables.copy()
        moved[:, j] = centre
        with np.errstate(all="ignore"):
            params = life.params(NUMPY, self.layout, self.layout.natural(NUMPY, self.linked_of(moved)))
            shift = life.log_quantile(NUMPY, params) - centre
        moved[:, j] = variables[:, j] + sign * np.where(np.abs(shift) < 700, shift, 0.0)
        return moved

    def _measure(self, points: Array) -> Measures:
        variables = self._sheared(points, -1)
        linked, columns = self.linked_of(variables), list(variables.T)
        with np.errstate(all="ignore"):
            is_inside = np.all(
                [prior.allows(u) for prior, u in zip(self.terms, columns, strict=True)], axis=0
            )
            base = np.where(is_inside, self.parameters_logp(NUMPY, columns, linked, 1.0), -np.inf)
            return Measures(
                base, np.column_stack(np.broadcast_arrays(base, *self._values(NUMPY, linked))[1:])
            )

    def _untilted(self) -> Particles:
        # A fixed stream, so that a model's prior is the same each time that it is built.
        rng = np.random.default_rng(0)
        # A mean costs dozens of times what the others do, so fewer particles make the long way there.
        n = _PARTICLES // (4 if any(q.belief.quantity == "mean" for q in self.quantities) else 1)
        return Particles(self._sheared(super().draw_variables(rng, n), 1), self._measure, rng)

    def calibrated(self) -> "BelievedPriors":
        """The prior with its potentials at the strengths that make every belief hold."""
        particles = self.unbounded._untilted()
        potentials = [
            potential
            if potential.width
            else replace(potential, width=_step_width(potential.quantity, particles.values[:, k]))
            for k, potential in enumerate(self.potentials)
        ]
        potentials = calibrate(potentials, particles, _PARTICLES)
        return replace(
            self, potentials=tuple(potentials), log_integral=particles.log_integral, last_particles=particles
        )

    @cached_property
    def _particles(self) -> Particles:
        if self.last_particles:
            return self.last_particles
        particles = self._untilted()
        particles.reach(tilt_of(self.potentials), _PARTICLES)
        return particles

    def draw_variables(self, rng: np.random.Generator, n: int) -> Array:
        if not self.potentials:
            return super().draw_variables(rng, n)
        return self._sheared(self._particles.sample(rng, n), -1)


def normal_width(quantity: Quantity) -> float:
    """The SD of the normal that gives the range its probability; 0 for a range with one end."""
    return (
        float(quantity.half_width / ndtri((1 + quantity.belief.probability) / 2))
        if quantity.is_two_sided
        else 0.0
    )


def _step_width(quantity: Quantity, values: Array) -> float:
    """How sharply the prior steps at a range's one end."""
    spread = np.subtract(*np.nanquantile(values, [0.75, 0.25]))
    return float(0.05 * spread) if quantity.is_coefficient else 0.15


def _for_each_mode(beliefs: Sequence[Belief], layout: Layout) -> list[Belief]:
    """A bare name such as ``shape`` stands for that parameter of every failure mode that has it."""
    listed = []
    for belief in beliefs:
        names = [
            n for m in layout.family._structure.modes if (n := f"{m}:{belief.quantity}") in layout.main_names
        ]
        is_shared = names and belief.quantity not in (*LIVES, *layout.main_names)
        listed += [replace(belief, quantity=name) for name in names] if is_shared else [belief]
    return listed


def quantities_of(beliefs: Sequence[Belief], layout: Layout, covariates: Covariates) -> tuple[Quantity, ...]:
    return tuple(Quantity.of(belief, layout, covariates) for belief in _for_each_mode(beliefs, layout))


def _parameter_prior(quantity: Quantity, layout: Layout, observations: Observations) -> ParameterPrior:
    """The normal that a belief about a parameter puts in its default's place."""
    assert quantity.position is not None
    i, arguments = quantity.position, {"mu": quantity.middle, "sigma": normal_width(quantity)}
    if quantity.link != layout.links[i]:
        block = next(block for block in layout.family_blocks if block.reported.start == i and block.names)
        return threshold_prior(block, NamedDistribution("LogNormal", **arguments), observations)
    distribution = NamedDistribution("Normal", **arguments)
    return ParameterPrior(
        i, {i: 1.0}, distribution, IDENTITY, True, f"{quantity.link.label(layout.names[i])} ~ {distribution}"
    )


def _make_way(priors: Priors, lives: Sequence[Quantity]) -> tuple[list[ParameterPrior], int | None]:
    """The priors with the scales' defaults moved to the believed life; and the scale's block, if its is flat.

    A flat default is safe only where the scale alone can put life anywhere. A cure fraction or a threshold can
    meet a belief by itself, and the scale would then be left with no prior to speak of.
    """
    layout, parameter_priors = priors.layout, {prior.position: prior for prior in priors.terms}
    parameters = layout.family.parameters
    is_plain = sum(p.is_location for p in parameters) == 1 and not layout.family._structure.has_background
    is_plain &= not any(p.role in ("probability", "threshold", "time") or p._is_growth for p in parameters)
    is_flat = is_plain and any(life.is_two_sided for life in lives)
    ages, flattened = [life for life in lives if life.belief.quantity != "survival"], None
    for k, block in enumerate(layout.family_blocks):
        prior = parameter_priors.get(block.reported.start)
        has_intercept = block.parameter.is_location and (block.design is None or block.has_intercept)
        if has_intercept and prior and prior.stage and prior.distribution and (is_flat or ages):
            is_moved = ages and block.parameter.role != "log_hazard"
            centre = np.mean([life.middle for life in ages]) - block.mean_offset if is_moved else block.centre
            sigma = (
                _FLAT
                if is_flat
                else max(prior.distribution.arguments["sigma"], *(2 * normal_width(life) for life in ages))
            )
            moved = NamedDistribution("StudentT", nu=3, mu=centre, sigma=sigma)
            text = prior.description.replace(str(prior.distribution), str(moved))
            parameter_priors[prior.position] = replace(prior, distribution=moved, description=text)
            flattened = k if is_flat else None
    return list(parameter_priors.values()), flattened


def believed_priors(
    beliefs: Sequence[Belief],
    covariates: Covariates,
    layout: Layout,
    observations: Observations,
    given: Mapping[str, NamedDistribution],
    edition: type[Defaults],
) -> BelievedPriors:
    quantities = quantities_of(beliefs, layout, covariates)
    for quantity in quantities:
        _refuse_idle(quantity, layout, given)
    # Of several beliefs about one quantity, the widest sets the normal, and the others reshape it.
    by_width = sorted((q for q in quantities if q.is_two_sided), key=normal_width)
    leading = [q for q in quantities if q in {q.belief._subject: q for q in by_width}.values()]
    own = [_parameter_prior(q, layout, observations) for q in leading if q.position is not None]
    plain = Priors.of(layout, observations, given, edition, own)
    if len(own) == len(quantities):
        return BelievedPriors(layout, plain.terms, plain.shrinkage_priors, quantities)
    _refuse_infinite_mean(plain, quantities)
    parameter_priors, flattened = _make_way(plain, [q for q in quantities if q.position is None])
    potentials = tuple(
        BeliefPotential(q, normal_width(q), q in leading and q.position is None) for q in quantities
    )
    is_survival = all(
        potential.quantity.belief.quantity == "survival" for potential in potentials if potential.is_normal
    )
    spread_block = flattened if is_survival else None
    return BelievedPriors(
        layout, parameter_priors, plain.shrinkage_priors, quantities, potentials, spread_block=spread_block
    ).calibrated()


def _refuse_idle(quantity: Quantity, layout: Layout, given: Mapping[str, NamedDistribution]) -> None:
    name = quantity.belief.quantity
    if quantity.position is not None and (name in layout.fixed or name in given):
        state = "is fixed" if name in layout.fixed else "has a prior"
        raise ModelError(f"{name!r} {state}, so it cannot also have a belief.")
    if not layout.n_main:
        raise ModelError(f"Every parameter is fixed, so nothing can follow the belief {quantity.belief}.")


def _refuse_infinite_mean(priors: Priors, quantities: Sequence[Quantity]) -> None:
    for quantity in (q for q in quantities if q.belief.quantity == "mean"):
        with np.errstate(all="ignore"):
            params = quantity.params(NUMPY, priors.layout, list(priors.draw(np.random.default_rng(0), 200).T))
        if np.mean(evaluate.tail_index(quantity.family, params) > 1) < 0.03:
            raise ModelError(
                f"The mean life is infinite under this model ({quantity.family.name}), whose tail is too heavy or "
                "in which some units never fail. State a belief about a quantile or survival instead."
            )
