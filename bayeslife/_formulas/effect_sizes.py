"""The size of each of a formula's terms' effects, whatever the covariates' origins, scales and coding."""

import numpy as np

from bayeslife._formulas.design import Design
from bayeslife._support.types import Array


def terms_among(design: Design, columns: Array) -> list[tuple[frozenset[str], Array]]:
    """For each of the formula's terms, the covariates that it reads and its places among the `columns`."""
    found = [(variables, np.flatnonzero(np.isin(columns, own))) for variables, own in design.terms]
    return [(variables, places) for variables, places in found if len(places)]


def root_by_term(root: Array, terms: list[tuple[frozenset[str], Array]]) -> Array:
    """Upper-triangular weights that measure each term's effect by the spread of what it alone adds.

    `root` is that of the columns' covariance. A term is first freed of the simpler ones that it contains, such
    as ``x`` in ``x:g``, so that theirs are average effects. The order of unrelated terms does not matter.
    """
    sizes = np.linalg.norm(root, axis=0)
    root, mixing = root / sizes, np.eye(len(root))
    for k, (variables, own) in enumerate(terms):
        if simpler := [places for other, places in terms[:k] if other <= variables]:
            lower = np.concatenate(simpler)
            mixing[np.ix_(lower, own)] = -np.linalg.lstsq(root[:, lower], root[:, own], rcond=None)[0]
    inverse, weights = np.linalg.inv(np.triu(root @ mixing)), np.zeros_like(root)
    for _, own in terms:
        weights[np.ix_(own, own)] = np.linalg.cholesky(np.linalg.inv(inverse[own] @ inverse[own].T)).T
    return weights @ np.linalg.inv(np.triu(mixing)) * sizes
