"""The model as an ordinary `pm.Model`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from bayeslife._engines.pymc.declare import declare_priors
from bayeslife._engines.pymc.names import EXTERNAL, FINGERPRINT, OBSERVED, UNIT, GroupNames
from bayeslife._engines.pymc.observed import Watching, input_loglik, observe
from bayeslife._engines.pymc.ops.tensor import TENSOR, as_double
from bayeslife._engines.pymc.replacements import Replacements
from bayeslife._engines.pymc.row_values import family_values
from bayeslife._engines.pymc.variables import fingerprint
from bayeslife._model.specification import Specification
from bayeslife._parameters.covariate_patterns import CovariatePatterns
from bayeslife._parameters.group_effects import correlated_sets, from_standard
from bayeslife._parameters.layout import Layout
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Value


def _main_values(specification: Specification, own: Replacements) -> list[Value]:
    """Declare the priors that are not replaced, and return the reported values before the group effects."""
    layout = specification.layout
    unused = [layout.family_blocks[i].reported for i in own.whole]
    unused += [
        block.reported
        for k, term in enumerate(layout.groups)
        if k in own.effects or term.block in own.whole
        for block in (term.spread, *term.correlations)
    ]
    # What has no single value needs no prior, and the other priors are given its typical value.
    typical, positions = layout.report(np.zeros(layout.n_free)), range(len(layout.main_names))
    without_prior = [i for part in unused for i in positions[part]] + list(own.values)
    single = {i: as_double(typical[i]) for i in without_prior} | {
        i: v for i, v in own.values.items() if not v.ndim
    }
    values = declare_priors(specification.priors, single)
    return [own.values.get(i, as_double(value)) for i, value in enumerate(values)]


def _group_effects(layout: Layout, values: list[Value], own: Replacements) -> list[Value]:
    model, effects = pm.modelcontext(None), dict(own.effects)
    for terms in correlated_sets(layout.groups):
        places, names = [layout.groups.index(t) for t in terms], [GroupNames.of(layout, t) for t in terms]
        if terms[0].block in own.whole:
            effects |= {k: as_double(np.zeros(len(terms[0].levels))) for k in places}
        if missing := [n.effects for k, n in zip(places, names, strict=True) if k not in effects]:
            if len(missing) < len(terms):
                raise ModelError(
                    f"Correlated group effects are replaced together: also give {', '.join(missing)}."
                )
            dimension = model.name_for(names[0].dimension)
            model.add_coord(dimension, terms[0].levels)
            normals = [pm.Normal(n.standard, 0, 1, dims=dimension) for n in names]
            made = from_standard(TENSOR, terms, lambda block: values[block.reported.start], normals)
            for k, n, effect in zip(places, names, made, strict=True):
                effects[k] = pm.Deterministic(n.effects, effect, dims=dimension)
    return [effects[k] for k in range(len(layout.groups))]


def _declare(specification: Specification, own: Replacements, watching: Watching | None) -> None:
    model, layout = pm.modelcontext(None), specification.layout
    pm.Data(FINGERPRINT, fingerprint(specification, own.is_by_row))
    own.record(layout)
    values = _main_values(specification, own)
    effects = _group_effects(layout, values, own)
    params = family_values(specification.spell_patterns, values, effects, own.whole)
    observe(OBSERVED, model.name_for(UNIT), specification, params, watching, are_merged=not own.is_by_row)
    if (external := specification.external) and (rows := specification.external_rows) is not None:
        # A potential, so that LOO leaves out the study's own units only.
        params = family_values(CovariatePatterns.of(layout, external.covariates), values, effects, {})
        pm.Potential(EXTERNAL, (input_loglik(rows, params) * external.observations.weighted_count).sum())


def build(
    specification: Specification,
    watching: Watching | None,
    parameters: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> Any:
    """Add the model to the open `pm.Model`, or to a new one, and return that."""
    if name is not None and not (isinstance(name, str) and name and "/" not in name):
        raise ModelError(f"name must be some text without a slash, not {name!r}.")
    outer = pm.Model.get_context(error_if_none=False)
    with pm.Model(name or "") as model:
        own = Replacements.of(specification.layout, len(specification.observations), parameters)
        if own.is_by_row and specification.external:
            raise ModelError("Values for each row of the data say nothing of the rows of external=.")
        try:
            _declare(specification, own, watching)
        except ValueError as error:
            if "already exists" not in str(error):
                raise
            raise ModelError(
                f"{error} If that is your variable for this parameter, pass it in parameters=. Otherwise give "
                "this model a prefix, as in to_pymc(name='field')."
            ) from None
    return model if outer is None else outer


def build_alone(specification: Specification) -> Any:
    """The model for an engine to sample, whatever model the user has open."""
    with pm.Model(model=None):
        return build(specification, None)
