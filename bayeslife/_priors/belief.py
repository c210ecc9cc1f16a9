"""What a user knows beforehand, in the user's own terms."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._support.errors import ModelError

LIVES = ("quantile", "survival", "mean")


@dataclass(frozen=True, eq=False, repr=False)
class Belief:
    """A range in which a parameter, a quantile, a survival probability or the mean life is thought to lie.

    Under the prior alone the quantity lies in the range with the stated probability, and is about as likely
    to lie below it as above. This takes the place of what the default priors say of that quantity.

    Parameters
    ----------
    quantity : str
        A parameter's name, ``"quantile"``, ``"survival"`` or ``"mean"``.
    at : float, optional
        The share that has failed, for a quantile; the age, for survival.
    between : pair of float
        The range. An end at the quantity's own limit, such as 0 or infinity, leaves that side open.
    probability : float, default 0.95
        How sure you are.
    newdata : dict or one-row data frame, optional
        The covariates that a belief about life is for; by default their means. With group effects it is
        about a typical group, whose effect is 0.

    Examples
    --------
    >>> bl.Belief("quantile", 0.1, between=(200, 2000))
    quantile(0.1) between 200 and 2000 with probability 0.95
    >>> beliefs = [bl.Belief("shape", between=(1.5, 3)), bl.Belief("survival", 10, between=(0.1, 0.2))]
    >>> model = bl.Model([3, 5, 8], "weibull", beliefs=beliefs)
    """

    quantity: str
    at: float | None = None
    _: KW_ONLY
    between: tuple[float, float]
    probability: float = 0.95
    newdata: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.quantity, str):
            raise ModelError(
                f"A belief is about a parameter's name, 'quantile', 'survival' or 'mean', not {self.quantity!r}."
            )
        checked = {
            "at": self._checked_at(),
            "between": self._checked_range(),
            "probability": _number(self.probability, 0, 1, "A belief's probability lies between 0 and 1"),
            "newdata": self._checked_setting(),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _checked_at(self) -> float | None:
        if self.quantity == "quantile":
            return _number(self.at, 0, 1, "A quantile needs at=, a share between 0 and 1 (0.1 for B10)")
        if self.quantity == "survival":
            return _number(self.at, 0, np.inf, "A belief about survival needs at=, a positive age")
        if self.at is not None:
            raise ModelError(f"at= is for 'quantile' and 'survival', not for {self.quantity!r}.")
        return None

    def _checked_range(self) -> tuple[float, float]:
        try:
            low, high = map(float, () if isinstance(self.between, str) else self.between)
        except (TypeError, ValueError):
            low = high = np.nan
        if not low < high:
            raise ModelError(f"between is two numbers, the lower first, not {self.between!r}.")
        if self.quantity == "survival" and (low < 0 or high > 1):
            raise ModelError(f"Survival lies from 0 to 1, not from {low:g} to {high:g}. Write 10% as 0.1.")
        if self.quantity in LIVES and low < 0:
            raise ModelError(f"A life cannot be negative, so its range cannot start at {low:g}.")
        return low, high

    def _checked_setting(self) -> dict[str, Any] | None:
        """One row of covariates as plain values, which can be saved."""
        if self.newdata is None:
            return None
        if self.quantity not in LIVES:
            raise ModelError(f"newdata= is for a belief about life, not for the parameter {self.quantity!r}.")
        given = self.newdata.to_dict() if isinstance(self.newdata, pd.Series) else self.newdata
        names = getattr(given, "columns", given if hasattr(given, "keys") else None)
        columns = {str(n): np.ravel(given[n]).tolist() for n in (() if names is None else names)}
        if not columns or any(len(values) != 1 for values in columns.values()):
            raise ModelError(
                "A belief's newdata is one row of covariates, such as {'celsius': 10}. Give a belief for each row."
            )
        return {n: v if isinstance(v, str | int | float) else str(v) for n, [v] in columns.items()}

    @property
    def _subject(self) -> str:
        """The quantity, in words."""
        setting = ", ".join(f"{name}={value}" for name, value in (self.newdata or {}).items())
        return self.quantity + ("" if self.at is None else f"({self.at:g})") + (setting and f" at {setting}")

    def __repr__(self) -> str:
        low, high = self.between
        return f"{self._subject} between {low:g} and {high:g} with probability {self.probability:g}"


def _number(value: Any, low: float, high: float, rule: str) -> float:
    if not isinstance(value, int | float | np.number) or not low < value < high:
        raise ModelError(f"{rule}, not {value!r}.")
    return float(value)


def checked_beliefs(beliefs: Any) -> tuple[Belief, ...]:
    """The argument ``beliefs``: one `Belief`, several or None."""
    is_several = isinstance(beliefs, Iterable) and not isinstance(beliefs, str)
    listed = tuple(beliefs) if is_several else () if beliefs is None else (beliefs,)
    if not all(isinstance(belief, Belief) for belief in listed):
        raise ModelError("beliefs is a list such as [bl.Belief('quantile', 0.1, between=(200, 2000))].")
    return listed
