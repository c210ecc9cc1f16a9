"""A family at given parameters, with the methods of a frozen SciPy distribution and more."""

from collections.abc import Callable
from functools import wraps
from typing import Literal, ParamSpec

import numpy as np

from bayeslife._distribution import arguments, evaluate, hazard_shape, properties
from bayeslife._distribution.arguments import numbers
from bayeslife._families import numerics, registry
from bayeslife._families.base import Family
from bayeslife._families.snapshot import snapshot
from bayeslife._support.errors import ModelError, suggest
from bayeslife._support.types import Array, Value

_Arguments = ParamSpec("_Arguments")


def _numeric(method: Callable[_Arguments, Value]) -> Callable[_Arguments, Value]:
    """Give scalars for scalars. Infinity and NaN are answers here, so NumPy need not warn of them."""

    @wraps(method)
    def wrapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Value:
        with np.errstate(all="ignore"):
            return np.asarray(method(*args, **kwargs))[()]

    return wrapped


class Distribution:
    """A lifetime distribution, as ``bl.family(name)(**params)`` returns it.

    Arguments broadcast against the parameters. A quantity that diverges is infinite, and one that is
    undefined is NaN, as is the answer for a probability outside 0 to 1.

    Parameters
    ----------
    family : Family
        Kept as the attribute ``family``.
    params : dict
        A number or an array for each of the family's parameters; kept as the attribute ``params``.
    """

    def __init__(self, family: Family, params: dict[str, Value]) -> None:
        self.family, self._values = snapshot(family), arguments.parameters(family, params)
        self.params = {
            name: v if v.ndim else float(v) for name, v in zip(family._names, self._values, strict=True)
        }
        self._shape = np.broadcast_shapes(*map(np.shape, self._values))
        # Counting from the threshold keeps the digits of a short life after a long delay.
        self._origin, self._shifted = evaluate.split_origin(family, self._values)

    def __repr__(self) -> str:
        shown = (
            np.array2string(v, threshold=6, edgeitems=2, separator=", ", formatter={"all": "{:g}".format})
            for v in self._values
        )
        pairs = ", ".join(
            f"{name}={' '.join(text.split())}" for name, text in zip(self.params, shown, strict=True)
        )
        return f"{self.family.name}({pairs})"

    def _log_tail(self, tail: Callable[..., Array], x: Value) -> Array:
        t = numbers("x", x) - self._origin
        if np.any(t == np.inf):
            # The limit, which tells the share that never fails.
            is_cured = evaluate.tail_index(self.family, self._shifted) == 0
            t = np.where((t == np.inf) & is_cured, np.exp(numerics.FAR), t)
        return tail(self.family, t, self._shifted)

    def _quantile(self, logp: Array, logq: Array) -> Array:
        return self._origin + evaluate.quantile(self.family, logp, logq, self._shifted)

    @_numeric
    def pdf(self, x: Value) -> Value:
        """The density; at the start of the support, its limit from above."""
        return np.exp(self.logpdf(x))

    @_numeric
    def logpdf(self, x: Value) -> Value:
        """The log density."""
        return evaluate.logpdf(self.family, numbers("x", x) - self._origin, self._shifted)

    @_numeric
    def cdf(self, x: Value) -> Value:
        """The probability of failure by age `x`."""
        return np.exp(self.logcdf(x))

    @_numeric
    def logcdf(self, x: Value) -> Value:
        """The log of `cdf`."""
        return self._log_tail(evaluate.logcdf, x)

    @_numeric
    def sf(self, x: Value) -> Value:
        """The probability of survival past age `x`."""
        return np.exp(self.logsf(x))

    @_numeric
    def logsf(self, x: Value) -> Value:
        """The log of `sf`."""
        return self._log_tail(evaluate.logsf, x)

    @_numeric
    def hazard(self, x: Value) -> Value:
        """The density over the survival; at the start of the support and at infinity, its limit."""
        t = numbers("x", x) - self._origin
        value = evaluate.hazard(self.family, t, self._shifted)
        if np.any(t == np.inf):
            return np.where(t == np.inf, hazard_shape.final_hazard(self.family, self._shifted), value)
        return value

    @_numeric
    def cumulative_hazard(self, x: Value) -> Value:
        """Minus the log survival."""
        return 0.0 - self.logsf(x)

    @_numeric
    def conditional_survival(self, x: Value, given: Value) -> Value:
        """The probability that a unit alive at age `given` survives past age `x`."""
        is_past = numbers("x", x) <= numbers("given", given)
        return np.where(is_past, 1.0, np.exp(self.logsf(x) - self.logsf(given)))

    @_numeric
    def ppf(self, q: Value) -> Value:
        """The age by which a share `q` has failed; infinite if so many never do."""
        q = numbers("q", q)
        return self._quantile(np.log(q), np.log1p(-q))

    @_numeric
    def isf(self, q: Value) -> Value:
        """The age that a share `q` survives."""
        q = numbers("q", q)
        return self._quantile(np.log1p(-q), np.log(q))

    def median(self) -> Value:
        """The age that half survive."""
        return self.ppf(0.5)

    def interval(self, confidence: Value) -> tuple[Value, Value]:
        """The range of ages with probability `confidence`, and equal tails on both sides."""
        level = numbers("confidence", confidence)
        if np.any((level < 0) | (level > 1)):
            raise ModelError(f"confidence must be from 0 to 1, not {confidence!r}.")
        return self.ppf((1 - level) / 2), self.isf((1 - level) / 2)

    def support(self) -> tuple[Value, Value]:
        """The threshold, or else 0, and infinity."""
        return (self._origin + np.zeros(self._shape))[()], np.full(self._shape, np.inf)[()]

    @_numeric
    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Value = None) -> Value:
        """Random lifetimes, infinite for units that never fail.

        Parameters
        ----------
        size : int or tuple of int, optional
            The result's dimensions, which must end in the parameters' own. By default, theirs.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            The seed or source. By default NumPy's global state.
        """
        try:
            shape = np.broadcast_to(np.empty(self._shape), self._shape if size is None else size).shape
        except (TypeError, ValueError):
            raise ModelError(
                f"size must be whole numbers that the parameters' dimensions {self._shape} broadcast to, "
                f"not {size!r}."
            ) from None
        rng = arguments.generator(random_state)
        return self._origin + evaluate.random(self.family, rng, shape, self._shifted)

    @_numeric
    def moment(self, order: float) -> Value:
        """The mean of ``T ** order``, for any real order."""
        order = arguments.number("order", order)
        if order == 0:
            return np.ones(self._shape)
        moment = evaluate.moment if order > 0 else properties.negative_moment
        return moment(self.family, order, self._values)

    def mean(self) -> Value:
        """The mean life."""
        return self.moment(1)

    @_numeric
    def var(self) -> Value:
        """The variance."""
        return properties.central_moments(self.family, 2, self._shifted)[2]

    def std(self) -> Value:
        """The standard deviation."""
        return np.sqrt(self.var())

    @_numeric
    def skewness(self) -> Value:
        """The third standardised moment; NaN if the variance is infinite."""
        _, _, variance, third = properties.central_moments(self.family, 3, self._shifted)
        return third / variance**1.5

    @_numeric
    def kurtosis(self) -> Value:
        """The excess kurtosis, 0 for a normal distribution as in SciPy; NaN if the variance is infinite."""
        _, _, variance, _, fourth = properties.central_moments(self.family, 4, self._shifted)
        return fourth / variance**2 - 3

    def stats(self, moments: str = "mv") -> Value:
        """Any of the mean (m), variance (v), skewness (s) and excess kurtosis (k), in that order."""
        methods = {"m": self.mean, "v": self.var, "s": self.skewness, "k": self.kurtosis}
        if not isinstance(moments, str) or not moments or set(moments) - set(methods):
            raise ModelError(f"moments must be letters from 'mvsk', not {moments!r}.")
        values = tuple(method() for letter, method in methods.items() if letter in moments)
        return values if len(values) > 1 else values[0]

    @_numeric
    def l_moment(self, order: int) -> Value:
        """Hosking's L-moment: 1 is the mean and 2 the L-scale. Higher ones are not scaled to ratios."""
        order = int(arguments.counts("order", arguments.number("order", order)))
        return self.mean() if order == 1 else properties.l_moment(self.family, order, self._shifted)

    @_numeric
    def mean_deviation(self, about: Literal["mean", "median"] = "mean") -> Value:
        """The mean absolute distance from the mean or from the median."""
        if about not in ("mean", "median"):
            raise ModelError(
                f"A mean deviation cannot be about {about!r}. {suggest(about, ['mean', 'median'])}"
            )
        life = Distribution(self.family, dict(zip(self.params, self._shifted, strict=True)))
        return sum(properties.deviations(self.family, 1, getattr(life, about)(), self._shifted))

    @_numeric
    def mean_residual_life(self, x: Value) -> Value:
        """The mean further life of a unit alive at age `x`."""
        t = numbers("x", x) - self._origin
        life = properties.mean_residual_life(self.family, t, self._shifted)
        return np.where(t == np.inf, 1 / self.hazard(np.inf), life) if np.any(t == np.inf) else life

    @_numeric
    def modes(self) -> Value:
        """The density's local maxima in order, with the start of the support if it falls from there.

        For array parameters they lie along a new last axis, padded with NaN.
        """
        return np.asarray(self._origin)[..., None] + hazard_shape.modes(self.family, self._shifted)

    def hazard_shape(self, within: tuple[float, float] | None = None) -> Value:
        """Name the shape of the hazard.

        Parameters
        ----------
        within : (float, float), optional
            The earliest and latest age to look at. By default the whole support.

        Returns
        -------
        str or array of str
            "constant", "increasing", "decreasing", "bathtub", "unimodal", "N" (up, down, up), "reflected N",
            "M" or "W". With more turns it reads like "4 turns, increasing first".
        """
        names = hazard_shape.hazard_shapes(self.family, self._values, within)
        return names if names.ndim else names.item()

    def entropy(self) -> Value:
        """Shannon's differential entropy in nats; NaN if some units never fail."""
        return self.renyi_entropy(1)

    @_numeric
    def renyi_entropy(self, order: float) -> Value:
        """The log of the integral of ``pdf ** order``, over ``1 - order``. Order 1 is `entropy`."""
        if (order := arguments.number("order", order)) <= 0:
            raise ModelError(f"The order of a Renyi entropy must be positive, not {order:g}.")
        return properties.entropy(self.family, order, self._shifted)

    @_numeric
    def laplace_transform(self, s: Value) -> Value:
        """The mean of ``exp(-s T)``, for `s` of 0 or more."""
        s = numbers("s", s)
        if np.any((s < 0) | (s == np.inf)):
            raise ModelError("The Laplace transform needs a finite s of 0 or more.")
        return np.exp(-s * self._origin) * properties.laplace_transform(self.family, s, self._shifted)

    def _share_of_mean(self, part: Array) -> Array:
        mean = self.mean()
        return np.where(mean < np.inf, np.minimum(part / mean, 1.0), np.nan)

    @_numeric
    def lorenz(self, p: Value) -> Value:
        """The share of all life held by the shortest-lived share `p`; NaN if the mean is infinite."""
        p = numbers("p", p)
        return self._share_of_mean(p * self._origin + properties.partial_mean(self.family, p, self._shifted))

    @_numeric
    def bonferroni(self, p: Value) -> Value:
        """The mean life of the shortest-lived share `p` of units over the mean of all: ``lorenz(p) / p``."""
        p = numbers("p", p)
        return np.where(p == 0, self._share_of_mean(self._origin), self.lorenz(p) / p)

    @_numeric
    def ttt(self, p: Value) -> Value:
        """The scaled total time on test: the area under `sf` up to ``ppf(p)``, over a finite mean."""
        p = numbers("p", p)
        return self.lorenz(p) + self._share_of_mean(np.where(p == 1, 0.0, (1 - p) * self.ppf(p)))

    def order_statistic(self, k: Value, n: Value) -> "Distribution":
        """The distribution of the `k`-th failure among `n` units: beta-G with a = k and b = n - k + 1."""
        rank, units = arguments.counts("k", k), arguments.counts("n", n)
        if np.any(rank > units):
            raise ModelError(f"k cannot be more than n, as {k!r} is with n = {n!r}.")
        family = registry.beta_generated(self.family)
        a, b = (name for name in family._names if name not in self.params)
        return Distribution(family, {**self.params, a: rank, b: units - rank + 1})
