"""The order in which a program's steps run on a block of rows, and which of them a block may skip.

Formulas compute both branches of a ``where``, and one is often for a far tail that no row is in. The steps that
only such a branch needs are put together behind a test. What they leave when skipped is never selected.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from bayeslife._compiler import routines
from bayeslife._compiler.routines import ARITHMETIC, SKIPS
from bayeslife._maths.program import Steps

# In arithmetic steps: what any other step costs, and the least that a branch must cost to repay its test.
_CALL_COST, _WORTH_A_TEST = 15, 40
# Arranging and fusing a longer program takes more time than it saves.
_LONGEST = 2500


class Step(NamedTuple):
    """An operation, on values numbered as in `Steps`."""

    name: str
    arguments: tuple[int, ...]
    results: tuple[int, ...]
    # For a test: how many of the groups after it may be skipped.
    n_skipped: int = 0


# Steps that are one call: a run of arithmetic, or any single step.
Group: TypeAlias = list[Step]
# A condition, and the truth value that takes the branch.
_Branch: TypeAlias = tuple[int, bool]


def as_steps(steps: Steps) -> list[Step]:
    """The operations, with one step for all the results of a routine that has several."""
    found: dict[tuple[str, tuple[int, ...]], list[int]] = {}
    of_expm1 = {arguments for name, arguments in steps.operations if name == "expm1"}
    unused = steps.n_inputs + steps.n_constants + len(steps.operations)
    for value, (label, arguments) in enumerate(steps.operations, steps.n_inputs + steps.n_constants):
        name, _, k = ("expm1.1" if label == "exp" and arguments in of_expm1 else label).partition(".")
        if (name, arguments) not in found:
            found[name, arguments] = list(range(unused, unused := unused + routines.n_results(name)))
        found[name, arguments][int(k or 0)] = value
    return [Step(name, arguments, tuple(results)) for (name, arguments), results in found.items()]


def _staged(steps: list[Step]) -> list[list[Step]]:
    """Runs of arithmetic, each done as late as it can be, and between them the other steps one by one."""
    depth: dict[int, int] = {}
    for step in steps:
        own = max(depth.get(a, 0) for a in step.arguments) + (step.name not in ARITHMETIC)
        depth.update(dict.fromkeys(step.results, own))
    last = max(depth.values(), default=0)
    due: dict[int, int] = {}
    runs: list[Group] = [[] for _ in range(last + 1)]
    calls: list[list[Group]] = [[] for _ in range(last + 1)]
    for step in reversed(steps):
        if step.name in ARITHMETIC:
            runs[stage := due.get(step.results[0], last)].append(step)
        else:
            calls[stage := depth[step.results[0]] - 1].append([step])
        due.update((a, min(stage, due.get(a, last))) for a in step.arguments)
    return [group for run, others in zip(runs, calls, strict=True) for group in (run[::-1], *others) if group]


def _branches(steps: list[Step], outputs: Iterable[int]) -> dict[Step, frozenset[_Branch]]:
    """For each step, the branches that a row must take for it to matter."""
    by_value: dict[int, frozenset[_Branch]] = dict.fromkeys(outputs, frozenset())
    by_step = {}
    for step in reversed(steps):
        own = by_step[step] = frozenset.intersection(*(by_value[v] for v in step.results if v in by_value))
        for k, a in enumerate(step.arguments):
            taken = own | {(step.arguments[0], k == 1)} if k and step.name == "where" else own
            by_value[a] = by_value.get(a, taken) & taken
    return by_step


def _cost(step: Step) -> int:
    # A continued fraction is always tested for: on what skipped steps leave, it might not settle.
    if step.name.endswith("fraction"):
        return _WORTH_A_TEST
    return 1 if step.name in ARITHMETIC else _CALL_COST


class _Schedule:
    def __init__(self, steps: list[Step], outputs: Iterable[int], fused: bool) -> None:
        self._branches, self._fused = _branches(steps, outputs), fused
        # A region stands among the steps as a single one.
        self._regions: dict[Step, list[Group]] = {}

    def _around(self, steps: list[Step], branch: _Branch) -> tuple[list[Step], list[Step], list[Step]]:
        """The steps that come before a region, those of the branch that can run together in it, and the rest."""
        parts: tuple[list[Step], list[Step], list[Step]] = [], [], []
        places: dict[int, int] = {}
        for step in steps:
            reached = max(places.get(a, 0) for a in step.arguments)
            place = max(reached, 1) if branch in self._branches.get(step, ()) else 2 * bool(reached)
            parts[place].append(step)
            places.update(dict.fromkeys(step.results, place))
        return parts

    def _with_regions(self, steps: list[Step], branch: _Branch, barred: frozenset[int]) -> list[Step]:
        """`barred` conditions are tested already, or are not known until after an enclosing region."""
        (before, inside, after), (condition, truth) = self._around(steps, branch), branch
        later = barred.union(*(step.results for step in after))
        if sum(map(_cost, inside)) < _WORTH_A_TEST or condition in later:
            return steps
        groups = self.groups(inside, later | {condition})
        groups = [[Step(SKIPS[truth], (condition,), (), len(groups))], *groups]
        results = tuple(value for step in inside for value in step.results)
        arguments = {a for group in groups for step in group for a in step.arguments}.difference(results)
        self._regions[region := Step("region", tuple(arguments), results)] = groups
        return self._with_regions([*before, region, *after], branch, barred)

    def groups(self, steps: list[Step], barred: frozenset[int] = frozenset()) -> list[Group]:
        costs: Counter[_Branch] = Counter()
        for step in steps:
            costs.update(dict.fromkeys(sorted(self._branches[step]), _cost(step)))
        for branch, cost in costs.most_common():
            if cost >= _WORTH_A_TEST and branch[0] not in barred:
                steps = self._with_regions(steps, branch, barred)
        return list(self._opened(_staged(steps) if self._fused else ([step] for step in steps)))

    def _opened(self, groups: Iterable[Group]) -> Iterator[Group]:
        for group in groups:
            yield from self._regions.get(group[0], [group])


def in_groups(steps: list[Step], outputs: Iterable[int], fused: bool) -> list[Group]:
    """The steps as calls, in the order in which to make them. Only if `fused` may a call have several."""
    if len(steps) > _LONGEST:
        return [[step] for step in steps]
    return _Schedule(steps, outputs, fused).groups(steps)
