"""The default priors of earlier releases, each as its differences from the next. They must never change."""

from dataclasses import replace

import numpy as np

from bayeslife._formulas.effect_sizes import root_by_term, terms_among
from bayeslife._observations.observations import NO_MODE, Observations
from bayeslife._parameters.blocks import Block
from bayeslife._parameters.group_effects import GroupTerm
from bayeslife._parameters.layout import Layout
from bayeslife._parameters.links import Link
from bayeslife._priors.defaults import (
    LOCATION_SIGMA,
    Defaults,
    default_at_means,
    prior_at_means,
    stage_of,
)
from bayeslife._priors.named_distribution import NamedDistribution
from bayeslife._priors.parameter_prior import ParameterPrior
from bayeslife._priors.shrinkage import SharedScale
from bayeslife._priors.slopes import WIDE_SD, normal_slopes, shrinkage_prior, shrunk_slopes
from bayeslife._support.types import Array


class SecondEdition(Defaults):
    """All terms are shrunk alike, whatever their kind and the number of failures; group SDs are half-normal."""

    def _group_sd(self, group: GroupTerm) -> NamedDistribution:
        return NamedDistribution("HalfNormal", sigma=1 / group.size)

    def _main_slopes(self, block: Block, index: int, columns: Array) -> list[ParameterPrior]:
        assert block.design is not None
        assert block.moments is not None
        if len(columns) < 2:
            return normal_slopes(block, columns, True, WIDE_SD, stage_of(block))
        terms = terms_among(block.design, columns)
        groups = [columns[places].tolist() for _, places in terms]
        wide = {j: WIDE_SD for own in groups if self._is_wide(block, own) for j in own}
        if shrunk := [own for own in groups if own[0] not in wide]:
            steps = np.geomspace(len(columns) ** -0.64, 2.0, 4).tolist()
            self.shrinkage_priors.append(shrinkage_prior(block, index, SharedScale(shrunk, steps)))
        slopes = shrunk_slopes(block, columns, wide, dict.fromkeys(columns, ""), stage_of(block))
        units = np.linalg.norm(np.linalg.inv(root_by_term(block.moments.root(columns, True), terms)), axis=1)
        text = "{} ~ StudentT(nu=2, mu=0, sigma={:.4g} * the slopes' shared scale)"
        return [
            prior if j in wide else replace(prior, description=text.format(block.names[j], unit))
            for prior, j, unit in zip(slopes, columns, units, strict=True)
        ]


class FirstEdition(SecondEdition):
    """Nothing is shrunk, and the scale, the Gompertz's shape and a threshold have plain priors on their links."""

    thresholds_pass_failures = False

    def _at_means(self, block: Block) -> ParameterPrior:
        return prior_at_means(block, default_at_means(block, LOCATION_SIGMA))

    def _threshold(self, block: Block) -> ParameterPrior:
        return prior_at_means(block, NamedDistribution("Normal", mu=0, sigma=2))

    def _growth(self, block: Block) -> ParameterPrior:
        return self._at_means(block)

    def _main_slopes(self, block: Block, index: int, columns: Array) -> list[ParameterPrior]:
        return normal_slopes(block, columns, True, WIDE_SD, stage_of(block))


EDITIONS: dict[int, type[Defaults]] = {1: FirstEdition, 2: SecondEdition, 3: Defaults}


def first_edition_bounds(layout: Layout, observations: Observations) -> Layout:
    """The first edition's priors also end every failure mode's threshold at the first failure of unknown cause."""
    o = observations
    bound = o.upper[(o.mode == NO_MODE) & (o.count > 0)].min(initial=np.inf) if o.modes else np.inf
    links = layout.threshold_links(o) if np.isfinite(bound) else {}
    return layout.relinked({i: Link("logit", float(bound)) for i, link in links.items() if bound < link.unit})
