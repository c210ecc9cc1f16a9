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
# For each family, the quantile function of the noise in log life, times the shape.
_NOISE = {
    "weibull": lambda p: np.log(-np.log1p(-p)),
    "lognormal": special.ndtri,
    "loglogistic": special.logit,
}


@dataclass
class Study:
    data: pd.DataFrame
    family: str
    # The true B10 and median life, at `newdata`; and the true coefficients that are not 0.
    lives: np.ndarray
    arguments: dict[str, Any] = field(default_factory=dict)
    newdata: pd.DataFrame | None = None
    effects: dict[str, float] = field(default_factory=dict)
    # Whether those are log hazard ratios, where the coefficients are log time ratios.
    has_hazard_ratios: bool = False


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


def _modelled(
    rng: np.random.Generator, predictor: np.ndarray, family: str, effect: str, shape: float
) -> tuple[np.ndarray, float]:
    """Lives whose log hazard, log odds or probit is raised by a predictor; and what makes that a coefficient."""
    lives = 100 * np.exp((_NOISE[family](rng.random(len(predictor))) - predictor) / shape)
    return lives, -1 / shape if effect == "time" else 1.0


def _lives(family: str, shape: float, predictor: float = 0.0) -> np.ndarray:
    return 100 * np.exp((_NOISE[family](SHARES) - predictor) / shape)


def lots(
    rng: np.random.Generator,
    size: int = 10,
    share: float = 0.65,
    bad: int = 7,
    family: str = "weibull",
    effect: str = "time",
) -> Study:
    """Thirty lots, of which one has four times the hazard or the odds, or as much on the probit. The lives are its."""
    lot, shift = np.repeat(np.arange(30), size), np.log(4) / (1.28 if family == "lognormal" else 1)
    life, _ = _modelled(rng, shift * (lot == bad), family, effect, 1.5)
    data, arguments = (
        _stopped(life, int(share * len(lot))).assign(lot=lot),
        {"formula": "C(lot)", "effect": effect},
    )
    return Study(data, family, _lives(family, 1.5, shift), arguments, pd.DataFrame({"lot": [bad]}))


def trial(
    rng: np.random.Generator,
    events: int,
    family: str = "weibull",
    effect: str = "time",
    indicators: int = 0,
    is_measured: bool = False,
    fitted: str | None = None,
) -> Study:
    """A ratio of 0.6 between two arms, or for two SDs of a measurement, among 15 idle covariates; half have an event.

    `indicators` of the idle covariates have two values. The lives are those midway between the arms.
    """
    x = pd.DataFrame(rng.standard_normal((2 * events, 15))).add_prefix("x")
    x.iloc[:, :indicators] = np.sign(x.iloc[:, :indicators])
    x.insert(
        rng.integers(16), "arm", rng.normal(0, 0.5, len(x)) if is_measured else np.resize([-0.5, 0.5], len(x))
    )
    life, factor = _modelled(rng, np.log(0.6) * x["arm"].to_numpy(), family, effect, 1.5)
    arguments, is_weibull = {"formula": " + ".join(x), "effect": effect}, family == "weibull"
    effects = {"arm": np.log(0.6) * (1 if is_weibull else factor)}
    data = _stopped(life, events).join(x)
    return Study(data, fitted or family, _lives(family, 1.5), arguments, 0 * x[:1], effects, is_weibull)


def two_stresses(rng: np.random.Generator, family: str = "weibull", effect: str = "time") -> Study:
    """Eight units at each of two temperatures and four voltages, to be used at 120 C and 100 V; half fail."""
    x = pd.DataFrame({"celsius": np.repeat([170.0, 180], 32), "volts": np.resize([200.0, 250, 300, 350], 64)})
    use, shape = pd.DataFrame({"celsius": [120.0], "volts": [100.0]}), 2.8

    def predictor(at: pd.DataFrame) -> np.ndarray:
        return -shape * (0.5 * 11604.518 / (at["celsius"] + 273.15) - 1.6 * np.log(at["volts"])).to_numpy()

    life, factor = _modelled(rng, predictor(x), family, effect, shape)
    arguments = {"formula": "arrhenius(celsius) + log(volts)", "effect": effect}
    effects, lives = {"arrhenius(celsius)": -shape * 0.5 * factor}, _lives(family, shape, predictor(use)[0])
    return Study(_stopped(life, 32).join(x), family, lives, arguments, use, effects)


