"""Blocks skip the branches that none of their rows takes, and the answers stay the same."""

import numpy as np
import pytest
from family_cases import METHODS, every_family

from bayeslife._compiler import arrays, plan, routines, schedule
from bayeslife._compiler.lowering import lowered
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace


def scheduled(program, fused):
    steps = lowered(program.steps).steps
    return steps, schedule.in_groups(schedule.as_steps(steps), steps.outputs, fused)


def check_order(program, fused):
    """Every value is computed once, and before anything reads it, tests included."""
    steps, groups = scheduled(program, fused)
    known = set(range(steps.n_inputs + steps.n_constants))
    for step in (step for group in groups for step in group):
        assert known.issuperset(step.arguments)
        assert known.isdisjoint(step.results)
        known.update(step.results)
    assert known.issuperset(steps.outputs)


def tangled_program(rng):
    """Costly branches within branches, whose conditions are shared, or come from other branches."""
    xp = Trace()
    inputs = xp.inputs(3)
    values, conditions = list(inputs), [x > 0 for x in inputs]

    def tree(depth):
        if not depth:
            x = values[rng.integers(len(values))] + rng.normal()
            return xp.arctan(xp.log1p(xp.exp(xp.arctan(x))) - 0.7)
        value = xp.where(
            conditions[rng.integers(len(conditions))], tree(depth - 1), tree(rng.integers(depth))
        )
        if rng.random() < 0.4:
            values.append(value)
            conditions.append(value > rng.normal(0, 0.3))
        return xp.arctan(value + values[rng.integers(len(values))])

    output = tree(3) + tree(3)
    return Program(xp, inputs, [output, *xp.derivatives([output], inputs[0])])


@pytest.mark.parametrize("seed", range(40))
def test_tangled_branches_give_what_numpy_gives(seed):
    rng, fused = np.random.default_rng(seed), seed % 4 == 0
    program = tangled_program(rng)
    check_order(program, fused)
    # The rows of a block are nearly alike, and each block meets what the one before it left.
    inputs = np.repeat(rng.normal(size=(3, 60)), routines.BLOCK, axis=1)
    inputs[:, rng.integers(inputs.shape[1], size=20)] *= -1
    np.testing.assert_allclose(arrays.run(program, inputs, fused), program(*inputs), atol=1e-12)


@every_family
def test_a_familys_steps_are_in_a_possible_order(family):
    xp = Trace()
    lower, upper, *params = inputs = xp.inputs(2 + len(family.parameters))
    outputs = [family._log_between(xp, lower, upper, params), getattr(family, METHODS[0])(xp, lower, *params)]
    check_order(Program(xp, inputs, outputs + xp.derivatives(outputs, params[0])), fused=True)


def test_a_branch_runs_only_in_the_blocks_that_take_it(monkeypatch):
    xp = Trace()
    [x] = xp.inputs(1)
    costly = xp.exp(xp.arctan(xp.exp(x)))
    program = Program(xp, [x], [xp.where(x > 1, costly, x), costly])
    in_groups = plan.in_groups
    # The second output is kept from the schedule, so that it shows whether the branch ran.
    monkeypatch.setattr(plan, "in_groups", lambda steps, outputs, fused: in_groups(steps, outputs[:1], fused))
    monkeypatch.setattr(plan, "_plan", plan.Plan)
    given = np.repeat([2.0, 0.0, 0.0], routines.BLOCK)
    given[-1] = 3.0
    (chosen, seen), (expected, always) = arrays.run(program, [given]), program(given)
    np.testing.assert_allclose(chosen, expected)
    assert np.isclose(seen, always)[:: routines.BLOCK].tolist() == [True, False, True]
