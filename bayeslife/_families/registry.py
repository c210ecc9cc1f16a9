"""Families by name, and the public generators."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayeslife._families.background import BACKGROUND, WithBackground
from bayeslife._families.base import Family, Parameter
from bayeslife._families.cauchy import ARCTANGENT, HALF_CAUCHY
from bayeslife._families.competing import Competing
from bayeslife._families.effects import RATIOS, Exposed
from bayeslife._families.exponential_power import EXPONENTIAL_POWER
from bayeslife._families.gamma import GAMMA
from bayeslife._families.generalized_gamma import GENERALIZED_GAMMA
from bayeslife._families.generators import BetaGenerated, Exponentiated, Generated, UniformGL
from bayeslife._families.gompertz import GOMPERTZ
from bayeslife._families.gumbel_weibull import GUMBEL_WEIBULL
from bayeslife._families.inverse_gaussian import INVERSE_GAUSSIAN
from bayeslife._families.loglogistic import LOGLOGISTIC
from bayeslife._families.lognormal import BIRNBAUM_SAUNDERS, LOGNORMAL
from bayeslife._families.modifiers import Cure, Threshold
from bayeslife._families.power_weibull import POWER_GENERALIZED_WEIBULL
from bayeslife._families.spline import royston_parmar
from bayeslife._families.weibull import EXPONENTIAL, WEIBULL
from bayeslife._support.errors import ModelError, suggest

REGISTRY: dict[str, Family] = {
    member.name: member
    for member in (
        EXPONENTIAL,
        WEIBULL,
        LOGLOGISTIC,
        LOGNORMAL,
        GAMMA,
        INVERSE_GAUSSIAN,
        BIRNBAUM_SAUNDERS,
        EXPONENTIAL_POWER,
        HALF_CAUCHY,
        ARCTANGENT,
        Exponentiated(EXPONENTIAL_POWER, "idub"),
        Exponentiated(WEIBULL, "exponentiated_weibull"),
        Exponentiated(BIRNBAUM_SAUNDERS, "exponentiated_birnbaum_saunders"),
        Exponentiated(HALF_CAUCHY, "exponentiated_half_cauchy"),
        BetaGenerated(HALF_CAUCHY, "beta_half_cauchy"),
        UniformGL(WEIBULL, "uw_gl"),
        UniformGL(LOGLOGISTIC, "ull_gl"),
        GUMBEL_WEIBULL,
        Exponentiated(POWER_GENERALIZED_WEIBULL, "epgw"),
        GOMPERTZ,
        GENERALIZED_GAMMA,
        royston_parmar(),
    )
}
_GENERATORS = {
    g.generator: g
    for g in (Exponentiated, BetaGenerated, UniformGL, Threshold, Cure, Exposed, *RATIOS.values())
}


def family(name: str | Family) -> Family:
    """Look up a family.

    Parameters
    ----------
    name : str or Family
        One of `families`. A family object is checked and returned as it is.

    Returns
    -------
    Family
        Call it with its parameters for a numeric distribution, or use ``.dist`` for the PyMC variable.
    """
    if isinstance(name, Family):
        _check_declaration(name)
        return name
    if not isinstance(name, str):
        hint = " Add () to make an instance of the class." if isinstance(name, type) else ""
        raise ModelError(f"A family is a name or a Family object, not {name!r}.{hint}")
    key = name.strip().casefold()
    if key not in REGISTRY:
        raise ModelError(f"There is no family {name!r}. {suggest(name, REGISTRY)}")
    return REGISTRY[key]


def _check_declaration(own: Family) -> None:
    parameters = getattr(own, "parameters", ())
    if not isinstance(getattr(own, "name", None), str) or not all(
        isinstance(p, Parameter) for p in parameters
    ):
        raise ModelError(
            f"{type(own).__name__} must set `name` to text and `parameters` to Parameter objects."
        )
    if own.name in REGISTRY and not type(own).__module__.startswith("bayeslife."):
        raise ModelError(f"{own.name!r} is the name of a built-in family. Give yours another.")
    if len(set(own._names if parameters else ())) != len(parameters):
        raise ModelError(f"The parameters of {own.name} must have different names.")
    if any(sum(p.is_location for p in part.values) != 1 for part in own._parts(parameters)):
        raise ModelError(
            f"{own.name} needs exactly one parameter with the role 'scale', 'rate' or 'log_scale'."
        )


def families() -> list[str]:
    """List the built-in families.

    Returns
    -------
    list of str
        The names that `family` takes.
    """
    return list(REGISTRY)


def from_recipe(recipe: Mapping[str, Any], own: Iterable[Family] = ()) -> Family:
    """Rebuild a family from `Family._recipe`; `own` holds any of the user's families that it needs."""
    own = list(own)
    for known in (*own, *REGISTRY.values(), POWER_GENERALIZED_WEIBULL):
        if known._recipe() == recipe:
            return known
    if "modes" in recipe:
        return Competing({mode: from_recipe(part, own) for mode, part in recipe["modes"].items()})
    if BACKGROUND in recipe:
        return WithBackground.rebuilt(from_recipe(recipe["base"], own), recipe[BACKGROUND])
    if "generator" in recipe:
        return _GENERATORS[recipe["generator"]](from_recipe(recipe["base"], own))
    if "knots" in recipe:
        return royston_parmar(recipe["df"], knots=recipe["knots"])
    raise ModelError(f"The family {recipe['name']!r} is not built in; pass it in `families`.")


