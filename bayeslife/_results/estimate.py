"""A point estimate: the MLE or the MAP."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from bayeslife._distribution.frozen import Distribution
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import Kind
from bayeslife._prediction.characteristics import Ages
from bayeslife._prediction.ensemble import Interval, Member, Scale
from bayeslife._results.classical import Classical
from bayeslife._support.errors import check_level
from bayeslife._support.types import Array

# The delta method differentiates over this many standard errors.
_STEP = 1e-4


def _held_near_thresholds(
    predict: Callable[[Array], pd.DataFrame], times: Array, given: float, thresholds: Array, reach: Array
) -> pd.DataFrame:
    """A cumulative hazard whose upper limit is sound near thresholds that are known to within `reach`.

    As the age falls to a threshold, the delta method's limit grows without bound, then drops to 0. But a
    cumulative hazard never falls, so the limit at any later age holds too, and the least is taken.
    """
    later = np.sort((thresholds + np.outer(np.geomspace(0.05, 3, 16), reach)).ravel())
    frame = predict(times)
    own, beyond = (f["upper"].to_numpy() for f in (frame, predict(later)))
    own, beyond = own.reshape(-1, len(times)), beyond.reshape(-1, len(later))
    least = np.fmin.accumulate(beyond[:, ::-1], axis=1)[:, ::-1]
    bound = np.where(times > later[-1], np.inf, least[:, np.searchsorted(later[:-1], times)])
    # Below the estimate, failures remain possible as far down as the threshold's own interval goes.
    upper = np.where(times <= thresholds.min(), bound, np.minimum(own, bound))
    is_possible = times > max(given, (thresholds - reach).min())
    # The floor keeps the limit from dipping between two of the later ages.
    return frame.assign(upper=np.where(is_possible, np.maximum(upper, least[:, :1]), own).ravel())


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Classical):
    """A maximum likelihood (MLE) or maximum a posteriori (MAP) estimate.

    Attributes
    ----------
    method : {"mle", "map"}
        Which of the two it is.
    status : {"converged", "boundary", "no_maximum"}
        Whether it is an interior maximum. Otherwise standard errors and Wald intervals are NaN.
    loglik : float
        The log-likelihood, on the time scale.
    optima : pandas.DataFrame
        The local optima found, best first, with their ``loglik`` and parameters.
    warnings : tuple of str
        Doubts about the data or the result.
    """

    _specification: Specification
    method: Literal["mle", "map"]
    status: str
    loglik: float
    # The reported values, and a matrix whose product with its transpose is their covariance.
    _values: Array
    _root: Array
    optima: pd.DataFrame
    warnings: tuple[str, ...] = ()
    # A few words for a comparison's table.
    _note: str = field(default="")

    @property
    def params(self) -> pd.Series:
        """The estimates by name, fixed parameters included."""
        return pd.Series(self._values, index=self._specification.layout.names, name=self.method, copy=True)

    @property
    def se(self) -> pd.Series:
        """Standard errors from the curvature at the estimate; 0 for a fixed parameter."""
        return pd.Series(np.hypot.reduce(self._root, axis=1, initial=0.0), index=self.params.index, name="se")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates; for the MLE, the inverse of the observed information."""
        return pd.DataFrame(self._root @ self._root.T, index=self.params.index, columns=self.params.index)

    @property
    def n_params(self) -> int:
        """The number of free parameters."""
        return self._specification.layout.n_free

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def loglik_log_time(self) -> float:
        """The log-likelihood of the log lifetimes, which some programs and papers report."""
        o = self._specification.observations
        exact = o.take(o.kind == Kind.EXACT)
        return self.loglik + float(exact.count @ np.log(exact.lower))

    @property
    def aic_log_time(self) -> float:
        """Akaike's information criterion from `loglik_log_time`."""
        return -2 * self.loglik_log_time + 2 * self.n_params

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, counting units and not rows."""
        return -2 * self.loglik + self.n_params * float(np.log(self._specification.n_units))

    @property
    def hqic(self) -> float:
        """The Hannan-Quinn information criterion; NaN for a single unit."""
        n = self._specification.n_units
        return -2 * self.loglik + 2 * self.n_params * float(np.log(np.log(n))) if n > 1 else np.nan

    @property
    def _lacks_maximum(self) -> bool:
        """Whether the likelihood is unbounded or out of reach, so that its height means nothing."""
        return self.status == "no_maximum" or (self.status == "boundary" and "first failure" in self._note)

    @cached_property
    def _vectors(self) -> Array:
        """The estimate, then a small step up and down each axis of its covariance."""
        steps = _STEP * self._root.T if self.status == "converged" else self._root.T[:0]
        return self._values + np.r_[np.zeros((1, len(self._values))), steps, -steps]

    def _members(self) -> list[Member]:
        return [Member(self._specification, self._vectors)]

    def _interval(self, values: Array, level: float, scale: Scale) -> Interval:
        """The delta method, with the interval symmetric on the given scale."""
        forward, back = {
            "identity": (np.asarray, np.asarray),
            "log": (np.log, np.exp),
            "logit": (special.logit, special.expit),
        }[scale]
        with np.errstate(all="ignore"):
            se, linked_se = (self._spread(x) for x in (values, forward(values)))
            # At the end of its range a quantity has no interval but itself.
            centre, half = forward(values[0]), special.ndtri((1 + level) / 2) * linked_se
            half = np.where(np.isinf(centre) & (self.status == "converged"), 0.0, half)
            return Interval(
                values[0],
                se,
                np.minimum(back(centre - half), values[0]),
                np.maximum(back(centre + half), values[0]),
            )

    def _spread(self, values: Array) -> Array:
        if self.status != "converged":
            return np.full(values.shape[1:], np.nan)
        up, down = np.split(values[1:], 2)
        spread = np.hypot.reduce((up - down) / (2 * _STEP), axis=0, initial=0.0)
        return np.where(np.isnan(spread), np.inf, spread)

    def _cumulative_hazard(self, times: Array, newdata: Any, given: float, level: float) -> pd.DataFrame:
        predict = partial(super()._cumulative_hazard, newdata=newdata, given=given, level=level)
        blocks = self._specification.layout.family_blocks
        names = [b.names[0] for b in blocks if b.parameter.role == "threshold" and b.basis.size]
        if not names or self.status != "converged":
            return predict(times)
        check_level(level)
        reach = self.se[names].to_numpy() * special.ndtri((1 + level) / 2)
        return _held_near_thresholds(predict, times, given, self.params[names].to_numpy(), reach)

    def distribution(self, newdata: Any = None) -> Distribution:
        """The fitted lifetime distribution, with all the methods of ``bl.family(name)(**params)``.

        Parameters
        ----------
        newdata : data frame, dict or path, optional
            Covariates to predict for. By default the fitted rows, or one case if there are no covariates.

        Returns
        -------
        Distribution
            For several cases its parameters are arrays, with an element for each.
        """
        [settings] = self._cases(newdata).settings
        values = [np.broadcast_to(v[0], len(settings)).squeeze() for v in settings.values(self._values[None])]
        return self.family(**dict(zip(self.family._names, values, strict=True)))

    def hazard_shape(self, newdata: Any = None, within: Ages = None) -> str | pd.Series:
        """Name the shape of the fitted hazard, such as "bathtub" or "increasing".

        Parameters
        ----------
        newdata, within
            As for `Fit.hazard_shape`; ``within="observed"`` looks at the range of the data alone.

        Returns
        -------
        str or pandas.Series
            The name; for several cases, one for each.
        """
        names = self._shape_shares(newdata, within, slice(1)).idxmax(axis=1).rename("hazard_shape")
        return names if len(names) > 1 else str(names.iloc[0])

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates with standard errors and Wald intervals.

        Parameters
        ----------
        level : float, default 0.95
            The intervals' coverage.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper`` by parameter. It prints with the data read, the
            criteria and any warnings.
        """
        table = self._wald(level)
        for name, (i, function) in self._log_linear_rows().items():
            table.loc[name] = np.array(
                self._interval(
                    function(self._vectors[:, i]), level, "identity" if function is np.log else "log"
                )
            )
        notes = [
            f"Log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}. Intervals are {100 * level:g}%."
        ]
        notes += [f"{len(self.optima)} local optima were found; see .optima."] * (len(self.optima) > 1)
        notes += [f"Note: {self._note}."] * (bool(self._note) and not self.warnings)
        title = "maximum likelihood" if self.method == "mle" else "maximum a posteriori"
        return self._present(table, f"{title} estimate ({self.status})", notes)

    def _contents(self) -> dict[str, Any]:
        return {
            "kind": "estimate",
            "method": self.method,
            "status": self.status,
            "loglik": self.loglik,
            "values": self._values,
            "root": self._root,
            "optima": self.optima.to_numpy(dtype=float),
            "optima_columns": list(self.optima.columns),
            "warnings": list(self.warnings),
            "note": self._note,
        }

    @classmethod
    def _restore(cls, specification: Specification, saved: dict[str, Any]) -> "Estimate":
        optima = pd.DataFrame(saved["optima"], columns=saved["optima_columns"])
        stored = (saved[key] for key in ("method", "status", "loglik", "values", "root"))
        return cls(specification, *stored, optima, tuple(saved["warnings"]), saved["note"])  # type: ignore[call-arg]
