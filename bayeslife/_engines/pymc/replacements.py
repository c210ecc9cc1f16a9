"""The user's own PyMC variables, checked, to stand in for some of a model's priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslife._engines.pymc.names import GroupNames, variable_name
from bayeslife._engines.pymc.ops.tensor import as_double
from bayeslife._parameters.layout import Layout
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.types import Value


@dataclass(frozen=True)
class Replacements:
    """Variables by position: among the reported values, the group terms, and the family's parameters.

    One in `values` is a single number or has one for each row. One in `whole` takes the place of a formula.
    """

    values: dict[int, Value] = field(default_factory=dict)
    effects: dict[int, Value] = field(default_factory=dict)
    whole: dict[int, Value] = field(default_factory=dict)

    @property
    def is_by_row(self) -> bool:
        return bool(self.whole) or any(value.ndim for value in self.values.values())

    @classmethod
    def of(cls, layout: Layout, n_rows: int, parameters: Mapping[str, Any] | None) -> "Replacements":
        if not isinstance(parameters, Mapping | None):
            raise ModelError("parameters must be a dict from names to variables, such as {'shape': shape}.")
        found, blocks = cls(), layout.family_blocks
        # For each name that can be given: where it goes, its position there, and its length if it has one.
        places = {
            n: (found.whole, i, n_rows) for i, b in enumerate(blocks) if b.names for n in [b.parameter.name]
        }
        places |= {n: (found.values, i, n_rows) for i, n in enumerate(layout.main_names)}
        for k, term in enumerate(layout.groups):
            places[GroupNames.of(layout, term).effects] = (found.effects, k, len(term.levels))
        aliases = {variable_name(name): name for name in places}
        for given, variable in (parameters or {}).items():
            if (name := aliases.get(given, given)) not in places:
                raise ModelError(
                    f"parameters names {name!r}, which is not a parameter here. {suggest(str(name), places)}"
                )
            if name in layout.fixed:
                raise ModelError(f"{name} is fixed, so it has no prior to replace. Take it out of fixed=.")
            kind, position, length = places[name]
            kind[position] = _checked(name, variable, length, may_be_single=kind is not found.effects)
        for i in found.whole.keys() & set(layout.stretched_by):
            raise ModelError(
                f"The formula for {blocks[i].parameter.name} acts on other parameters too, so it cannot be "
                f"replaced whole. Give {blocks[i].names[0]} a value for each row instead."
            )
        return found

    def record(self, layout: Layout) -> None:
        """Put each variable in the open model under its parameter's name, where `from_pymc` looks for it."""
        model = pm.modelcontext(None)
        named = {variable_name(layout.names[i]): v for i, v in self.values.items() if not v.ndim}
        named |= {GroupNames.of(layout, layout.groups[k]).effects: v for k, v in self.effects.items()}
        for name, variable in named.items():
            if model.root.named_vars.get(model.name_for(name)) is not variable:
                pm.Deterministic(name, variable)


def _checked(name: str, variable: Any, length: int, may_be_single: bool) -> Value:
    if isinstance(variable, str) or not (
        hasattr(variable, "type") or np.asarray(variable).dtype.kind in "fiu"
    ):
        raise ModelError(
            f"parameters[{name!r}] must be a variable of the open pm.Model, not {variable!r}. A bayeslife Prior "
            "goes in Model(priors=)."
        )
    tensor = as_double(variable)
    model = pm.modelcontext(None).root
    for source in pm.pytensorf.rvs_in_graph([tensor]) - set(model.basic_RVs):
        if not any(source in pm.pytensorf.rvs_in_graph([own]) for own in model.basic_RVs):
            raise ModelError(
                f"parameters[{name!r}] is not a variable of the open model. Declare it with a name, and call "
                "to_pymc, inside the same `with pm.Model():`."
            )
    shape = tuple(map(int, tensor.shape.eval(mode="FAST_COMPILE"))) if tensor.ndim else ()
    if shape != (length,) and not (may_be_single and shape in ((), (1,))):
        wanted = f"one value, or one for each of the {length} rows" if may_be_single else f"{length} values"
        raise ModelError(f"parameters[{name!r}] needs {wanted}, but has the shape {shape}.")
    return tensor if shape in ((), (length,)) else pt.reshape(tensor, ())
