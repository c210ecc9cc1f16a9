"""A user's own family as it is now, since its formulas are traced once and its attributes may change."""

import copy
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from bayeslife._families.base import Family
from bayeslife._families.combinators.compound import Compound
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Trace

_first_traces: WeakKeyDictionary[Family, Any] = WeakKeyDictionary()


def _state(family: Family) -> dict[str, Any]:
    """The data that it and its own classes hold."""
    classes = [kind for kind in type(family).__mro__[-2::-1] if not kind.__module__.startswith("bayeslife.")]
    shared = {
        name: value
        for kind in classes
        for name, value in vars(kind).items()
        if not (name.startswith("__") or name in ("name", "parameters") or hasattr(value, "__get__"))
    }
    return shared | vars(family)


def _traced(family: Family) -> Any:
    xp = Trace()
    inputs = xp.inputs(1 + len(family.parameters))
    # A formula that cannot be traced is never kept either.
    with suppress(Exception):
        program = Program(xp, inputs, [f(xp, *inputs) for f in (family.logpdf, family.logsf, family.logcdf)])
        return program.steps, program.constants
    return None


def snapshot(family: Family) -> Family:
    """The family, with a copy of each of the user's own that holds data or reads a variable that has changed."""
    if isinstance(family, Compound):
        return family.mapped(snapshot)
    if type(family).__module__.startswith("bayeslife."):
        return family
    state = _state(family)
    if not state and _first_traces.setdefault(family, traced := _traced(family)) == traced:
        return family
    own = copy.copy(family)
    for name, value in state.items():
        with suppress(TypeError, copy.Error):
            value = copy.deepcopy(value)
        # It may be a frozen dataclass, and this copy is not yet anyone's.
        object.__setattr__(own, name, value)
    return own
