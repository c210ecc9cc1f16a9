"""Like parts of a mixture, or like unrecorded causes, numbered so that each number means one thing.

The likelihood is the same however such parts are numbered (label switching). Searches and samplers move freely, and
what they find is numbered afterwards: a point by its parts' median lives, and draws by whatever tells the parts apart.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._families.structure import Part
from bayeslife._maths import relabelling
from bayeslife._maths.ops import NUMPY
from bayeslife._model.specification import Specification
from bayeslife._support.errors import ModelError
from bayeslife._support.types import Array

# Two parts are confused if a draw has them the wrong way round with this chance; 0.2 is usual for identical parts.
_CONFUSED = 0.1


class _Alike(NamedTuple):
    """Parts with one family and the same formulas. Their `values` are places among the family's parameters."""

    parts: list[Part]
    # Each part's places among the reported values, its share apart.
    columns: Array
    # The places of all the mixture's stated shares, and which part of it each of `parts` is.
    shares: list[int]
    numbers: list[int]
    # Where the first of two shares follows a formula, the places of the values that swapping turns round.
    log_odds: list[int]
    # Whether nothing that the user said tells the parts apart.
    is_exchangeable: bool


def _composites(family: Family, prefix: str, places: Sequence[int]) -> Iterator[list[Part]]:
    """The parts of each family with unrecorded parts, innermost first."""
    core = family._structure.layers[-1]
    parts = (
        [part._replace(label=prefix + part.label) for part in core._structure.parts(places)]
        if core._structure.components
        else []
    )
    for part in parts:
        yield from _composites(part.family, part.prefix, part.values)
    if parts and not core._structure.modes:
        yield parts


def has_latent_parts(family: Family) -> bool:
    """Whether the family, or any failure mode's, has sub-populations or causes that the data do not record."""
    return any(_composites(family, "", range(len(family.parameters))))


def _is_share(name: str, part: Part) -> bool:
    return f"{name}:".startswith(f"{part.prefix}share:")


def _own(by_name: Mapping[str, Any], part: Part) -> dict[str, Any]:
    return {
        name.removeprefix(part.prefix): value
        for name, value in by_name.items()
        if name.startswith(part.prefix) and not _is_share(name, part)
    }


def _like_sets(
    specification: Specification, parts: list[Part], stated: Mapping[str, Any]
) -> Iterator[_Alike]:
    names = specification.layout.names
    places = {name: i for i, name in enumerate(names)}
    formulas = {name: formula.text for name, formula in specification.formulas.items()}
    forms = [(part.family._recipe(), _own(formulas, part)) for part in parts]
    of_shares = [name for name in names if any(_is_share(name, part) for part in parts)]
    is_plain = all(name.endswith(":share") for name in of_shares)
    if not is_plain and len(parts) > 2:
        raise ModelError(
            "Only a mixture of two parts can have a formula for its share: more could sum past 1."
        )
    shares = [places[name] for name in of_shares]
    spreads = {
        b.reported.start for term in specification.layout.groups for b in (term.spread, *term.correlations)
    }
    for first, form in enumerate(forms):
        numbers = [j for j, other in enumerate(forms) if other == form]
        if len(numbers) > 1 and numbers[0] == first:
            like = [parts[j] for j in numbers]
            yield _Alike(
                like,
                np.array([list(_own(places, part).values()) for part in like]),
                shares if is_plain else [],
                numbers,
                [] if is_plain else [i for i in shares if i not in spreads],
                all(_own(stated, part) == _own(stated, like[0]) for part in like)
                and not stated.keys() & of_shares,
            )


def _confused_pairs(alike: _Alike, traits: Array, ranking: Array) -> int:
    """How many pairs of clusters overlap, or differ in no trait's order."""
    traits = np.take_along_axis(traits, ranking[..., None], axis=1)
    # One population cut in two has unequal shares, so those are no evidence.
    lives = np.delete(traits, [2] * bool(alike.shares), axis=2)
    lead = np.sign(np.round(lives[:, :, None] - lives[:, None], 9)).mean(axis=0)
    chances = np.maximum(
        relabelling.Clusters.of(traits).swap_chances(traits), (1 - np.abs(lead).max(axis=-1)) / 2
    )
    return int(np.triu(chances > _CONFUSED, 1).sum())


