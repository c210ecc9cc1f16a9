"""How often `predictive_check` and the `gof` bootstrap reject a true model, under each way of observing.

Every study has 200 Weibull lifetimes. Run ``python benchmarks/size.py --help``.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import hardware

import bayeslife as bl

N, SCALE, SHAPE, LEVEL = 200, 10.0, 1.5, 0.05
ARM = np.arange(N) % 2
Study = dict[str, Any]
Rng = np.random.Generator


def lives(rng: Rng, x: Any = 0.0, entry: Any = 0.0) -> np.ndarray:
    scale = SCALE * np.exp(0.5 * x)
    return scale * ((entry / scale) ** SHAPE + rng.standard_exponential(N)) ** (1 / SHAPE)


def censored(t: np.ndarray, end: Any, x: Any = None, **more: Any) -> Study:
    return bounded(np.minimum(t, end), np.where(t <= end, t, np.inf), x, **more)


def bounded(lower: np.ndarray, upper: np.ndarray, x: Any = None, **more: Any) -> Study:
    data = {"lower": lower, "upper": upper} | ({} if x is None else {"x": x})
    return {"data": data, "formula": None if x is None else "x", **more}


def below_limit(t: np.ndarray, limit: Any, x: Any = None) -> Study:
    return bounded(np.where(t < limit, 0, t), np.maximum(t, limit), x)


def inspected(t: np.ndarray, visits: Any, x: Any = None) -> Study:
    """`visits` has the inspection ages, or a row of them for each unit."""
    visits = np.c_[np.zeros(N), np.broadcast_to(visits, (N, np.shape(visits)[-1])), np.full(N, np.inf)]
    after = (visits < t[:, None]).sum(axis=1)
    return bounded(visits[np.arange(N), after - 1], visits[np.arange(N), after], x)


def stopped_at_a_failure(rng: Rng) -> Study:
    t = lives(rng)
    return censored(t, np.sort(t)[N // 3])


def censored_by_covariate(rng: Rng) -> Study:
    x = rng.normal(size=N)
    return censored(lives(rng, x), 10 * np.exp(-x), x)


def censored_by_site(rng: Rng) -> Study:
    site = np.arange(N) % 8
    study = censored(lives(rng, site / 4), np.array([30, 3, 12, 60, 5, 8, 40, 6])[site], site)
    return study | {"formula": "C(x)"}


def followed_from_entry(rng: Rng) -> Study:
    entry = rng.uniform(0, 15, N)
    return censored(lives(rng, entry=entry), entry + 4, entry=entry)


def right_truncated(rng: Rng) -> Study:
    t, limit = np.r_[[lives(rng) for _ in range(5)]].ravel(), rng.uniform(2, 30, 5 * N)
    kept = np.flatnonzero(t <= limit)[:N]
    return censored(t[kept], np.inf, seen_by=limit[kept])


def closely_followed_early(rng: Rng) -> Study:
    t = lives(rng)
    later = inspected(t, np.arange(5.0, 31, 5))["data"]
    return bounded(*(np.where(t < 5, t, later[bound]) for bound in ("lower", "upper")))


def one_arm_inspected(rng: Rng) -> Study:
    t = lives(rng, ARM)
    found = inspected(t, [4.0, 8, 16, 32])["data"]
    return bounded(*(np.where(ARM, found[bound], t) for bound in ("lower", "upper")), ARM)


def weighted(rng: Rng) -> Study:
    return censored(lives(rng, ARM), rng.uniform(0, 40, N), ARM, weights=rng.choice([0.4, 1.6], N))


def step_stress(rng: Rng) -> Study:
    """From age 5 on, half the units age twice as fast."""
    t = lives(rng)
    t = np.where((t > 5) & (ARM == 1), 5 + (t - 5) / 2, t)
    first = {"entry": 0.0, "time": np.minimum(t, 5), "event": t <= 5, "x": 0}
    second = {"entry": 5.0, "time": np.minimum(t, 14), "event": t <= 14, "x": ARM}
    data = pd.concat([pd.DataFrame(first), pd.DataFrame(second)[t > 5]]).reset_index(names="unit")
    return {"data": data, "formula": "x", "id": "unit"}


STUDIES: dict[str, Callable[[Rng], Study]] = {
    "complete": lambda rng: censored(lives(rng), np.inf),
    "stopped at an age": lambda rng: censored(lives(rng), 8.0),
    "stopped at a failure": stopped_at_a_failure,
    "censored at random": lambda rng: censored(lives(rng), rng.exponential(15, N)),
    "arms stopped apart": lambda rng: censored(lives(rng, 2 * ARM), np.where(ARM, 60.0, 6.0), ARM),
    "sites stopped apart": censored_by_site,
    "censored by a covariate": censored_by_covariate,
    "late entry, fixed follow-up": followed_from_entry,
    "right-truncated": right_truncated,
    "detection limit": lambda rng: below_limit(lives(rng), 5.0),
    "detection limits by arm": lambda rng: below_limit(lives(rng, ARM), np.where(ARM, 12.0, 3.0), ARM),
    "whole numbers": lambda rng: censored(np.maximum(lives(rng).round(), 1), np.inf),
    "whole numbers, censored": lambda rng: censored(np.maximum(lives(rng).round(), 1), 12.0),
    "two significant figures": lambda rng: censored(
        np.array([float(f"{t:.2g}") for t in lives(rng)]), np.inf
    ),
    "declared rounding": lambda rng: {"data": 2 * np.ceil(lives(rng) / 2), "resolution": 2, "rounding": "up"},
    "inspected once": lambda rng: inspected(lives(rng), rng.integers(2, 20, (N, 1))),
    "one schedule": lambda rng: inspected(lives(rng), [1.0, 2, 4, 8, 16]),
    "schedules by arm": lambda rng: inspected(lives(rng, ARM), np.outer(1 + ARM / 2, [1, 2, 4, 8, 16]), ARM),
    "random visits": lambda rng: inspected(lives(rng), rng.gamma(3, 1, (N, 6)).cumsum(axis=1)),
    "exact early, then inspected": closely_followed_early,
    "one arm inspected": one_arm_inspected,
    "weights": weighted,
    "step stress": step_stress,
}


def pvalues(name: str, seed: int, family: str, replicates: int) -> dict[str, float]:
    model = bl.Model(family=family, **STUDIES[name](np.random.default_rng(seed)))
    fit = model.sample(200, 2, seed, False, method="laplace")
    gof = fit.mle.gof(replicates, seed, progressbar=False).filter(like="bootstrap")
    found = {"predictive_check": fit.predictive_check(draws=replicates).attrs["pvalue"]}
    return found | {key.removesuffix("_bootstrap_pvalue"): value for key, value in gof.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help="by default all")
    parser.add_argument("--samples", type=int, default=100, help="data sets of each study")
    parser.add_argument("--replicates", type=int, default=39, help="replicates in each check")
    parser.add_argument("--family", default="weibull", help="another family shows the checks' power")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bl.FitWarning)
    print(f"{hardware()}\nShare of {options.samples} data sets with p <= {LEVEL}")
    for i, name in enumerate(options.studies):
        found = pd.DataFrame(
            pvalues(name, seed, options.family, options.replicates) for seed in range(options.samples)
        )
        if i == 0:
            print(f"| Observed | {' | '.join(found.columns)} |\n|{' --- |' * (1 + found.shape[1])}")
        shares = ("" if p.isna().all() else f"{(p.dropna() <= LEVEL).mean():.2f}" for _, p in found.items())
        print(f"| {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()
