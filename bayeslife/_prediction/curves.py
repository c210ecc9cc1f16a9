"""Survival, hazard, density, quantiles and mean lives, with intervals."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._prediction.ensemble import Predictor, Quantity, public, read_grid
from bayeslife._support.errors import DataError, warn
from bayeslife._support.types import Array

# An integral costs about this many evaluations of the survival function.
INTEGRAL_COST = 50
LONG_AFTER = 1e250

_SHARED = """
        newdata : data frame, dict or path, optional
            Covariates to predict for. By default the fitted rows, or one row if there are no covariates.
        given : float, default 0
            Condition on survival to this age. Times stay ages, counted from 0.
        level : float, default 0.95
            The intervals' coverage.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``lower`` and ``upper``, by row of `newdata` and then in the order asked for. For a
            posterior they are the median and an equal-tailed interval; for an estimate, the delta method's.
        """


def _documented(method: Any) -> Any:
    """Add the shared arguments and result to a method's docstring."""
    own = inspect.cleandoc(method.__doc__ or "")
    heading = "" if "Parameters" in own else "\n\nParameters\n----------"
    method.__doc__ = f"{own}{heading}\n{inspect.cleandoc(_SHARED)}"
    return method


def read_age(given: float) -> float:
    ages = read_grid("given", given)
    if len(ages) > 1 or np.isinf(ages[0]):
        raise DataError(f"given must be one finite age, not {given!r}.")
    return float(ages[0])


def cumulative_hazard_after(given: float) -> Quantity:
    def quantity(family: Family, params: Sequence[Array], t: Array) -> Array:
        # At infinity this leaves the share that never fails.
        later = evaluate.logsf(family, np.clip(t, given, LONG_AFTER), params)
        return np.where(t <= given, 0.0, np.maximum(evaluate.logsf(family, given, params) - later, 0.0))

    return quantity


def say_infinite(frame: pd.DataFrame, what: str, why: str) -> None:
    """Warn of a quantity that is infinite, and say for how much of a posterior."""
    share = frame["_infinite"].max()
    if share > 0:
        part = "" if share == 1 else f" for {100 * share:.2g}% of the plausible parameter values"
        warn(f"{what} is infinite{part}: {why}")


class Predictions(Predictor):
    """The predictions that every result makes."""

    @_documented
    def survival(
        self, times: ArrayLike, newdata: Any = None, given: float = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """The probability of surviving past each time (the reliability).

        Parameters
        ----------
        times : float or array-like
            Ages.
        """
        frame = self.cumulative_hazard(times, newdata, given, level)
        return frame.assign(
            estimate=np.exp(-frame["estimate"]), lower=np.exp(-frame["upper"]), upper=np.exp(-frame["lower"])
        )

    @_documented
    def cumulative_hazard(
        self, times: ArrayLike, newdata: Any = None, given: float = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """Minus the log of the survival probability.

        Parameters
        ----------
        times : float or array-like
            Ages.
        """
        return public(self._cumulative_hazard(read_grid("times", times), newdata, read_age(given), level))

    def _cumulative_hazard(self, times: Array, newdata: Any, given: float, level: float) -> pd.DataFrame:
        return self._predict(cumulative_hazard_after(given), newdata, "time", times, level)

    @_documented
    def hazard(
        self, times: ArrayLike, newdata: Any = None, given: float = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """The failure rate among the units still alive.

        Parameters
        ----------
        times : float or array-like
            Ages.
        """
        age = read_age(given)

        def quantity(family: Family, params: Sequence[Array], t: Array) -> Array:
            return np.where(t < age, 0.0, evaluate.hazard(family, np.minimum(t, LONG_AFTER), params))

        return public(self._predict(quantity, newdata, "time", read_grid("times", times), level))

    @_documented
    def density(
        self, times: ArrayLike, newdata: Any = None, given: float = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """The probability density of the lifetime.

        Parameters
        ----------
        times : float or array-like
            Ages.
        """
        age = read_age(given)

        def quantity(family: Family, params: Sequence[Array], t: Array) -> Array:
            return np.where(
                t < age, 0.0, np.exp(evaluate.logpdf(family, t, params) - evaluate.logsf(family, age, params))
            )

        return public(self._predict(quantity, newdata, "time", read_grid("times", times), level))

    @_documented
    def quantile(
        self, p: ArrayLike, newdata: Any = None, given: float = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """The age by which a share of the units has failed; ``quantile(0.1)`` is the B10 life.

        Parameters
        ----------
        p : float or array-like
            Shares between 0 and 1.
        """
        age = read_age(given)

        def quantity(family: Family, params: Sequence[Array], p: Array) -> Array:
            return evaluate.conditional_quantile(family, np.log1p(-p), age, params)

        frame = self._predict(quantity, newdata, "p", read_grid("p", p, highest=1), level, cost=5)
        is_affected = np.isinf(frame["estimate"]) | np.isinf(frame["upper"])
        say_infinite(frame[is_affected & (frame["p"] < 1)], "A quantile", "that many units never fail.")
        return public(frame)

    @_documented
    def mean(self, newdata: Any = None, given: float = 0, level: float = 0.95) -> pd.DataFrame:
        """The mean age at failure. It is infinite, with a warning, if it is so for any part of a posterior."""
        return self._restricted_mean(np.array([np.inf]), None, newdata, given, level)

    @_documented
    def rmst(
        self, times: ArrayLike, newdata: Any = None, given: float = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """The restricted mean survival time: the mean of the age at failure or the horizon, whichever is less.

        Parameters
        ----------
        times : float or array-like
            Horizons.
        """
        frame = self._restricted_mean(read_grid("times", times), "time", newdata, given, level)
        return frame.assign(upper=np.minimum(frame["upper"], frame["time"]))

    def _restricted_mean(
        self, ends: Array, name: str | None, newdata: Any, given: float, level: float
    ) -> pd.DataFrame:
        age = read_age(given)

        def quantity(family: Family, params: Sequence[Array], end: Array) -> Array:
            return evaluate.restricted_mean(family, end, age, params)

        cost = 1 if name is None and not age else INTEGRAL_COST
        frame = self._predict(quantity, newdata, name, ends, level, cost=cost)
        say_infinite(
            frame,
            "The mean life",
            "the tail is too heavy, or some units never fail. Use quantile() or rmst().",
        )
        frame.loc[frame["_infinite"] > 0, ["estimate", "upper"]] = np.inf
        return public(frame)