class LabelSwitching:
    """The sets of like parts in a model. Arrays of reported values have the parameters on their last axis."""

    def __init__(self, specification: Specification, *, with_priors: bool = True) -> None:
        self.layout, family = specification.layout, specification.family
        stated: dict[str, Any] = dict(specification.fixed)
        if with_priors:
            stated |= specification.given_priors
            stated |= {belief.quantity: belief for belief in specification.beliefs}
        self._sets = [
            alike
            for parts in _composites(family, "", range(len(family.parameters)))
            for alike in _like_sets(specification, parts, stated)
        ]

    def __bool__(self) -> bool:
        return bool(self._sets)

    def _traits(self, alike: _Alike, reported: Array) -> Array:
        """By row and part: the log median life, the log spread, any log share, and the formulas' slopes.

        Lives are those of the units that fail, at the covariates' means.
        """
        blocks, traits = self.layout.family_blocks, []
        at_means = [block.at_means(list(reported.T)) for block in blocks]
        with np.errstate(all="ignore"):
            values = self.layout.row_values(NUMPY, at_means)
            shares = np.c_[reported[:, alike.shares], 1 - reported[:, alike.shares].sum(axis=1)]
            for (_, family, places), number in zip(alike.parts, alike.numbers, strict=True):
                own = [values[i] for i in places]
                logp = evaluate.logcdf(family, 1e300, own) + np.log([[0.25], [0.5], [0.75]])
                low, median, high = np.log(evaluate.quantile(family, logp, NUMPY.log1mexp(logp), own))
                slopes = [
                    (reported[:, b.reported] * np.sqrt(np.diag(b.moments.covariance)))[:, b.has_intercept :]
                    for b in (blocks[i] for i in places)
                    if b.moments
                ]
                share = np.log(shares[:, number]) if alike.shares else shares[:, :0]
                traits.append(np.column_stack([median, np.log(high - low), share, *slopes]))
        return np.clip(np.nan_to_num(np.stack(traits, axis=1), nan=np.inf), -1e3, 1e3)

    def _by_median(self, alike: _Alike, reported: Array) -> Array:
        return np.argsort(self._traits(alike, reported)[..., 0], axis=1, kind="stable")

    def _by_cluster(self, reference: Array | None, alike: _Alike, draws: Array) -> Array:
        traits = self._traits(alike, draws)
        ranking, clusters = relabelling.cluster(traits)
        if _confused_pairs(alike, traits, ranking):
            return np.argsort(traits[..., 0], axis=1, kind="stable")
        if reference is None:
            return ranking[:, np.argsort(clusters.centres[:, 0], kind="stable")]
        return ranking[:, np.argsort(clusters.match(self._traits(alike, reference[None]))[0])]

    def _by_likeness(self, others: Array, alike: _Alike, reported: Array) -> Array:
        return relabelling.Clusters.of(self._traits(alike, others)).match(self._traits(alike, reported))

    @staticmethod
    def _renumber(alike: _Alike, ranking: Array, reported: Array) -> None:
        rows = np.arange(len(reported))[:, None]
        reported[:, alike.columns] = reported[rows[..., None], alike.columns[ranking]]
        reported[:, alike.log_odds] *= np.where(ranking[:, :1] == 0, 1, -1)
        if alike.shares:
            shares = np.c_[reported[:, alike.shares], 1 - reported[:, alike.shares].sum(axis=1)]
            shares[:, alike.numbers] = shares[:, alike.numbers][rows, ranking]
            reported[:, alike.shares] = shares[:, :-1]

    def _sorted(
        self, arrays: list[Array], sets: list[_Alike], rank: Callable[[_Alike, Array], Array] | None = None
    ) -> tuple[list[Array], Array]:
        """Copies of the arrays, numbered as the first one ranks (by default by median), and each row's rankings."""
        flat = [np.array(array, dtype=float).reshape(-1, array.shape[-1]) for array in arrays]
        rankings = [np.zeros((len(flat[0]), 0), int)]
        for alike in sets:
            rankings.append((rank or self._by_median)(alike, flat[0]))
            for values in flat:
                self._renumber(alike, rankings[-1], values)
        return [values.reshape(arrays[0].shape) for values in flat], np.hstack(rankings)

    @property
    def _exchangeable(self) -> list[_Alike]:
        return [alike for alike in self._sets if alike.is_exchangeable]

    @property
    def are_exchangeable(self) -> bool:
        """Whether renumbering leaves the model as it is."""
        return all(alike.is_exchangeable for alike in self._sets)

    def in_order(self, reported: Array, *, like: Array | None = None) -> Array:
        """The values with exchangeable parts in order, or renumbered as other values would be."""
        if not self._exchangeable:
            return reported
        return self._sorted([reported] if like is None else [like, reported], self._exchangeable)[0][-1]

    def relabelled(self, draws: Array, reference: Array | None = None) -> Array:
        """Draws in which each number keeps to one part: as in a `reference` point, or else by median life.

        Where nothing tells the parts apart, each draw is put in order of median life.
        """
        if not self._exchangeable:
            return draws
        return self._sorted([draws], self._exchangeable, partial(self._by_cluster, reference))[0][0]

    def matched(self, reported: Array, others: Array, *, like: Array | None = None) -> Array:
        """The values with the numbering of `others`, which are one point or draws; or renumbered as `like` would be."""
        if not self._exchangeable:
            return reported
        rank = partial(self._by_likeness, others.reshape(-1, others.shape[-1]))
        return self._sorted([reported] if like is None else [like, reported], self._exchangeable, rank)[0][-1]

    def confusions(self, draws: Array) -> list[str]:
        """A warning for each set of like parts in which nothing tells some two apart."""
        found = []
        for alike in self._exchangeable:
            traits = self._traits(alike, draws.reshape(-1, draws.shape[-1]))
            if _confused_pairs(alike, traits, relabelling.cluster(traits)[0]):
                *first, last = (part.label for part in alike.parts)
                found.append(
                    f"Parts {', '.join(first)} and {last} cannot {'all ' * (len(first) > 1)}be told apart by their "
                    "lives, spreads or effects, so their own parameters and membership() mean little. Predictions "
                    "for the whole are not affected. A model with fewer parts may fit as well."
                )
        return found

    def are_in_order(self, reported: Array) -> Array:
        """Whether each row has all its like parts in order, be they exchangeable or not."""
        rankings = self._sorted([reported], self._sets)[1]
        return (rankings == [j for alike in self._sets for j in range(len(alike.parts))]).all(axis=1)

    def renumbered(self, reported: Array) -> Array:
        """Each row in order and, where the user's priors or fixed values tell parts apart, in reverse too."""
        [ordered], _ = self._sorted([reported], self._sets)
        if self.are_exchangeable:
            return ordered
        backwards = ordered.copy()
        for alike in (alike for alike in self._sets if not alike.is_exchangeable):
            self._renumber(alike, np.tile(np.arange(len(alike.parts))[::-1], (len(reported), 1)), backwards)
        return np.r_[ordered, backwards]

    def log_copies(self, draws: Array) -> float:
        """What to add to the log of the posterior's mass that a sampler saw, given its draws as it made them.

        Each numbering holds an equal share of the whole, but chains reach only those that overlap.
        """
        if not self._exchangeable:
            return 0.0
        rankings = self._sorted([draws], self._exchangeable, partial(self._by_cluster, None))[1]
        counts = np.unique(rankings, axis=0, return_counts=True)[1]
        n_orders = math.prod(math.factorial(len(alike.parts)) for alike in self._exchangeable)
        return math.log(n_orders * counts.max() / counts.sum())
