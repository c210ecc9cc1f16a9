"""What an estimate offers beyond its values: intervals, profiles, Wald tests and goodness of fit."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayeslife._checks import goodness
from bayeslife._prediction.ensemble import Interval, Scale
from bayeslife._results.result import Result
from bayeslife._search import exact_interval
from bayeslife._search.profile import Profile, is_unbounded
from bayeslife._support.display import Summary
from bayeslife._support.errors import ModelError, check_level, suggest, warn
from bayeslife._support.streams import whole_number
from bayeslife._support.types import Array

_METHODS = ("wald", "profile", "exact")


class Classical(Result):
    """The classical inference of an `Estimate`."""

    method: Literal["mle", "map"]
    status: str
    optima: pd.DataFrame
    _values: Array
    _root: Array
    _note: str

    def _require_mle(self, what: str) -> None:
        if self.method != "mle":
            raise ModelError(f"{what} needs the maximum likelihood estimate, not the MAP. Use mle().")

    def _wald_scales(self) -> list[Scale]:
        """Each parameter's scale: the log if it is positive, and the logit if it is a share."""
        scales: dict[str, Scale] = {"log": "log", "-log": "log", "logit": "logit"}
        return [
            "identity" if b.design or b.parameter.role == "threshold" else scales.get(b.link.name, "identity")
            for b in self._specification.layout.blocks
            for _ in b.names
        ]

    def _wald(self, level: float, transform: bool = True) -> pd.DataFrame:
        check_level(level)
        [(specification, vectors)] = self._members()
        rows = [
            np.array(self._interval(column, level, scale if transform else "identity"))
            for column, scale in zip(vectors.T, self._wald_scales(), strict=True)
        ]
        return pd.DataFrame(rows, index=specification.layout.names, columns=list(Interval._fields))

    def _profile(self, name: str) -> Profile:
        layout = self._specification.layout
        optima = self.optima.to_numpy(dtype=float)[:, -len(layout.names) :]
        se = np.linalg.norm(self._root[layout.names.index(name)])
        return Profile(self._specification, name, optima, float(se))

    def _profile_limits(self, names: list[str], level: float) -> list[list[float]]:
        self._require_mle("A profile interval")
        specification = self._specification
        has_no_top = is_unbounded(specification, self._values, self.status, self._note)
        if has_no_top:
            warn(
                "The likelihood grows without limit, so there is no height to measure a profile interval "
                "from. Fix a parameter, or use the posterior from sample()."
            )
        return [
            [specification.fixed[name]] * 2
            if name in specification.fixed
            else ([np.nan] * 2 if has_no_top else self._profile(name).interval(level))
            for name in names
        ]

    def confint(
        self,
        method: Literal["wald", "profile", "exact"] = "wald",
        level: float = 0.95,
        *,
        parameters: str | Sequence[str] | None = None,
        transform: bool = True,
    ) -> pd.DataFrame:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        method : {"wald", "profile", "exact"}, default "wald"
            Wald intervals come from the standard errors, and are NaN without them. Profile intervals invert
            the likelihood-ratio test, and run to the end of a parameter's range where the likelihood never
            falls enough. The exact interval is the chi-square one for the exponential's mean.
        level : float, default 0.95
            The coverage.
        parameters : str or list of str, optional
            By default all of them.
        transform : bool, default True
            Make Wald intervals on the log scale for positive parameters and the logit scale for shares.
            False gives the estimate plus or minus a multiple of its standard error.

        Returns
        -------
        pandas.DataFrame
            ``lower`` and ``upper`` by parameter.
        """
        if method not in _METHODS:
            raise ModelError(f"There is no method {method!r}. {suggest(method, _METHODS)}")
        check_level(level)
        layout = self._specification.layout
        chosen = layout.names if parameters is None else parameters
        names = [chosen] if isinstance(chosen, str) else list(chosen)
        for name in names:
            layout.require(name, "parameters")
        if method == "wald":
            return self._wald(level, transform).loc[names, ["lower", "upper"]]
        if method == "profile":
            return pd.DataFrame(self._profile_limits(names, level), index=names, columns=["lower", "upper"])
        limits = exact_interval.exponential_interval(self._specification, level)
        caveats = (
            []
            if exact_interval.is_type_ii(self._specification.observations)
            else [exact_interval.NOT_TYPE_II]
        )
        warn(*caveats)
        return Summary.of(pd.DataFrame([limits], index=["scale"], columns=["lower", "upper"]), notes=caveats)

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
        """The log-likelihood maximised over the other parameters, at each value of one.

        Parameters
        ----------
        name : str
            A free parameter.
        values : float or array-like, optional
            By default about 30 values that span its 99.5% interval, and a few more where it is steep.

        Returns
        -------
        pandas.DataFrame
            A row for each value, in the order given: the parameter, ``loglik``, and the other parameters.
        """
        self._require_mle("A profile likelihood")
        self._specification.layout.require(name, "profile")
        if name in self._specification.fixed:
            raise ModelError(f"{name!r} is fixed, so it has no profile. Fit the model with it free.")
        profile = self._profile(name)
        if values is None:
            return profile.default_table()
        try:
            grid = np.atleast_1d(np.asarray(values, dtype=float))
        except (TypeError, ValueError):
            grid = np.zeros(0)
        if grid.ndim > 1 or not grid.size or not np.isfinite(grid).all():
            raise ModelError(f"values must be a finite number or a flat list of them, not {values!r}.")
        return profile.table(grid)

    @property
    def information(self) -> pd.DataFrame:
        """The observed information of the free parameters; for a MAP, the prior's curvature is included."""
        layout = self._specification.layout
        root = self._root[[name not in layout.fixed for name in layout.names]]
        inverse = np.linalg.inv(root) if self.status == "converged" else root
        return pd.DataFrame(inverse.T @ inverse, index=layout.free_names, columns=layout.free_names)

    def _null_values(self, null: float | Mapping[str, float]) -> dict[str, float]:
        layout = self._specification.layout
        is_by_name = isinstance(null, Mapping)
        names = [name for b in layout.blocks if b.design for name in b.names if name not in layout.fixed]
        values = dict.fromkeys(names, 0.0 if is_by_name else null) | (dict(null) if is_by_name else {})  # type: ignore[arg-type]
        if not values:
            raise ModelError(
                "The model has no formula. To test a parameter, give null={'shape': 1} or the like."
            )
        for name, value in values.items():
            layout.require(name, "null")
            if name in layout.fixed:
                raise ModelError(f"{name!r} is fixed, so it cannot be tested.")
            low, high = layout.links[layout.names.index(name)].range
            if not isinstance(value, int | float | np.number) or not low < value < high:
                raise ModelError(
                    f"A Wald test of {name} needs a null value strictly between {low:g} and {high:g}, not "
                    f"{value!r}. For a value on the boundary, use lr_test()."
                )
        return values  # type: ignore[return-value]

    def coefficients(self, null: float | Mapping[str, float] = 0.0, level: float = 0.95) -> pd.DataFrame:
        """Two-sided Wald tests of the regression coefficients, and of any other parameter named.

        Parameters
        ----------
        null : float or dict, default 0
            The coefficients' value under the null hypothesis, or values by name such as ``{"shape": 1}``.
        level : float, default 0.95
            The intervals' coverage.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower``, ``upper``, ``null``, ``z`` and ``pvalue`` by parameter. A test is
            on the same scale as its interval, so the two agree.
        """
        self._require_mle("A Wald test")
        nulls, table = self._null_values(null), self._wald(level)
        links = {"identity": np.asarray, "log": np.log, "logit": special.logit}
        scales = dict(zip(table.index, self._wald_scales(), strict=True))
        z = []
        for name, value in nulls.items():
            centre, upper, null_value = links[scales[name]]([*table.loc[name, ["estimate", "upper"]], value])
            z.append((centre - null_value) / (upper - centre) * special.ndtri((1 + level) / 2))
        return table.loc[list(nulls)].assign(
            null=list(nulls.values()), z=z, pvalue=2 * special.ndtr(-np.abs(z))
        )

    def gof(
        self,
        bootstrap: int = 0,
        seed: int | np.random.Generator | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> pd.Series:
        """Goodness-of-fit statistics; smaller is better.

        ``ks_pvalue`` treats the parameters as known. They were fitted to the same data, so it is too large,
        often by far. The bootstrap's p-values allow for that.

        Parameters
        ----------
        bootstrap : int, default 0
            The number of studies to simulate from the estimate, censor like the data, and refit.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same p-values on any executor.
        executor : concurrent.futures.Executor, optional
            Where the refits run. By default the local cores.
        progressbar : bool, default True
            Show the bootstrap's progress on standard error.

        Returns
        -------
        pandas.Series
            ``ks`` (Kolmogorov-Smirnov), ``ks_pvalue``, ``w_star`` and ``a_star`` (Cramer-von Mises and
            Anderson-Darling), which are NaN if any unit is censored, and ``ad_adjusted``, which allows right
            censoring. A bootstrap adds ``ks_bootstrap_pvalue`` and the like for each statistic.
        """
        table = goodness.goodness_of_fit(self._specification, self._values)
        if not whole_number("bootstrap", bootstrap, 0):
            return table
        self._require_mle("The bootstrap")
        pvalues = goodness.bootstrap_pvalues(
            self._specification, self._values, bootstrap, seed, executor, progressbar
        )
        return pd.concat([table, pvalues]).rename(table.name)
