"""The joint prior as variables of the open `pm.Model`."""

from collections.abc import Callable, Mapping

import numpy as np

from bayeslife._engines.pymc.prior import in_pymc
from bayeslife._model.priors import Priors, Term
from bayeslife._support.types import Value


def _given_variable(term: Term, name: str) -> Value:
    import pymc as pm

    if not term.is_cut:
        return in_pymc(term.prior)._pymc_class()(
            name, **{k: np.float64(v) for k, v in term.prior.arguments.items()}
        )
    low, high = (np.float64(end) if np.isfinite(end) else None for end in term.support)
    return pm.Truncated(name, in_pymc(term.prior)._dist(), lower=low, upper=high)


def declare_priors(
    priors: Priors, variable_name: Callable[[str], str], replaced: Mapping[int, Value] | None = None
) -> list[Value]:
    """Declare the priors, and return the reported values before the group effects.

    `replaced` holds the user's own variables, by position among those values; they get no prior here.
    """
    import pymc as pm
    import pytensor.tensor as pt

    from bayeslife._engines.pymc.tensor import TENSOR as xp

    layout = priors.layout
    values: dict[int, Value] = {
        layout.names.index(n): pt.constant(np.float64(v)) for n, v in layout.fixed.items()
    } | dict(replaced or {})
    for term in (term for term in priors.in_order() if term.position not in values):
        i, name, link = term.position, layout.names[term.position], layout.links[term.position]
        if not term.is_default:
            values[i] = _given_variable(term, variable_name(name))
            continue
        declare, arguments = (
            in_pymc(term.prior)._pymc_class(),
            {k: np.float64(v) for k, v in term.prior.arguments.items()},
        )
        others = sum(np.float64(weight) * values[j] for j, weight in term.weights.items() if j != i)
        if link.name != "identity":
            linked = declare(variable_name(f"{link.name.replace('-', 'minus_')}_{name}"), **arguments)
            values[i] = pm.Deterministic(variable_name(name), link.inverse(xp, linked))
        elif len(term.weights) > 1 and name.endswith("Intercept"):
            centred = declare(variable_name(f"{name}_centered"), **arguments)
            values[i] = pm.Deterministic(variable_name(name), centred - others)
        elif term.weights == {i: 1.0}:
            values[i] = declare(variable_name(name), **arguments)
        else:
            # The joint normal prior of the slopes, one conditional at a time.
            own = np.float64(term.weights[i])
            values[i] = declare(
                variable_name(name), mu=(arguments["mu"] - others) / own, sigma=arguments["sigma"] / own
            )
    return [values[i] for i in range(len(layout.main_names))]
