"""Mixing posteriors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._prediction.characteristics import Characteristics
from bayeslife._prediction.decisions import Decisions
from bayeslife._prediction.ensemble import Member
from bayeslife._results.estimate import Estimate
from bayeslife._results.fit import Fit
from bayeslife._support.display import Summary
from bayeslife._support.errors import ModelError, warn
from bayeslife._workflow.comparison import named_results, predictive_table, require_same_data


@dataclass(frozen=True, eq=False, repr=False)
class Average(Characteristics, Decisions):
    """A weighted mixture of posteriors, which predicts like a `Fit`.

    Attributes
    ----------
    weights : pandas.Series
        Each fit's weight.
    warnings : tuple of str
        The doubts about the fits that have any weight.
    """

    weights: pd.Series
    warnings: tuple[str, ...]
    _parts: tuple[Member, ...]

    def _members(self) -> list[Member]:
        return list(self._parts)

    def _summary(self) -> Summary:
        notes = [f"Warning: {text}" for text in self.warnings]
        return Summary.of(self.weights.to_frame(), ["Average of posteriors"], notes, {"weight": ".3f"})

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()


def average(
    fits: Mapping[str, Any] | Iterable[Any],
    weights: Mapping[str, float] | None = None,
    *,
    refit: bool = False,
) -> Average:
    """Mix posteriors, so that a prediction carries the doubt between their families.

    Parameters
    ----------
    fits : dict or list
        Fits to the same data, as from `fit_many`.
    weights : dict, optional
        A weight for each name; by default the stacking weights of `compare`.
    refit : bool, default False
        Make LOO exact where Pareto k is high, as in `compare`.

    Returns
    -------
    Average
        Its draws are the fits' own, in proportion to the weights.
    """
    named = named_results(fits)
    usable = {name: r for name, r in named.items() if isinstance(r, Fit)}
    if not usable or any(isinstance(r, Estimate) for r in named.values()):
        raise ModelError("Averaging needs posteriors. Use fit() or fit_many(), not the MLE.")
    warn(
        *(
            f"{name} is left out of the average. {r.warnings[0]}"
            for name, r in named.items()
            if name not in usable
        )
    )
    require_same_data(usable, in_order=True)
    if weights is None:
        shares = predictive_table(usable, refit)["weight"]
    else:
        shares = pd.Series(dict(weights), dtype=float).reindex(list(usable)).rename("weight")
        if set(dict(weights)) != set(usable) or not ((shares >= 0).all() and 0 < shares.sum() < np.inf):
            raise ModelError(f"weights must give each of {list(usable)} a number, 0 or more, and not all 0.")
        shares = shares / shares.sum()
    total = min(len(fit._draws.flat) for fit in usable.values())
    parts, doubts = [], []
    for (name, fit), share in zip(usable.items(), shares, strict=True):
        if n := round(share * total):
            chosen = np.linspace(0, len(fit._draws.flat) - 1, n).round().astype(int)
            parts.append(Member(fit._specification, fit._draws.flat[chosen]))
            doubts += [f"{name}: {text}" for text in fit.warnings]
    return Average(shares, tuple(doubts), tuple(parts))
