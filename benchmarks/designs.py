"""Simulated studies of the kinds that users bring, each with its true lives and coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

SHARES = np.array([0.1, 0.5])
_HAZARDS = -np.log1p(-SHARES)


@dataclass
class Study:
    data: pd.DataFrame
    family: str
    # The true B10 and median life, at `newdata`; and the true coefficients that are not 0.
    lives: np.ndarray
    arguments: dict[str, Any] = field(default_factory=dict)
    newdata: pd.DataFrame | None = None
    effects: dict[str, float] = field(default_factory=dict)


def _stopped(life: np.ndarray, failures: int) -> pd.DataFrame:
    """A test that ends at a given failure."""
    return _censored(life, np.sort(life)[failures - 1])


def _censored(life: np.ndarray, limit: Any) -> pd.DataFrame:
    return pd.DataFrame({"time": np.minimum(life, limit), "event": life <= limit})


def plain(rng: np.random.Generator, units: int, failures: int, shape: float) -> Study:
    return Study(
        _stopped(100 * rng.weibull(shape, units), failures), "weibull", 100 * _HAZARDS ** (1 / shape)
    )


def fleet(rng: np.random.Generator) -> Study:
    """Units of every age, of which about one in a hundred has failed."""
    data = _censored(100 * rng.weibull(2, 1000), rng.uniform(0, 17.4, 1000))
    return Study(data, "weibull", 100 * _HAZARDS**0.5)


def regression(
    rng: np.random.Generator,
    units: int,
    failures: int,
    slopes: Sequence[float],
    shape: float = 1.5,
    correlation: float = 0.0,
    family: str = "weibull",
) -> Study:
    x = np.sqrt(1 - correlation) * rng.standard_normal((units, len(slopes)))
    x += np.sqrt(correlation) * rng.standard_normal((units, 1))
    noise, quantiles = np.log(rng.standard_exponential(units)), np.log(_HAZARDS)
    if family == "lognormal":
        noise, quantiles = rng.standard_normal(units), special.ndtri(SHARES)
    covariates = pd.DataFrame(x).add_prefix("x")
    data = _stopped(100 * np.exp(x @ slopes + noise / shape), failures).join(covariates)
    effects = {name: slope for name, slope in zip(covariates, slopes, strict=True) if slope}
    lives = 100 * np.exp(quantiles / shape)
    return Study(data, family, lives, {"formula": " + ".join(covariates)}, 0 * covariates[:1], effects)


def rare_levels(rng: np.random.Generator) -> Study:
    """Five suppliers, two of which have five units each."""
    supplier = np.repeat(list("ABCDE"), [70, 40, 30, 5, 5])
    effects = {"B": 0.3, "D": -0.8, "E": 0.6}
    life = 100 * np.exp([effects.get(s, 0.0) for s in supplier]) * rng.weibull(1.5, 150)
    named = {f"supplier[T.{level}]": effect for level, effect in effects.items()}
    data, newdata = _stopped(life, 45).assign(supplier=supplier), pd.DataFrame({"supplier": ["A"]})
    return Study(data, "weibull", 100 * _HAZARDS ** (1 / 1.5), {"formula": "supplier"}, newdata, named)


def people(rng: np.random.Generator, units: int, years: float) -> Study:
    """Gompertz lives with a mode of 85, followed for some years from an entry between 55 and 85."""
    rate, entry = 0.1, rng.uniform(55, 85, units)
    level = np.exp(-rate * 85)
    life = np.log(np.exp(rate * entry) + rng.standard_exponential(units) / level) / rate
    return Study(
        _censored(life, entry + years).assign(entry=entry), "gompertz", np.log1p(_HAZARDS / level) / rate
    )


def accelerated(rng: np.random.Generator, units: int, volts: bool) -> Study:
    """Lognormal lives at three temperatures, and perhaps two voltages, to be used at 40 C and 10 V."""
    celsius, voltage = np.resize([85.0, 105.0, 125.0], units), np.resize([20.0, 40.0], units)
    energy, power, sigma = 0.7, -1.5 * volts, 0.6

    def log_median(celsius: Any, voltage: Any) -> Any:
        return 7 + energy * 11604.518 * (1 / (celsius + 273.15) - 1 / 378.15) + power * np.log(voltage / 30)

    life = np.exp(log_median(celsius, voltage) + sigma * rng.standard_normal(units))
    data, use = (
        _censored(life, 2500).assign(celsius=celsius, volts=voltage),
        {"celsius": [40.0], "volts": [10.0]},
    )
    effects = {"arrhenius(celsius)": energy} | ({"log(volts)": power} if volts else {})
    lives = np.exp(log_median(40.0, 10.0) + sigma * special.ndtri(SHARES))
    return Study(data, "lognormal", lives, {"formula": " + ".join(effects)}, pd.DataFrame(use), effects)


def cured(rng: np.random.Generator) -> Study:
    """Three in ten never fail; follow-up ends when most of the others have."""
    life = np.where(rng.random(120) < 0.3, np.inf, 100 * rng.weibull(1.5, 120))
    lives = 100 * (-np.log1p(-SHARES / 0.7)) ** (1 / 1.5)
    return Study(_censored(life, rng.uniform(100, 350, 120)), "weibull", lives, {"cure": True})


def threshold(rng: np.random.Generator, start: float) -> Study:
    data = _stopped(start + 100 * rng.weibull(1.5, 40), 30)
    return Study(data, "weibull", start + 100 * _HAZARDS ** (1 / 1.5), {"threshold": True})


def groups(rng: np.random.Generator) -> Study:
    """Eight batches of twelve; the lives are those of the first batch."""
    batch, x, shifts = np.arange(96) % 8, rng.standard_normal(96), rng.normal(0, 0.4, 8)
    data = _stopped(100 * np.exp(0.4 * x + shifts[batch]) * rng.weibull(1.5, 96), 50).assign(x=x, batch=batch)
    lives, newdata = 100 * np.exp(shifts[0]) * _HAZARDS ** (1 / 1.5), pd.DataFrame({"x": [0.0], "batch": [0]})
    return Study(data, "weibull", lives, {"formula": "x + (1 | batch)"}, newdata, {"x": 0.4})


def _few(real: Sequence[float], size: int) -> list[float]:
    return [*real, *[0.0] * (size - len(real))]


# Names read: failures / units, then covariates with real effects / all covariates.
DESIGNS: dict[str, Callable[[np.random.Generator], Study]] = {
    "30/100, 1/20": partial(regression, units=100, failures=30, slopes=_few([0.5], 20)),
    "15/50, 1/5": partial(regression, units=50, failures=15, slopes=_few([0.5], 5)),
    "3/10": partial(plain, units=10, failures=3, shape=2.0),
    "5/500": partial(plain, units=500, failures=5, shape=0.8),
    "200/250": partial(plain, units=250, failures=200, shape=3.0),
    "fleet, 99% censored": fleet,
    "6/40, 1/1": partial(regression, units=40, failures=6, slopes=[0.5]),
    "10/1000, 2/3": partial(regression, units=1000, failures=10, slopes=[0.5, -0.3, 0.0]),
    "30/100, 20/20": partial(regression, units=100, failures=30, slopes=[0.2, -0.2] * 10),
    "30/100, 1/20 weak": partial(regression, units=100, failures=30, slopes=_few([0.5], 20), shape=1.0),
    "40/120, 3/10 correlated": partial(
        regression, units=120, failures=40, slopes=_few([0.5, -0.4, 0.3], 10), correlation=0.5
    ),
    "25/80, 2/10 lognormal": partial(
        regression, units=80, failures=25, slopes=_few([0.5, -0.3], 10), family="lognormal"
    ),
    "60/150, 3/30": partial(regression, units=150, failures=60, slopes=_few([0.5, -0.4, 0.3], 30)),
    "200/400, 30/30": partial(regression, units=400, failures=200, slopes=np.linspace(-0.3, 0.3, 30)),
    "10/60, 2/20": partial(regression, units=60, failures=10, slopes=_few([0.5, -0.5], 20)),
    "rare levels": rare_levels,
    "people, 20 to the end": partial(people, units=20, years=60),
    "people, 200 for 5 years": partial(people, units=200, years=5),
    "accelerated, heat": partial(accelerated, units=30, volts=False),
    "accelerated, heat and volts": partial(accelerated, units=24, volts=True),
    "cure": cured,
    "threshold": partial(threshold, start=50.0),
    "threshold that is 0": partial(threshold, start=0.0),
    "groups": groups,
}