def own_families(recipe: Mapping[str, Any]) -> list[str]:
    """The names of the user's own families in a recipe."""
    parts = [recipe["base"]] if "base" in recipe else recipe.get("modes", {}).values()
    is_own = "name" in recipe and recipe["name"] not in (*REGISTRY, POWER_GENERALIZED_WEIBULL.name)
    return [recipe["name"]] if is_own else [name for part in parts for name in own_families(part)]


def _modify(modifier: type[Generated], base: str | Family) -> Family:
    inner = family(base)
    if any(p.role == modifier.extra[0].role and p.name == modifier.extra[0].name for p in inner.parameters):
        raise ModelError(f"{inner.name} already has a {modifier.extra[0].name} parameter.")
    return modifier(inner)


def _reshape(generator: type[Generated], base: str | Family) -> Family:
    inner = family(base)
    if isinstance(inner, Threshold):
        # The two commute, and this way round the base's CDF is never 0.
        return Threshold(_reshape(generator, inner.base))
    return generator(inner)


def exponentiated(base: str | Family) -> Family:
    """The exponentiated-G family, F = G^power.

    Parameters
    ----------
    base : str or Family
        The family of G.

    Returns
    -------
    Family
        It has the base's parameters and ``power``.
    """
    return _reshape(Exponentiated, base)


def beta_generated(base: str | Family) -> Family:
    """The beta-G family, F = I_G(a, b).

    Parameters
    ----------
    base : str or Family
        The family of G.

    Returns
    -------
    Family
        It has the base's parameters, ``a`` and ``b``.
    """
    return _reshape(BetaGenerated, base)


def ur_gl(base: str | Family) -> Family:
    """The U-R{GL} family, F = (1 + F_R^lambda3 - S_R^lambda4) / 2.

    Parameters
    ----------
    base : str or Family
        The family of R.

    Returns
    -------
    Family
        It has the base's parameters, ``lambda3`` and ``lambda4``.
    """
    return _reshape(UniformGL, base)


def with_threshold(base: str | Family) -> Family:
    """The family whose lifetimes start at a threshold age.

    Parameters
    ----------
    base : str or Family
        The family of the life after the threshold.

    Returns
    -------
    Family
        It has the base's parameters and ``threshold``.
    """
    return _modify(Threshold, base)


def with_cure(base: str | Family) -> Family:
    """The family in which a share of units never fails.

    Parameters
    ----------
    base : str or Family
        The family of the units that do fail.

    Returns
    -------
    Family
        It has the base's parameters and ``cure``, the share that never fails.
    """
    return _modify(Cure, base)
