"""A model's prior in full as plain data, so that no later default can change a saved fit."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from bayeslife._engines.pymc.prior import Prior
from bayeslife._model.links import Link
from bayeslife._model.prior.believed import BelievedPriors, quantities_of
from bayeslife._model.prior.pool import Pool
from bayeslife._model.prior.pulls import Pull
from bayeslife._model.prior.term import Bend, Term
from bayeslife._model.priors import Priors
from bayeslife._model.specification import Specification

_PLAIN = ("position", "is_default", "description", "stage", "is_open", "taper")
_STRENGTHS = ("width", "is_normal", "lean", "swell")


def _describe_term(term: Term) -> dict[str, Any]:
    return {name: getattr(term, name) for name in _PLAIN} | {
        "weights": list(term.weights.items()),
        "law": term.prior and [term.prior.distribution, term.prior.arguments],
        "link": asdict(term.link),
        "bend": term.bend and asdict(term.bend),
    }


def _rebuild_term(saved: Mapping[str, Any]) -> Term:
    law, bend = saved["law"], saved["bend"]
    return Term(
        weights={int(i): float(weight) for i, weight in saved["weights"]},
        prior=law and Prior(law[0], **law[1]),
        link=Link(**saved["link"]),
        bend=bend and Bend(bend["kind"], tuple(bend["positions"]), bend["rest"]),
        **{name: saved[name] for name in _PLAIN},
    )


def describe(specification: Specification) -> dict[str, Any]:
    priors: Any = specification.priors
    saved = {"terms": list(map(_describe_term, priors.terms)), "pools": list(map(asdict, priors.pools))}
    if not specification.beliefs:
        return saved
    pulls = [{name: getattr(pull, name) for name in _STRENGTHS} for pull in priors.pulls]
    return saved | {"pulls": pulls, "log_integral": priors.log_integral, "levelled": priors.levelled}


def rebuild(specification: Specification, saved: Mapping[str, Any]) -> Priors:
    layout, terms = specification.layout, list(map(_rebuild_term, saved["terms"]))
    pools = [
        replace(pool, groups=tuple(map(tuple, pool.groups)), scales=(*pool.scales,), chances=(*pool.chances,))
        for pool in (Pool(**fields) for fields in saved["pools"])
    ]
    free = [i for i, name in enumerate(layout.main_names) if name not in layout.fixed]
    pooled = sorted(i for pool in pools for i in pool.positions)
    read = {i for term in terms for i in term.weights} | {
        i for t in terms if t.bend for i in t.bend.positions
    }
    if (
        [term.position for term in terms] != free
        or [term.position for term in terms if term.prior is None] != pooled
        or not read <= set(range(len(layout.main_names)))
    ):
        raise ValueError("its priors do not match its parameters")
    # A threshold keeps the bound that it was fitted with.
    links = {i: layout.links[i] for i in free}
    layout = layout.relinked({t.position: t.link for t in terms if t.is_open and t.link != links[t.position]})
    if not specification.beliefs:
        return Priors(layout, terms, pools)
    quantities = quantities_of(specification.beliefs, layout, specification.covariates)
    pairs = zip(quantities, saved["pulls"], strict=bool(saved["pulls"]))
    pulls = tuple(Pull(quantity, **strengths) for quantity, strengths in pairs)
    return BelievedPriors(layout, terms, pools, quantities, pulls, saved["log_integral"], saved["levelled"])
