"""The way into the engines: a model's modes, and draws from its posterior."""

from collections.abc import Callable

import numpy as np

from bayeslife._engines.draws import Draws
from bayeslife._engines.interface import Sampling
from bayeslife._engines.laplace import sample_laplace
from bayeslife._engines.native.sampling import ENGINE
from bayeslife._model.specification import Specification
from bayeslife._search.modes import Modes
from bayeslife._search.newton import Climb


def find_modes(specification: Specification, likelihood_ends: list[Climb] | None) -> Modes:
    """The posterior's modes, given the ends of a search of the likelihood if there is one."""
    return Modes(specification, likelihood_ends, ENGINE.form)


def draw(
    modes: Modes,
    options: Sampling,
    rng: np.random.Generator,
    announce: Callable[[str], None] = lambda _: None,
) -> Draws:
    """Draws from the whole posterior."""
    if options.method == "laplace":
        announce("importance sampling")
        return sample_laplace(
            *modes.for_sampling()[0], draws=int(options.draws), chains=int(options.chains), rng=rng
        )
    return ENGINE.sample(modes, options, rng, announce)
