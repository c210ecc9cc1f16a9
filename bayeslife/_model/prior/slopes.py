"""The default prior of a formula's coefficients, in units that no covariate's origin, scale or coding changes."""

from collections.abc import Sequence

import numpy as np

from bayeslife._model.blocks import Block
from bayeslife._model.effect_sizes import root_by_term, terms_among
from bayeslife._model.law import Law
from bayeslife._model.links import IDENTITY
from bayeslife._model.prior.pool import Pool
from bayeslife._model.prior.term import Term
from bayeslife._support.types import Array

# The prior SD of what a covariate's SD does to the main formula's predictor, and to any other.
_MAIN, _OTHER = 2.5, 1.0
# The chances of the shared scale's four steps, in units of the lifetimes' spread, and of its being `_MAIN`.
_CHANCES = (0.72, 0.18, 0.05, 0.02, 0.03)
_TOP_STEP, _NU = 2.0, 2.0
# The lowest step is the number of slopes to this power. Higher, and lives are overstated when most effects are
# nil; lower, and weak real effects are missed. benchmarks/default_priors.py measures both.
_FLOOR_POWER = -0.64


def _terms(
    block: Block, columns: Array, root: Array, stage: int, laws: Sequence[Law | None], texts: list[str]
) -> list[Term]:
    positions = (block.reported.start + columns).tolist()
    return [
        Term(
            position,
            {i: w for i, w in zip(positions[k:], root[k, k:].tolist(), strict=True) if w},
            laws[k],
            IDENTITY,
            True,
            f"{block.names[columns[k]]} ~ {texts[k]}",
            stage,
        )
        for k, position in enumerate(positions)
    ]


def normal_slopes(block: Block, columns: Array, is_centred: bool, stage: int) -> list[Term]:
    """A g-prior: independent and normal once the columns are whitened."""
    assert block.moments is not None
    size = (_MAIN if block.parameter._takes_formula else _OTHER) * block.unit
    root = block.moments.root(columns, is_centred)
    laws = [Law("Normal", mu=centre, sigma=size) for centre in root @ block.origin[columns]]
    marginal = size * np.linalg.norm(np.linalg.inv(root), axis=1)
    texts = [
        str(Law("Normal", mu=mu, sigma=s)) for mu, s in zip(block.origin[columns], marginal, strict=True)
    ]
    return _terms(block, columns, root, stage, laws, texts)


def pooled_slopes(block: Block, index: int, columns: Array, stage: int) -> tuple[list[Term], Pool]:
    """Slopes with a shared scale, and one for each of the formula's terms. `index` is the block's place."""
    assert block.design is not None
    assert block.moments is not None
    terms = terms_among(block.design, columns)
    root = root_by_term(block.moments.root(columns, True), terms)
    steps = np.geomspace(len(columns) ** _FLOOR_POWER, _TOP_STEP, len(_CHANCES) - 1).tolist()
    groups = tuple(tuple((block.reported.start + columns[own]).tolist()) for _, own in terms)
    texts = [
        f"StudentT(nu={_NU:g}, mu=0, sigma={unit:.4g} * the slopes' shared scale)"
        for unit in np.linalg.norm(np.linalg.inv(root), axis=1)
    ]
    pool = Pool(groups, _NU, (*steps, _MAIN), _CHANCES, index, len(steps))
    return _terms(block, columns, root, stage, [None] * len(columns), texts), pool