def unlike_groups(rng: np.random.Generator, family: str = "weibull", effect: str = "hazard") -> Study:
    """Eight batches of twelve, with an SD of 0.4 in log life and a shape of 10. The effect is that SD."""
    batch, shifts = np.arange(96) % 8, rng.normal(0, 4, 8)
    life, factor = _modelled(rng, shifts[batch], family, effect, 10)
    data, arguments = _stopped(life, 80).assign(batch=batch), {"formula": "(1 | batch)", "effect": effect}
    lives, effects = _lives(family, 10, shifts[0]), {"sd(batch)": 4 * abs(factor)}
    return Study(data, family, lives, arguments, pd.DataFrame({"batch": [0]}), effects)


def mixed(
    rng: np.random.Generator,
    units: int,
    failures: int,
    log_ratios: np.ndarray,
    is_indicator: np.ndarray,
    correlation: float,
    family: str,
    effect: str,
    shape: float,
) -> Study:
    x = np.sqrt(1 - correlation) * rng.standard_normal((units, len(log_ratios)))
    x += np.sqrt(correlation) * rng.standard_normal((units, 1))
    covariates = pd.DataFrame(np.where(is_indicator, np.sign(x), x)).add_prefix("x")
    life, factor = _modelled(rng, covariates.to_numpy() @ log_ratios, family, effect, shape)
    effects = {name: value * factor for name, value in zip(covariates, log_ratios, strict=True) if value}
    data, arguments = (
        _stopped(life, failures).join(covariates),
        {"formula": " + ".join(covariates), "effect": effect},
    )
    return Study(data, family, _lives(family, shape), arguments, 0 * covariates[:1], effects)


def random_designs(count: int, seed: int) -> dict[str, Callable[[np.random.Generator], Study]]:
    """Regressions that nobody chose, with one to three real effects of two to four standard errors."""
    rng, designs = np.random.default_rng(seed), {}
    models = [("weibull", "time"), ("weibull", "hazard"), ("lognormal", "time"), ("loglogistic", "odds")]
    for _ in range(count):
        failures, size = (
            round(np.exp(rng.uniform(np.log(low), np.log(high)))) for low, high in ((15, 200), (2, 25))
        )
        units, real = round(failures / rng.uniform(0.15, 0.9)), min(size, rng.integers(1, 4))
        log_ratios = rng.permutation(
            _few(rng.choice([-1, 1], real) * rng.uniform(2, 4, real) / failures**0.5, size)
        )
        is_indicator, (family, effect) = rng.random(size) < rng.uniform(0, 0.7), models[rng.integers(4)]
        name = f"random: {failures}/{units}, {real}/{size}, {is_indicator.sum()} binary, {family} on {effect}"
        designs[name] = partial(
            mixed,
            units=units,
            failures=failures,
            log_ratios=log_ratios,
            is_indicator=is_indicator,
            correlation=rng.uniform(0, 0.5),
            family=family,
            effect=effect,
            shape=np.exp(rng.uniform(np.log(0.7), np.log(4))),
        )
    return designs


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
    "bad lot": lots,
    "bad lot, the reference, on hazard": partial(lots, bad=0, effect="hazard"),
    "bad lot, lognormal": partial(lots, family="lognormal"),
    "bad lot, lots of 5, on odds": partial(lots, size=5, share=0.4, family="loglogistic", effect="odds"),
    "trial, 100 events": partial(trial, events=100),
    "trial, 60 events": partial(trial, events=60),
    "trial, 60 events, 7 binary, on hazard": partial(trial, events=60, indicators=7, effect="hazard"),
    "trial, 60 events, 15 binary": partial(trial, events=60, indicators=15),
    "trial, 100 events, on odds": partial(trial, events=100, family="loglogistic", effect="odds"),
    "trial, 100 events, spline": partial(trial, events=100, effect="hazard", fitted="royston_parmar"),
    "measured effect, 100 events": partial(trial, events=100, is_measured=True),
    "measured effect, 60 events": partial(trial, events=60, is_measured=True),
    "two stresses": two_stresses,
    "two stresses, on hazard": partial(two_stresses, effect="hazard"),
    "two stresses, lognormal": partial(two_stresses, family="lognormal"),
    "unlike groups, on hazard": unlike_groups,
    "unlike groups, on odds": partial(unlike_groups, family="loglogistic", effect="odds"),
    "unlike groups, on time": partial(unlike_groups, effect="time"),
    # Drawn after the default priors' constants were chosen.
    **random_designs(12, seed=2027),
}
